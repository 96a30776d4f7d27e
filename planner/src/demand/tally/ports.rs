//! Labels such as `192.0.2.1:443`, and whether their ports tell nodes apart.

use std::collections::HashMap;
use std::net::{Ipv4Addr, Ipv6Addr};

use crate::demand::cell::is_digits;

/// The first of the ports that Linux gives to a client that asks for none.
const EPHEMERAL: u32 = 32_768;

/// The first of the ports that are not reserved for well-known services.
const UNRESERVED: u32 = 1_024;

/// The most neighboring ports that are taken for those of several nodes on each host.
const BLOCK: usize = 256;

/// How the labels of a file show their ports.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Notation {
    /// Whether IPv6 addresses have a port without brackets, so that `::1:80` is port 80 of `::1`.
    bare_ipv6: bool,
}

struct Endpoint<'a> {
    host: &'a str,
    port: u32,
    is_address: bool,
}

impl Notation {
    pub fn of<'a>(mut labels: impl Iterator<Item = &'a str>) -> Self {
        let is_ipv6 = |text: &str| text.parse::<Ipv6Addr>().is_ok();
        let has_port = |label: &str| {
            let split = label.rsplit_once(':');
            split.is_some_and(|(host, port)| is_digits(port) && is_ipv6(host)) && !is_ipv6(label)
        };
        Self {
            bare_ipv6: labels.any(has_port),
        }
    }

    /// `label` without its port, if it has one.
    pub fn host(self, label: &str) -> &str {
        let endpoint = self.split(label).filter(|e| e.port <= u16::MAX.into());
        endpoint.map_or(label, |endpoint| endpoint.host)
    }

    fn split(self, label: &str) -> Option<Endpoint<'_>> {
        let (host, port) = label.split_at(label.rfind([':', '.'])?);
        let (after_colon, port) = (port.starts_with(':'), &port[1..]);
        let bracketed = host.strip_prefix('[').and_then(|h| h.strip_suffix(']'));
        let ends_clearly = || bracketed.is_some() || host.parse::<Ipv4Addr>().is_ok();
        let port = match is_digits(port) {
            true => port.parse().unwrap_or(u32::MAX),
            // A service's name, as in `192.0.2.1:https`, counts as some well-known port.
            false if after_colon && port.starts_with(char::is_alphabetic) && ends_clearly() => 0,
            false => return None,
        };
        let is_address = ends_clearly()
            || (host.parse::<Ipv6Addr>().is_ok()
                && (self.bare_ipv6 || label.parse::<Ipv6Addr>().is_err()));
        let is_name = || after_colon && !host.contains(':') && host.contains(char::is_alphabetic);
        (is_address || is_name()).then(|| Endpoint {
            host: bracketed.unwrap_or(host),
            port,
            is_address,
        })
    }

    /// Whether the ports belong to connections, and not to nodes that each listen on one. Each
    /// label comes with whether it both sends and receives.
    pub fn are_incidental<'a>(self, labels: impl Iterator<Item = (&'a str, bool)>) -> bool {
        let mut spellings: HashMap<&str, usize> = HashMap::new();
        let (mut endpoints, mut two_way, mut highest, mut has_address) = (0, 0, 0, false);
        let mut lowest = u32::MAX;
        for (label, is_two_way) in labels {
            let endpoint = self.split(label);
            let host = endpoint.as_ref().map_or(label, |endpoint| endpoint.host);
            *spellings.entry(host).or_default() += 1;
            if let Some(endpoint) = endpoint {
                endpoints += 1;
                two_way += usize::from(is_two_way);
                (lowest, highest) = (lowest.min(endpoint.port), highest.max(endpoint.port));
                has_address |= endpoint.is_address;
            }
        }
        // Names such as `gpu:1` and `user:90210` have a number that is no port.
        let are_ports = match has_address {
            true => spellings.len() > 1,
            false => spellings.len() > 2 && (UNRESERVED..=u16::MAX.into()).contains(&highest),
        };
        // Nodes listen on 7000, 7001 and so on, where clients and servers have ports far apart.
        let is_block = (highest.saturating_sub(lowest) as usize) < endpoints.min(BLOCK);
        let has_clients = 2 * two_way < endpoints || (lowest < UNRESERVED && highest >= UNRESERVED);
        let ports_vary = has_clients && spellings.values().any(|&count| count > 1);
        are_ports && !is_block && (highest >= EPHEMERAL || ports_vary)
    }
}
