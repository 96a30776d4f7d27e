//! The four hosts of a chain, and the wire between them.
//!
//! ```text
//! 1 ─┐              ┌─ 3
//!    west ─ ─ ─ ─ east        On a clean wire the two bridges are one.
//! 2 ─┘     line     └─ 4
//! ```
//!
//! Any host can reach any other, and nothing else: no namespace has an interface that leads out.

mod line;
mod namespace;

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;
use std::{array, fs, io};

use anyhow::{Context, Result};

use line::{Impairment, Line};
use namespace::Namespace;

/// Whether this process may make namespaces.
pub fn can_isolate() -> bool {
    Namespace::new().is_ok()
}

/// What happens to packets between hosts 2 and 3.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wire {
    Clean,
    /// 25 ms each way.
    Delayed,
    /// 1% each way.
    Lossy,
}

#[derive(Clone)]
pub struct Host {
    pub ip: IpAddr,
    namespace: Option<Namespace>,
}

impl Host {
    /// The sockets, threads and processes that `work` makes belong to this host.
    pub fn within<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        match &self.namespace {
            Some(namespace) => namespace.within(work),
            None => work(),
        }
    }

    /// Runs `ip` commands, one a line.
    pub fn ip(&self, commands: &str) -> Result<()> {
        let namespace = self.namespace.as_ref();
        namespace.context("not in a namespace")?.ip(commands)
    }
}

pub struct Network {
    pub hosts: [Host; 4],
    line: Option<Line>,
    _switches: Option<Namespace>,
}

impl Network {
    pub fn loopback() -> Self {
        Self {
            hosts: array::from_fn(|_| Host {
                ip: Ipv4Addr::LOCALHOST.into(),
                namespace: None,
            }),
            line: None,
            _switches: None,
        }
    }

    pub fn isolated(wire: Wire) -> Result<Self> {
        let switches = Namespace::new()?;
        switches.within(bypass_firewall)?;
        switches.ip("link add west up type bridge\nlink add east up type bridge")?;
        let line = match wire {
            Wire::Clean => None,
            Wire::Delayed => Some(Impairment::Delay(Duration::from_millis(25))),
            Wire::Lossy => Some(Impairment::Loss(0.01)),
        };
        let line = line.map(|impairment| Line::start(&switches, impairment));
        let line = line.transpose()?;
        let far = if line.is_some() { "east" } else { "west" };
        let host = |number, bridge| attach(&switches, number, bridge);
        Ok(Self {
            hosts: [
                host(1, "west")?,
                host(2, "west")?,
                host(3, far)?,
                host(4, far)?,
            ],
            line,
            _switches: Some(switches),
        })
    }

    /// Packets that the line lost because it fell behind, rather than on purpose.
    pub fn overruns(&self) -> Result<u64> {
        self.line.as_ref().map_or(Ok(0), Line::overruns)
    }
}

fn attach(switches: &Namespace, number: u8, bridge: &str) -> Result<Host> {
    let (namespace, ip) = (Namespace::new()?, Ipv4Addr::new(10, 0, 0, number));
    switches.ip(&format!(
        "link add port{number} type veth peer name eth0 netns {}\n\
         link set port{number} master {bridge} up",
        namespace.path()
    ))?;
    namespace.ip(&format!(
        "link set lo up\naddress add {ip}/24 dev eth0\nlink set eth0 up"
    ))?;
    Ok(Host {
        ip: ip.into(),
        namespace: Some(namespace),
    })
}

/// Turns off iptables for this namespace's bridges. If Docker has loaded `br_netfilter`, it would
/// slow every bridged packet.
fn bypass_firewall() -> Result<()> {
    match fs::write("/proc/sys/net/bridge/bridge-nf-call-iptables", "0") {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        outcome => Ok(outcome?),
    }
}
