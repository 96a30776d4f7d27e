//! Which addresses to tell others, and in what order.

use std::collections::HashSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use laslin_overlay::limits::MAX_ADDRESSES;

use super::interfaces::{Interfaces, Kind, source_toward};
use crate::wire::Endpoint;

/// Addresses that are set aside for documentation, so that only a default route leads to them.
const ELSEWHERE: [IpAddr; 2] = [
    IpAddr::V4(Ipv4Addr::new(203, 0, 113, 254)),
    IpAddr::V6(Ipv6Addr::new(0x2001, 0xdb8, 0xffff, 0, 0, 0, 0, 1)),
];

/// The best first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    /// The user named it, or the default route leaves from it.
    Preferred,
    Other(Kind),
    Loopback,
}

/// What others should dial to reach the `listeners`, as the host's routes are now.
pub fn advertised(listeners: &[Endpoint], host: &Interfaces) -> Vec<Endpoint> {
    let default_sources: Vec<IpAddr> = (listeners.iter().filter_map(Endpoint::socket))
        .filter(|listener| listener.ip().is_unspecified())
        .map(|wildcard| ELSEWHERE[usize::from(wildcard.is_ipv6())])
        .filter_map(|elsewhere| source_toward((elsewhere, 9).into()).ok())
        .collect();
    choose(listeners, host, &default_sources)
}

/// Of a wildcard's addresses, loopback counts only when no other is up, and IPv6 link-local ones,
/// which mean nothing without their interface, never do.
fn choose(listeners: &[Endpoint], host: &Interfaces, default_sources: &[IpAddr]) -> Vec<Endpoint> {
    let (mut ranked, mut loopbacks) = (Vec::new(), Vec::new());
    for listener in listeners {
        let Some(socket) = listener.socket() else {
            continue;
        };
        let entry = |rank, ip| {
            let endpoint = Endpoint::at(SocketAddr::new(ip, socket.port()), listener.is_quic());
            (rank, (socket.is_ipv6(), listener.is_quic()), endpoint)
        };
        if socket.ip().is_loopback() {
            ranked.push(entry(Rank::Loopback, socket.ip()));
        } else if !socket.ip().is_unspecified() {
            ranked.push(entry(Rank::Preferred, socket.ip()));
        } else {
            for local in &host.addresses {
                match local.ip {
                    ip if ip.is_ipv6() != socket.is_ipv6() || host.is_excluded(ip) => {}
                    IpAddr::V6(ip) if ip.is_unicast_link_local() => {}
                    ip if ip.is_loopback() => loopbacks.push(entry(Rank::Loopback, ip)),
                    ip if default_sources.contains(&ip) => ranked.push(entry(Rank::Preferred, ip)),
                    ip => ranked.push(entry(Rank::Other(local.interface.kind), ip)),
                }
            }
        }
    }
    let down = Rank::Other(Kind::Down);
    if ranked.iter().all(|(rank, ..)| *rank >= down) {
        ranked.append(&mut loopbacks);
    }
    ranked.sort_by_key(|(rank, group, _)| (*rank, *group));

    // The best address of each IP version and transport has a place, and the others share the rest.
    let mut unplaced: HashSet<_> = ranked.iter().map(|(_, group, _)| *group).collect();
    let mut chosen = Vec::new();
    for (_, group, endpoint) in ranked {
        let has_place = unplaced.remove(&group) || chosen.len() + unplaced.len() < MAX_ADDRESSES;
        if has_place && !chosen.contains(&endpoint) {
            chosen.push(endpoint);
        }
    }
    chosen
}

#[cfg(test)]
mod tests {
    use super::super::interfaces::{Interface, Local};
    use super::*;

    const TCP: [&str; 2] = ["/ip4/0.0.0.0/tcp/1", "/ip6/::/tcp/1"];

    /// Each interface is named after its address.
    fn host<S: ToString>(addresses: impl IntoIterator<Item = (S, Kind)>) -> Interfaces {
        let local = |(ip, kind): (S, Kind)| {
            let (name, mtu) = (ip.to_string(), 1500);
            Local {
                ip: name.parse().unwrap(),
                prefix: 24,
                interface: Interface { name, kind, mtu },
            }
        };
        Interfaces {
            addresses: addresses.into_iter().map(local).collect(),
            ..Default::default()
        }
    }

    fn told(listeners: &[&str], host: &Interfaces) -> Vec<String> {
        let listeners: Vec<_> = listeners.iter().map(|text| text.parse().unwrap()).collect();
        let chosen = choose(&listeners, host, &["192.0.2.7".parse().unwrap()]);
        chosen.iter().map(Endpoint::to_string).collect()
    }

    #[test]
    fn a_wildcard_stands_for_loopback_only_when_there_is_nothing_else() {
        let mut host = host(["127.0.0.1", "fe80::1", "192.0.2.8"].map(|ip| (ip, Kind::Virtual)));
        assert_eq!(told(&TCP, &host), ["/ip4/192.0.2.8/tcp/1"]);
        host.excluded.insert("192.0.2.8".into());
        assert_eq!(told(&TCP, &host), ["/ip4/127.0.0.1/tcp/1"]);
    }

    #[test]
    fn bridges_crowd_out_no_real_address_no_transport_and_no_ip_version() {
        let bridges = (0..20).map(|n| (format!("172.17.{n}.1"), Kind::Bridge));
        let others = [
            ("fd00::1", Kind::Down),
            ("192.0.2.8", Kind::Physical),
            ("192.0.2.7", Kind::Bridge),
        ];
        let host = host(bridges.chain(others.map(|(ip, kind)| (ip.into(), kind))));
        assert_eq!(
            told(&["/ip4/0.0.0.0/udp/1/quic-v1", TCP[0], TCP[1]], &host),
            [
                "/ip4/192.0.2.7/tcp/1",
                "/ip4/192.0.2.7/udp/1/quic-v1",
                "/ip4/192.0.2.8/tcp/1",
                "/ip4/192.0.2.8/udp/1/quic-v1",
                "/ip4/172.17.0.1/tcp/1",
                "/ip4/172.17.1.1/tcp/1",
                "/ip4/172.17.2.1/tcp/1",
                "/ip6/fd00::1/tcp/1",
            ]
        );
    }
}
