//! The host's own addresses, as the kernel tells them over netlink.

use std::collections::{BTreeSet, HashMap};
use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::time::Duration;

use futures::{FutureExt, StreamExt, TryStreamExt};
use rtnetlink::MulticastGroup::{Ipv4Ifaddr, Ipv4Route, Ipv6Ifaddr, Ipv6Route, Link};
use rtnetlink::packet_route::address::{AddressAttribute, AddressHeaderFlags, AddressMessage};
use rtnetlink::packet_route::link::{InfoKind, LinkAttribute, LinkFlags, LinkInfo, LinkMessage};
use tokio::sync::watch;

/// The least time between two readings, since changes come in bursts.
const READING_GAP: Duration = Duration::from_millis(100);

const ETHERNET_MTU: u32 = 1500;

/// What an interface is, from the most likely to be reachable by other hosts to the least.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Physical,
    /// A tunnel, or any other interface that only software makes.
    Virtual,
    Veth,
    Bridge,
    Down,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Interface {
    pub name: String,
    pub kind: Kind,
    pub mtu: u32,
}

/// One of the host's addresses.
#[derive(Debug, Clone, PartialEq)]
pub struct Local {
    pub ip: IpAddr,
    pub prefix: u8,
    pub interface: Interface,
}

impl Local {
    fn shares_network_with(&self, other: IpAddr) -> bool {
        let common = match (self.ip, other) {
            (IpAddr::V4(a), IpAddr::V4(b)) => (a.to_bits() ^ b.to_bits()).leading_zeros(),
            (IpAddr::V6(a), IpAddr::V6(b)) => (a.to_bits() ^ b.to_bits()).leading_zeros(),
            _ => return false,
        };
        common >= self.prefix.into()
    }
}

#[derive(Debug, Default)]
pub struct Interfaces {
    pub addresses: Vec<Local>,
    /// The names of the interfaces that links must not use.
    pub excluded: BTreeSet<String>,
}

impl Interfaces {
    pub fn holding(&self, ip: IpAddr) -> Option<&Local> {
        self.addresses.iter().find(|local| local.ip == ip)
    }

    pub fn is_excluded(&self, ip: IpAddr) -> bool {
        self.holding(ip)
            .is_some_and(|local| self.excluded.contains(&local.interface.name))
    }

    /// Whether a connection from `used` is stranded, now that the route to its peer leaves from
    /// `source`. Having no route is not enough, since a cable may be plugged back in.
    pub fn has_left(&self, used: &Local, source: Option<IpAddr>) -> bool {
        let now = source.and_then(|source| self.holding(source));
        self.holding(used.ip).is_none()
            || now.is_some_and(|now| now.interface.name != used.interface.name)
    }

    /// Whether `peer` is this host, or on a LAN that was set up for jumbo frames. Only there do
    /// small packets cost more than about 1% of the rate.
    pub fn is_wide_path(&self, source: IpAddr, peer: IpAddr) -> bool {
        let jumbo = |local: &Local| local.interface.mtu > ETHERNET_MTU;
        let lan = self.holding(source).filter(|local| jumbo(local));
        peer.is_loopback() || source == peer || lan.is_some_and(|lan| lan.shares_network_with(peer))
    }
}

/// The address from which the routing table would send to `peer`. Asking sends no packet.
pub fn source_toward(peer: SocketAddr) -> io::Result<IpAddr> {
    let domain = socket2::Domain::for_address(peer);
    let socket: UdpSocket = socket2::Socket::new(domain, socket2::Type::DGRAM, None)?.into();
    socket.connect(peer)?;
    Ok(socket.local_addr()?.ip())
}

/// Reads the addresses into `interfaces`. The future that it returns does so again whenever an
/// interface, an address or a route changes.
pub async fn watch(interfaces: watch::Sender<Interfaces>) -> io::Result<impl Future<Output = ()>> {
    let groups = [Link, Ipv4Ifaddr, Ipv6Ifaddr, Ipv4Route, Ipv6Route];
    let (mut socket, kernel, mut changes) = rtnetlink::new_multicast_connection(&groups)?;
    let addresses = tokio::select! {
        addresses = read(&kernel) => addresses?,
        () = &mut socket => return Err(io::Error::other("the netlink socket closed")),
    };
    interfaces.send_modify(|known| known.addresses = addresses);
    let follow = async move {
        while changes.next().await.is_some() {
            while let Some(Some(_)) = changes.next().now_or_never() {}
            match read(&kernel).await {
                Ok(addresses) => interfaces.send_modify(|known| known.addresses = addresses),
                Err(error) => tracing::warn!("cannot read this host's addresses: {error}"),
            }
            tokio::time::sleep(READING_GAP).await;
        }
    };
    Ok(futures::future::join(socket, follow).map(drop))
}

