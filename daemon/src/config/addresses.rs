//! The values of `--bootstrap`, `--advertise` and `--listen`. Each is a multiaddress, or a short form
//! that stands for both TCP and QUIC.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};

use anyhow::ensure;
use laslin_node::Endpoint;

const DEFAULT_PORT: u16 = 7420;

const DIALABLE: &str = "expected a host and perhaps a port, such as a.example, 192.0.2.7:7420 or \
    [2001:db8::7]:7420, or a multiaddress such as /ip4/192.0.2.7/tcp/7420";
const LISTENABLE: &str = "expected a port, an IP address of this host with a port, or a multiaddress, \
    such as 7420, 127.0.0.1:7420 or /ip6/::/udp/7420/quic-v1";

/// The endpoints that one value stands for, TCP first. There is at least one.
#[derive(Debug, Clone, PartialEq)]
pub struct Address(Vec<Endpoint>);

/// Parses an address that can be dialed.
pub fn dialable(text: &str) -> Result<Address, String> {
    let text = text.trim();
    let endpoints = if text.starts_with('/') {
        vec![
            text.parse::<Endpoint>()
                .map_err(|error| error.to_string())?,
        ]
    } else {
        let (host, port) = split(text, DIALABLE)?;
        let host = match host.parse() {
            Ok(ip) => ip_part(ip),
            Err(_) if is_name(host) => format!("/dns/{host}"),
            Err(_) => return Err(DIALABLE.into()),
        };
        both_transports(&[host], port).ok_or(DIALABLE)?
    };
    if !endpoints.iter().all(Endpoint::is_dialable) {
        let wrong = "a wildcard or port 0 cannot be dialed; give one host's address, such as \
            192.0.2.7:7420 or /ip4/192.0.2.7/tcp/7420";
        return Err(wrong.into());
    }
    Ok(Address(endpoints))
}

/// Parses an address to listen on. A port alone means every interface.
pub fn listenable(text: &str) -> Result<Address, String> {
    let text = text.trim();
    let port_alone = text.strip_prefix(':').unwrap_or(text);
    let endpoints = if text.starts_with('/') {
        let endpoint = text.parse::<Endpoint>().ok();
        endpoint.and_then(|endpoint| endpoint.socket().map(|_| vec![endpoint]))
    } else if is_number(port_alone) {
        let port = port(port_alone)?;
        both_transports(&wildcards(), port)
    } else {
        let (host, port) = split(text, LISTENABLE)?;
        let ip = host.parse().map_err(|_| LISTENABLE)?;
        both_transports(&[ip_part(ip)], port)
    };
    endpoints.map(Address).ok_or(LISTENABLE.into())
}

/// Every endpoint of the `--listen` values, each once.
pub fn to_listen(addresses: &[Address], limit: usize) -> anyhow::Result<Vec<Endpoint>> {
    let mut endpoints = Vec::new();
    for endpoint in addresses.iter().flat_map(|address| &address.0) {
        let any_port = endpoint.socket().is_some_and(|socket| socket.port() == 0);
        if any_port || !endpoints.contains(endpoint) {
            endpoints.push(endpoint.clone());
        }
    }
    let count = endpoints.len();
    ensure!(
        count <= limit,
        "--listen is given {count} addresses, with TCP and QUIC counted apart; keep {limit} at most"
    );
    Ok(endpoints)
}

/// The endpoints of the values of `--flag`. A short form keeps those that are `useful`, and its second
/// transport only while the `limit` leaves room.
pub fn to_dial(
    flag: &str,
    addresses: &[Address],
    limit: usize,
    useful: impl Fn(&Endpoint) -> bool,
) -> anyhow::Result<Vec<Endpoint>> {
    let count = addresses.len();
    ensure!(
        count <= limit,
        "--{flag} is given {count} addresses; keep {limit} at most"
    );
    let mut endpoints = Vec::new();
    for (later, Address(choices)) in (0..count).rev().zip(addresses) {
        let kept = choices.iter().filter(|it| choices.len() == 1 || useful(it));
        endpoints.extend(kept.take(limit - later - endpoints.len()).cloned());
    }
    Ok(endpoints)
}

/// Splits `HOST`, `HOST:PORT`, `IPV6`, `[IPV6]` or `[IPV6]:PORT`.
fn split<'a>(text: &'a str, expected: &str) -> Result<(&'a str, u16), String> {
    let is_ipv6 = |host: &str| host.parse::<Ipv6Addr>().is_ok();
    if let Some((bare, rest)) = text.split_once("://") {
        let cure = if bare.is_empty() || rest.is_empty() {
            expected
        } else {
            "this is no URL; give only the host and perhaps the port, such as a.example:7420"
        };
        return Err(cure.into());
    }
    if is_ipv6(text) {
        // In `2001:db8::7:7420` the last group may be meant as a port.
        return match text.rsplit_once(':') {
            Some((host, last)) if is_ipv6(host) && is_number(last) && last.len() == 4 => Err(
                format!("write [{host}]:{last} if {last} is the port, and [{text}] if it is not"),
            ),
            _ => Ok((text, DEFAULT_PORT)),
        };
    }
    let (host, rest) = match text.strip_prefix('[') {
        Some(inner) => (inner.split_once(']').filter(|(host, _)| is_ipv6(host))).ok_or(expected)?,
        None => text.split_at(text.find(':').unwrap_or(text.len())),
    };
    match rest.strip_prefix(':') {
        None if rest.is_empty() => Ok((host, DEFAULT_PORT)),
        Some(digits) if is_number(digits) => Ok((host, port(digits)?)),
        _ => Err(expected.into()),
    }
}

