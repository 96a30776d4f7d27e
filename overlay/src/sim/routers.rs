//! Hosts behind routers, and what gets through to them.

use super::host::Setup;
use super::lan::{Lan, Nat, Router, Target};
use super::world::Sim;
use crate::Address;
use crate::host::{Observed, RoleSetting};

impl Sim {
    /// Adds a private network with no hosts.
    pub fn add_lan(&mut self, nat: Nat) -> Lan {
        let address = self.unused_router_address();
        self.routers.push(Router {
            nat,
            address,
            uplink: true,
        });
        Lan(self.routers.len() - 1)
    }

    /// Adds a machine for a whole [`Host`](crate::host::Host), in a LAN or in public. It is not running
    /// yet.
    pub fn add_host(&mut self, setup: Setup, lan: Option<Lan>) -> usize {
        let host = self.add(setup);
        self.set_role(host, Some(RoleSetting::Auto));
        self.hosts[host].lan = lan;
        host
    }

    /// Adds such a machine and starts it.
    pub fn spawn_host(&mut self, setup: Setup, lan: Option<Lan>) -> usize {
        let host = self.add_host(setup, lan);
        self.start(host);
        host
    }

    /// What a machine runs from its next start: a whole host with this setting, or else a bare node.
    pub fn set_role(&mut self, host: usize, role: Option<RoleSetting>) {
        self.hosts[host].role = role;
    }

    /// Carries a machine to another network, where it gets a new address.
    pub fn roam(&mut self, host: usize, lan: Option<Lan>) {
        self.hosts[host].lan = lan;
        self.hosts[host].forwarded = false;
        self.readdress(host);
    }

    /// Has a host's router pass on every dial to the host's outside address.
    pub fn forward_port(&mut self, host: usize) {
        self.hosts[host].forwarded = true;
    }

    /// Cuts a LAN off from everything else, silently, or connects it again.
    pub fn set_uplink(&mut self, lan: Lan, up: bool) {
        self.routers[lan.0].uplink = up;
        if !up {
            self.cut_outside_links(lan);
        }
    }

    /// Gives a router a new outside address. The links through it die, and its hosts are not told.
    pub fn readdress_router(&mut self, lan: Lan) {
        self.cut_outside_links(lan);
        self.routers[lan.0].address = self.unused_router_address();
    }

    fn unused_router_address(&self) -> usize {
        let addresses = self.routers.iter().map(|router| router.address + 1);
        addresses.max().unwrap_or(0)
    }

    fn cut_outside_links(&mut self, lan: Lan) {
        let inside = self.hosts.iter().filter(|host| host.lan == Some(lan));
        for end in inside
            .flat_map(|host| host.ends.clone())
            .collect::<Vec<_>>()
        {
            let [a, b] = self.wire(end).hosts;
            if self.hosts[a].lan != self.hosts[b].lan {
                self.cut(end);
            }
        }
    }

    pub(super) fn router(&self, host: usize) -> Option<&Router> {
        self.hosts[host].lan.map(|lan| &self.routers[lan.0])
    }

    /// Equal for hosts that no partition and no lost uplink keeps apart.
    pub(super) fn island(&self, host: usize) -> (bool, Option<Lan>) {
        let host = &self.hosts[host];
        let cut_off = host.lan.filter(|lan| !self.routers[lan.0].uplink);
        (!host.side, cut_off)
    }

    /// The address that `to` sees a connection of `from` come from.
    pub(super) fn source(&self, from: usize, to: usize) -> Target {
        let crosses = self.hosts[from].lan != self.hosts[to].lan;
        Target {
            address: self.hosts[from].address,
            router: self.router(from).filter(|_| crosses).map(|it| it.address),
        }
    }

    /// What the hello of `to` tells `from` of its address.
    pub(super) fn observed(&self, from: usize, to: usize) -> Option<Observed> {
        self.hosts[from].whole().and(self.hosts[to].whole())?;
        let source = self.source(from, to);
        let site = source.router.map(|it| Address::new(&format!("@{it}")));
        Some(Observed {
            site: site.unwrap_or_else(|| source.text()),
            addresses: [source.text()].into(),
        })
    }

    /// The host that has an address now.
    pub(super) fn owner(&self, target: Target) -> Option<usize> {
        let host = *self.addresses.get(target.address)?;
        let outside = self.router(host).map(|router| router.address);
        let current = self.hosts[host].address == target.address
            && (target.router.is_none() || target.router == outside);
        current.then_some(host)
    }

    /// Whether a dial gets to the owner of its address, through every router on the way. No router
    /// turns a dial around to its own LAN.
    pub(super) fn gets_through(&self, from: usize, to: usize, target: Target, punch: bool) -> bool {
        let (caller, callee) = (&self.hosts[from], &self.hosts[to]);
        if !caller.dials_out || !callee.dialable || self.island(from) != self.island(to) {
            return false;
        }
        if caller.lan == callee.lan {
            return target.router.is_none();
        }
        let [near, far] = [from, to].map(|host| self.router(host).map(|router| router.nat));
        if punch && [near, far].contains(&Some(Nat::NoUdp)) {
            return false;
        }
        let expected = (callee.holes.iter()).any(|&(peer, until)| peer == from && self.now < until);
        let punched = punch && expected && far == Some(Nat::Cone) && near != Some(Nat::Symmetric);
        far.is_none() || target.router.is_some() && (callee.forwarded || punched)
    }
}
