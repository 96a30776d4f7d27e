//! Where members see this host's connections come from, which behind NAT is its router's address.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::time::{Duration, Instant};

use laslin_overlay::Address;
use laslin_overlay::host::{Observed, Role};
use libp2p::PeerId;
use tokio::sync::{Notify, watch};

use crate::underlay::transport::{Connection, Transport};
use crate::wire::Endpoint;
use crate::wire::link::Hello;

/// A router with a pool of addresses gives each connection another. The state machine dials anew
/// when the site changes, so without this pause it would never stop.
const SITE_HOLD: Duration = Duration::from_secs(30);

/// One member's word on this host's address.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Sighting {
    pub ip: IpAddr,
    /// Whether that is not one of the host's own addresses.
    pub translated: bool,
    /// The outside port of the QUIC listener, once a connection from it has been seen.
    pub quic_port: Option<u16>,
    /// The host's own address on that connection.
    source: IpAddr,
    /// The outside address that names the site, and since when.
    site: (IpAddr, Instant),
}

impl Sighting {
    /// What is known after `next`. Members inside the LAN or on IPv6 see another address than the
    /// others do. Only one is kept, so that they do not make the host seem to move.
    fn then(self, next: Self, source_is_gone: bool) -> Self {
        let rank = |it: Self| (it.translated, !it.ip.is_loopback(), it.ip.is_ipv4());
        let same_router = (next.source, rank(next)) == (self.source, rank(self));
        if same_router {
            let held = next.ip == self.site.0 || next.site.1 < self.site.1 + SITE_HOLD;
            let known_port = self.quic_port.filter(|_| next.ip == self.ip);
            Self {
                quic_port: next.quic_port.or(known_port),
                site: if held { self.site } else { next.site },
                ..next
            }
        } else if source_is_gone || rank(next) >= rank(self) {
            next
        } else {
            self
        }
    }

    /// Equal for the hosts behind one router.
    fn site(self) -> Address {
        let ip = match self.site.0 {
            IpAddr::V6(ip) => Ipv6Addr::from_bits(ip.to_bits() >> 64 << 64).into(),
            v4 => v4,
        };
        Address::new(&ip.to_string())
    }
}

/// What this host knows of its outside address.
pub struct Outside {
    transport: Transport,
    key: PeerId,
    /// Whether the operator has said what others should dial.
    pub advertised_by_hand: bool,
    pub sighting: watch::Sender<Option<Sighting>>,
    /// Told when the QUIC port may no longer be right.
    pub doubt: Notify,
}

impl Outside {
    pub fn new(transport: Transport, key: PeerId, advertised_by_hand: bool) -> Self {
        Self {
            transport,
            key,
            advertised_by_hand,
            sighting: watch::Sender::new(None),
            doubt: Notify::new(),
        }
    }

    /// What the `hello` on a connection that we dialed says of us, if a member said it.
    pub fn read(&self, connection: &Connection, hello: &Hello) -> Option<Sighting> {
        let observed = hello
            .observed
            .as_ref()
            .filter(|_| hello.role.is_some_and(Role::is_member))?;
        let (seen, peer) = (observed.socket()?, connection.peer()?);
        Some(Sighting {
            ip: seen.ip(),
            translated: !self.transport.is_own(seen.ip()),
            quic_port: observed.is_quic().then_some(seen.port()),
            source: self.transport.source_toward(peer)?,
            site: (seen.ip(), Instant::now()),
        })
    }

    pub fn record(&self, next: Sighting) {
        self.sighting.send_if_modified(|known| {
            let merged = known.map_or(next, |it| it.then(next, !self.transport.is_own(it.source)));
            if merged.translated && merged.quic_port.is_none() && *known != Some(merged) {
                self.doubt.notify_one();
            }
            known.replace(merged) != Some(merged)
        });
    }

    /// What the state machine should know while the host has `role`. An operator's addresses are
    /// tested alone at first, so that ours replace them only if they fail.
    pub fn observed(&self, role: Role) -> Option<Observed> {
        let sighting = (*self.sighting.borrow())?;
        let guesses = sighting.translated && (role == Role::Leaf || !self.advertised_by_hand);
        // A router that forwards a port usually keeps its number, and most keep that of a UDP socket.
        let outside = |quic: bool| {
            let listeners = self
                .transport
                .bound
                .iter()
                .filter(|it| it.is_quic() == quic);
            let mut sockets = listeners.filter_map(Endpoint::socket);
            let local =
                sockets.find(|it| it.ip() == sighting.source || it.ip().is_unspecified())?;
            let port = sighting.quic_port.filter(|_| quic).unwrap_or(local.port());
            let endpoint = Endpoint::at(SocketAddr::new(sighting.ip, port), quic);
            Some(endpoint.with_key(Some(self.key)).to_address())
        };
        let transports = [false, true].into_iter().filter(|_| guesses);
        Some(Observed {
            site: sighting.site(),
            addresses: transports.filter_map(outside).collect(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seen(ip: &str, source: &str, quic_port: Option<u16>) -> Sighting {
        Sighting {
            ip: ip.parse().unwrap(),
            translated: ip != source,
            quic_port,
            source: source.parse().unwrap(),
            site: (ip.parse().unwrap(), Instant::now()),
        }
    }

    #[test]
    fn only_a_real_move_replaces_the_outside_address() {
        let known = seen("203.0.113.1", "192.168.1.2", Some(9));
        let over_tcp = seen("203.0.113.1", "192.168.1.2", None);
        let in_the_lan = seen("192.168.1.2", "192.168.1.2", Some(7420));
        let over_ipv6 = seen("2001:db8::2", "2001:db8::2", None);
        for next in [over_tcp, in_the_lan, over_ipv6] {
            assert_eq!(known.then(next, false), known);
        }
        let mut renumbered = seen("203.0.113.7", "192.168.1.2", None);
        let from_a_pool = known.then(renumbered, false);
        assert_eq!(
            (from_a_pool.ip, from_a_pool.site()),
            (renumbered.ip, known.site())
        );
        renumbered.site.1 += SITE_HOLD;
        assert_eq!(known.then(renumbered, false), renumbered);
        assert_eq!(known.then(over_ipv6, true), over_ipv6);
        assert_eq!(over_ipv6.site().as_str(), "2001:db8::");
    }
}