fn port(digits: &str) -> Result<u16, &'static str> {
    let port = digits.parse();
    port.map_err(|_| "a port is a number up to 65535, such as 7420")
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// A name does not end in a number. A resolver would read `7420` or `10.1` as an IP address.
fn is_name(host: &str) -> bool {
    let mut labels = host.strip_suffix('.').unwrap_or(host).split('.');
    !host.contains('/')
        && labels.clone().all(|label| !label.is_empty())
        && !labels.next_back().is_some_and(is_number)
}

fn ip_part(ip: IpAddr) -> String {
    match ip {
        IpAddr::V4(ip) => format!("/ip4/{ip}"),
        IpAddr::V6(ip) => format!("/ip6/{ip}"),
    }
}

/// The wildcard of each IP version that this host has.
fn wildcards() -> Vec<String> {
    let has_ipv6 = UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0)).is_ok();
    let mut parts = vec![ip_part(Ipv4Addr::UNSPECIFIED.into())];
    parts.extend(has_ipv6.then(|| ip_part(Ipv6Addr::UNSPECIFIED.into())));
    parts
}

fn both_transports(hosts: &[String], port: u16) -> Option<Vec<Endpoint>> {
    let tcp = hosts.iter().map(|host| format!("{host}/tcp/{port}"));
    let quic = (hosts.iter()).map(|host| format!("{host}/udp/{port}/quic-v1"));
    tcp.chain(quic).map(|text| text.parse().ok()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn texts(endpoints: &[Endpoint]) -> Vec<String> {
        endpoints.iter().map(Endpoint::to_string).collect()
    }

    #[test]
    fn a_short_form_is_tcp_and_quic_on_one_port() {
        for (short, host, port) in [
            ("a.example", "/dns/a.example", 7420),
            (" a.example.:1 ", "/dns/a.example.", 1),
            ("node2", "/dns/node2", 7420),
            ("192.0.2.7", "/ip4/192.0.2.7", 7420),
            ("192.0.2.7:65535", "/ip4/192.0.2.7", 65535),
            ("::1", "/ip6/::1", 7420),
            ("2001:db8::7", "/ip6/2001:db8::7", 7420),
            ("[2001:db8::7:7420]", "/ip6/2001:db8::7:7420", 7420),
            ("[::1]:9", "/ip6/::1", 9),
        ] {
            let long = [
                format!("{host}/tcp/{port}"),
                format!("{host}/udp/{port}/quic-v1"),
            ];
            assert_eq!(texts(&dialable(short).unwrap().0), long);
            let listened = listenable(short).ok().map(|address| texts(&address.0));
            assert_eq!(listened, host.starts_with("/ip").then(|| long.to_vec()));
        }
    }

    #[test]
    fn a_mistake_is_refused_with_its_cure() {
        for (text, words) in [
            ("", "a.example"),
            ("7420", "a.example"),
            (":7420", "a.example"),
            ("192.0.2", "192.0.2.7"),
            ("192.0.2.777", "192.0.2.7"),
            ("a.example:", "a.example"),
            ("a..example", "a.example"),
            ("a.example:http", "7420"),
            ("a.example:70000", "65535"),
            ("a.example/tcp/1/p2p", "/ip4/"),
            ("a example", "a.example"),
            ("[a.example]:1", "[2001:db8::7]:7420"),
            ("[::1]7420", "[2001:db8::7]:7420"),
            ("2001:db8::7:7420", "[2001:db8::7]:7420 if"),
            ("tcp://a.example:7420", "no URL"),
            ("0.0.0.0:7420", "wildcard"),
            ("a.example:0", "port 0"),
            ("/ip4/192.0.2.7", "/tcp/7420"),
        ] {
            let error = dialable(text).unwrap_err();
            assert!(error.contains(words), "{text}: {error}");
        }
        assert!(listenable("70000").unwrap_err().contains("65535"));
    }

    #[test]
    fn as_many_short_forms_fit_as_long_ones() {
        let addresses = ["a", "b", "c"].map(|host| dialable(host).unwrap());
        let fitted = |limit| to_dial("bootstrap", &addresses, limit, |_| true);
        assert_eq!(
            texts(&fitted(4).unwrap()),
            [
                "/dns/a/tcp/7420",
                "/dns/a/udp/7420/quic-v1",
                "/dns/b/tcp/7420",
                "/dns/c/tcp/7420"
            ]
        );
        assert_eq!(fitted(16).unwrap().len(), 6);
        assert!(fitted(2).is_err());
    }
}