async fn read(kernel: &rtnetlink::Handle) -> io::Result<Vec<Local>> {
    let links = kernel.link().get().execute();
    let links = links.map_ok(|link| (link.header.index, interface(link)));
    let links: HashMap<_, _> = links.try_collect().await.map_err(io::Error::other)?;
    let addresses = kernel.address().get().execute().try_collect();
    let addresses: Vec<AddressMessage> = addresses.await.map_err(io::Error::other)?;
    let local = |address: &AddressMessage| {
        Some(Local {
            ip: near_end(address)?,
            prefix: address.header.prefix_len,
            interface: links.get(&address.header.index)?.clone(),
        })
    };
    Ok(addresses.iter().filter_map(local).collect())
}

/// On a point-to-point interface, `Address` is the far end's and `Local` is ours.
fn near_end(address: &AddressMessage) -> Option<IpAddr> {
    if address.header.flags.contains(AddressHeaderFlags::Dadfailed) {
        return None;
    }
    let mut found = None;
    for attribute in &address.attributes {
        match attribute {
            AddressAttribute::Local(ip) => return Some(*ip),
            AddressAttribute::Address(ip) => found = Some(*ip),
            _ => {}
        }
    }
    found
}

fn interface(link: LinkMessage) -> Interface {
    let (mut name, mut mtu, mut kind) = (String::new(), 0, Kind::Physical);
    for attribute in link.attributes {
        match attribute {
            LinkAttribute::IfName(its) => name = its,
            LinkAttribute::Mtu(its) => mtu = its,
            LinkAttribute::LinkInfo(details) => {
                kind = details.iter().find_map(software_kind).unwrap_or(kind);
            }
            _ => {}
        }
    }
    let flags = link.header.flags;
    if !flags.contains(LinkFlags::Up | LinkFlags::LowerUp) {
        kind = Kind::Down;
    } else if flags.contains(LinkFlags::Loopback) {
        kind = Kind::Virtual;
    }
    Interface { name, kind, mtu }
}

fn software_kind(detail: &LinkInfo) -> Option<Kind> {
    let LinkInfo::Kind(kind) = detail else {
        return None;
    };
    Some(match kind {
        InfoKind::Bond | InfoKind::Vlan | InfoKind::MacVlan | InfoKind::IpVlan => Kind::Physical,
        InfoKind::Veth => Kind::Veth,
        InfoKind::Bridge => Kind::Bridge,
        _ => Kind::Virtual,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_connection_is_stranded_by_losing_its_address_or_its_interface() {
        let local = |ip: &str, name: &str| Local {
            ip: ip.parse().unwrap(),
            prefix: 24,
            interface: Interface {
                name: name.into(),
                kind: Kind::Physical,
                mtu: 1500,
            },
        };
        let [used, beside, cable, gone] = [
            ("192.0.2.1", "wlan0"),
            ("192.0.2.2", "wlan0"),
            ("198.51.100.1", "eth0"),
            ("192.0.2.9", "wlan0"),
        ]
        .map(|(ip, name)| local(ip, name));
        let host = Interfaces {
            addresses: vec![used.clone(), beside.clone(), cable.clone()],
            ..Default::default()
        };
        let sources = [Some(used.ip), Some(beside.ip), None, Some(cable.ip)];
        assert_eq!(
            sources.map(|source| host.has_left(&used, source)),
            [false, false, false, true]
        );
        assert!(host.has_left(&gone, Some(used.ip)));
    }

    #[test]
    fn only_this_host_and_a_lan_with_jumbo_frames_are_wide() {
        let source = "192.0.2.1".parse().unwrap();
        for (mtu, peer, wide) in [
            (1500, "192.0.2.1", true),
            (1500, "192.0.2.2", false),
            (9000, "192.0.2.2", true),
            (9000, "192.0.3.2", false),
        ] {
            let (name, kind) = ("eth0".into(), Kind::Physical);
            let addresses = vec![Local {
                ip: source,
                prefix: 24,
                interface: Interface { name, kind, mtu },
            }];
            let host = Interfaces {
                addresses,
                ..Default::default()
            };
            assert_eq!(host.is_wide_path(source, peer.parse().unwrap()), wide);
        }
    }
}
