//! Which addresses to listen on, and which of them to tell others.

use std::io;
use std::net::{IpAddr, SocketAddr};

use laslin_overlay::limits::MAX_ADDRESSES;
use socket2::{Domain, Socket, Type};

use crate::wire::Endpoint;

/// An address that the node cannot listen on.
#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {endpoint}: {cause}; {}", match cause.kind() {
    io::ErrorKind::AddrInUse => "stop the program that has the port, or choose another with --listen",
    _ => "give --listen an address of this host",
})]
#[non_exhaustive]
pub struct ListenError {
    /// The address.
    pub endpoint: Box<Endpoint>,
    /// What the operating system said.
    pub cause: io::Error,
}

const DEFAULTS: [&str; 2] = ["/ip4/0.0.0.0/tcp/7420", "/ip6/::/tcp/7420"];

/// The `requested` endpoints or, with none, the defaults of the IP versions that this host has.
///
/// libp2p shares a TCP port with whoever else listens there, so each is first tried alone.
pub fn choose(requested: &[Endpoint]) -> Result<Vec<Endpoint>, ListenError> {
    if requested.is_empty() {
        let defaults = DEFAULTS.iter().filter_map(|text| text.parse().ok());
        return usable(defaults, true, try_alone);
    }
    usable(
        requested
            .iter()
            .map(|endpoint| endpoint.clone().with_key(None)),
        false,
        try_alone,
    )
}

fn usable(
    candidates: impl Iterator<Item = Endpoint>,
    optional: bool,
    bind: impl Fn(&Endpoint) -> io::Result<()>,
) -> Result<Vec<Endpoint>, ListenError> {
    let mut chosen = Vec::new();
    let mut skipped = None;
    for endpoint in candidates {
        let Err(error) = bind(&endpoint) else {
            chosen.push(endpoint);
            continue;
        };
        let taken = error.kind() == io::ErrorKind::AddrInUse;
        let error = ListenError {
            endpoint: endpoint.into(),
            cause: error,
        };
        if taken || !optional {
            return Err(error);
        }
        skipped = Some(error);
    }
    skipped
        .filter(|_| chosen.is_empty())
        .map_or(Ok(chosen), Err)
}

fn try_alone(endpoint: &Endpoint) -> io::Result<()> {
    let address = endpoint.socket().ok_or(io::ErrorKind::InvalidInput)?;
    let kind = if endpoint.is_quic() {
        Type::DGRAM
    } else {
        Type::STREAM
    };
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    // Connections of an earlier run that are still closing are no obstacle.
    socket.set_reuse_address(!endpoint.is_quic())?;
    socket.bind(&address.into())
}

/// One address on which a listener can be reached.
#[derive(Clone, PartialEq)]
pub struct Bound {
    pub endpoint: Endpoint,
    /// Whether it is one of the interfaces behind a wildcard.
    pub wildcard: bool,
}

/// What others should dial. Of a wildcard's addresses, loopback counts only when there is no other,
/// and IPv6 link-local ones, which mean nothing without their interface, never do.
pub fn advertised(bound: &[Bound]) -> Vec<Endpoint> {
    let ip = |bound: &Bound| bound.endpoint.socket().as_ref().map(SocketAddr::ip);
    let loopback = |bound: &Bound| ip(bound).is_some_and(|ip| ip.is_loopback());
    let link_local =
        |bound: &Bound| matches!(ip(bound), Some(IpAddr::V6(ip)) if ip.is_unicast_link_local());
    let has_other = bound.iter().any(|b| !loopback(b) && !link_local(b));
    let mut kept: Vec<&Bound> = bound
        .iter()
        .filter(|b| !(b.wildcard && (link_local(b) || has_other && loopback(b))))
        .collect();
    kept.sort_by_key(|b| (ip(b).is_some_and(|ip| ip.is_ipv6()), b.endpoint.is_quic()));
    kept.iter()
        .take(MAX_ADDRESSES)
        .map(|b| b.endpoint.clone())
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn behind_wildcard(addresses: &[&str]) -> Vec<String> {
        let bound = addresses.iter().map(|text| Bound {
            endpoint: text.parse().unwrap(),
            wildcard: true,
        });
        advertised(&bound.collect::<Vec<_>>())
            .iter()
            .map(Endpoint::to_string)
            .collect()
    }

    #[test]
    fn a_wildcard_stands_for_loopback_only_when_there_is_nothing_else() {
        let (loopback, link_local) = ("/ip4/127.0.0.1/tcp/1", "/ip6/fe80::1/tcp/1");
        let outside = "/ip4/192.0.2.7/tcp/1";
        assert_eq!(behind_wildcard(&[loopback, link_local, outside]), [outside]);
        assert_eq!(behind_wildcard(&[loopback, link_local]), [loopback]);
    }

    #[test]
    fn the_defaults_work_with_either_ip_version_missing() {
        let defaults = || DEFAULTS.iter().map(|text| text.parse().unwrap());
        for (missing, left) in [(0, 1), (1, 0)] {
            let bind = |endpoint: &Endpoint| match endpoint.to_string() == DEFAULTS[missing] {
                true => Err(io::ErrorKind::Unsupported.into()),
                false => Ok(()),
            };
            assert_eq!(
                usable(defaults(), true, bind).unwrap(),
                [DEFAULTS[left].parse().unwrap()]
            );
            assert!(usable(defaults(), false, bind).is_err());
        }
        assert!(usable(defaults(), true, |_| Err(io::ErrorKind::Unsupported.into())).is_err());
    }
}
