//! The multiaddresses that LASLiN can listen on and dial.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use bytes::Bytes;
use laslin_overlay::Address;
use libp2p::multiaddr::Protocol;
use libp2p::{Multiaddr, PeerId};

/// The longest DNS name.
const MAX_NAME: usize = 253;

/// A host, a TCP or QUIC port, and perhaps the key that must answer there. It is parsed from a
/// multiaddress such as `/ip4/192.0.2.7/tcp/7420`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Endpoint {
    host: Host,
    port: u16,
    quic: bool,
    key: Option<PeerId>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Host {
    Ip(IpAddr),
    Name(String, Family),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Family {
    Any,
    V4,
    V6,
}

/// Text that is not an [`Endpoint`].
#[derive(Debug, thiserror::Error)]
#[error(
    "expected an address such as /ip4/192.0.2.7/tcp/7420, /ip6/::1/udp/7420/quic-v1 or \
     /dns/host.example/tcp/7420, perhaps followed by /p2p/PEER_ID"
)]
#[non_exhaustive]
pub struct ParseEndpointError;

impl Endpoint {
    /// The TCP or QUIC endpoint at `socket`, whichever key answers there.
    pub(crate) fn at(socket: SocketAddr, quic: bool) -> Self {
        Self {
            host: Host::Ip(socket.ip()),
            port: socket.port(),
            quic,
            key: None,
        }
    }

    /// The endpoint that `address` names, if it is of a kind that we can use.
    pub(crate) fn from_multiaddr(address: &Multiaddr) -> Option<Self> {
        let name = |name: &str, family| {
            let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-._".contains(&byte);
            let valid = (1..=MAX_NAME).contains(&name.len()) && name.bytes().all(plain);
            valid.then(|| Host::Name(name.to_owned(), family))
        };
        let mut parts = address.iter();
        let host = match parts.next()? {
            Protocol::Ip4(ip) => Host::Ip(ip.into()),
            Protocol::Ip6(ip) => Host::Ip(ip.into()),
            Protocol::Dns(host) => name(&host, Family::Any)?,
            Protocol::Dns4(host) => name(&host, Family::V4)?,
            Protocol::Dns6(host) => name(&host, Family::V6)?,
            _ => return None,
        };
        let (port, quic) = match parts.next()? {
            Protocol::Tcp(port) => (port, false),
            Protocol::Udp(port) if parts.next()? == Protocol::QuicV1 => (port, true),
            _ => return None,
        };
        let key = match (parts.next(), parts.next()) {
            (None, _) => None,
            (Some(Protocol::P2p(key)), None) => Some(key),
            _ => return None,
        };
        Some(Self {
            host,
            port,
            quic,
            key,
        })
    }

    /// The endpoint in a peer's binary multiaddress, if we could dial it.
    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        Self::from_multiaddr(&bytes.to_vec().try_into().ok()?).filter(Self::is_dialable)
    }

    /// The same address as it travels.
    pub(crate) fn to_bytes(&self) -> Bytes {
        self.to_multiaddr().to_vec().into()
    }

    /// The endpoints among the state machine's `addresses`.
    pub(crate) fn from_addresses(addresses: &[Address]) -> Vec<Self> {
        let parsed = addresses.iter().map(|address| address.as_str().parse());
        parsed.flatten().collect()
    }

    /// The same address as the state machine holds it.
    pub(crate) fn to_address(&self) -> Address {
        Address::new(&self.to_string())
    }

    /// The same address in libp2p's form.
    pub(crate) fn to_multiaddr(&self) -> Multiaddr {
        let host = match &self.host {
            Host::Ip(ip) => Protocol::from(*ip),
            Host::Name(name, Family::Any) => Protocol::Dns(name.into()),
            Host::Name(name, Family::V4) => Protocol::Dns4(name.into()),
            Host::Name(name, Family::V6) => Protocol::Dns6(name.into()),
        };
        let port = if self.quic {
            vec![Protocol::Udp(self.port), Protocol::QuicV1]
        } else {
            vec![Protocol::Tcp(self.port)]
        };
        [host]
            .into_iter()
            .chain(port)
            .chain(self.key.map(Protocol::P2p))
            .collect()
    }

    /// The IP address and port, unless the host is a name.
    pub fn socket(&self) -> Option<SocketAddr> {
        match self.host {
            Host::Ip(ip) => Some(SocketAddr::new(ip, self.port)),
            Host::Name(..) => None,
        }
    }

    /// The TCP or UDP port.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// Whether `other` is at most the same port of the same host on the other transport.
    pub(crate) fn shares_port_with(&self, other: &Self) -> bool {
        (&self.host, self.port) == (&other.host, other.port)
    }

    /// Whether it is QUIC, not TCP.
    pub fn is_quic(&self) -> bool {
        self.quic
    }

    /// Whether it names one port of one host: no wildcard, no group and no port 0.
    pub fn is_dialable(&self) -> bool {
        let many = matches!(self.host, Host::Ip(ip) if ip.is_unspecified() || ip.is_multicast());
        self.port != 0 && !many
    }

    /// The key that must answer there.
    pub(crate) fn key(&self) -> Option<PeerId> {
        self.key
    }

    /// The same address, to be answered by `key`.
    pub(crate) fn with_key(self, key: Option<PeerId>) -> Self {
        Self { key, ..self }
    }

    /// The host's name and the port, unless the host is an IP address.
    pub(crate) fn name(&self) -> Option<(&str, u16)> {
        match &self.host {
            Host::Ip(_) => None,
            Host::Name(name, _) => Some((name, self.port)),
        }
    }

    /// The same endpoint at one of its name's addresses, if it allows that IP version.
    pub(crate) fn resolved_to(&self, ip: IpAddr) -> Option<Self> {
        let allowed = match self.host {
            Host::Name(_, Family::V4) => ip.is_ipv4(),
            Host::Name(_, Family::V6) => ip.is_ipv6(),
            _ => true,
        };
        allowed.then(|| Self {
            host: Host::Ip(ip),
            ..self.clone()
        })
    }
}

impl FromStr for Endpoint {
    type Err = ParseEndpointError;

    fn from_str(text: &str) -> Result<Self, ParseEndpointError> {
        let address = text.trim().parse().map_err(|_| ParseEndpointError)?;
        Self::from_multiaddr(&address).ok_or(ParseEndpointError)
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_multiaddr().fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn usable_addresses_read_back_as_written() {
        let keyed = format!("/dns6/a-b.example/udp/1/quic-v1/p2p/{}", PeerId::random());
        for text in ["/ip4/127.0.0.1/tcp/7420", "/ip6/::1/udp/1/quic-v1", &keyed] {
            assert_eq!(text.parse::<Endpoint>().unwrap().to_string(), text);
        }
    }

    #[test]
    fn other_transports_and_odd_names_are_refused() {
        for text in [
            "127.0.0.1:7420",
            "/ip4/127.0.0.1",
            "/ip4/127.0.0.1/udp/1",
            "/ip4/127.0.0.1/tcp/1/ws",
            "/dns/a\x1bb/tcp/1",
            "/unix/a",
        ] {
            assert!(text.parse::<Endpoint>().is_err(), "{text}");
        }
    }
}
