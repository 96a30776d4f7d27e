//! Binds the listening sockets.

use std::io;
use std::net::UdpSocket;

use socket2::{Domain, Socket, Type};
use tokio::net::TcpListener;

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

/// Connections that the kernel holds until they are accepted.
const BACKLOG: i32 = 1024;

pub enum Listener {
    Tcp(TcpListener),
    Quic(UdpSocket),
}

/// Binds the `requested` endpoints or, with none, the defaults of the IP versions that this host
/// has. Each comes back with the port that it got, and there is at least one.
pub fn bind(requested: &[Endpoint]) -> Result<Vec<(Endpoint, Listener)>, ListenError> {
    if requested.is_empty() {
        let defaults = DEFAULTS.iter().filter_map(|text| text.parse().ok());
        let mut bound = usable(defaults, true, bind_one)?;
        // QUIC joins each of them if its port is free. A node works without it, but cannot punch.
        let sockets: Vec<_> = bound.iter().filter_map(|(tcp, _)| tcp.socket()).collect();
        for quic in sockets.into_iter().map(|socket| Endpoint::at(socket, true)) {
            match bind_one(&quic) {
                Ok(listener) => bound.push(listener),
                Err(cause) => tracing::warn!("going on without {quic}: {cause}"),
            }
        }
        return Ok(bound);
    }
    usable(
        requested
            .iter()
            .map(|endpoint| endpoint.clone().with_key(None)),
        false,
        bind_one,
    )
}

fn usable<T>(
    candidates: impl Iterator<Item = Endpoint>,
    optional: bool,
    bind: impl Fn(&Endpoint) -> io::Result<T>,
) -> Result<Vec<T>, ListenError> {
    let mut chosen = Vec::new();
    let mut skipped = None;
    for endpoint in candidates {
        let error = match bind(&endpoint) {
            Ok(bound) => {
                chosen.push(bound);
                continue;
            }
            Err(error) => error,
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

fn bind_one(endpoint: &Endpoint) -> io::Result<(Endpoint, Listener)> {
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
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    let bound = socket.local_addr()?.as_socket().unwrap_or(address);
    let listener = if endpoint.is_quic() {
        Listener::Quic(socket.into())
    } else {
        socket.listen(BACKLOG)?;
        Listener::Tcp(TcpListener::from_std(socket.into())?)
    };
    Ok((Endpoint::at(bound, endpoint.is_quic()), listener))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_defaults_work_with_either_ip_version_missing() {
        let defaults = || DEFAULTS.iter().map(|text| text.parse().unwrap());
        for (missing, left) in [(0, 1), (1, 0)] {
            let bind = |endpoint: &Endpoint| match endpoint.to_string() == DEFAULTS[missing] {
                true => Err(io::ErrorKind::Unsupported.into()),
                false => Ok(endpoint.clone()),
            };
            assert_eq!(
                usable(defaults(), true, bind).unwrap(),
                [DEFAULTS[left].parse().unwrap()]
            );
            assert!(usable(defaults(), false, bind).is_err());
        }
        assert!(
            usable::<()>(defaults(), true, |_| Err(io::ErrorKind::Unsupported.into())).is_err()
        );
    }
}
