//! The oracle for fleets with leaves. It knows only the hosts' settings, routers, links and tables.

use std::time::Duration;

use super::failure::Failure;
use super::world::Sim;
use crate::State;
use crate::host::{Hop, RoleSetting};

impl Sim {
    /// Lets time pass until [`Sim::check_fleet`] succeeds.
    pub fn converge_fleet(&mut self, limit: Duration) -> Result<Duration, Failure> {
        self.run_until(limit, Self::check_fleet)
    }

    /// The members are exact, the roles and leaves are right, and every pair delivers.
    pub fn check_fleet(&self) -> Result<(), Failure> {
        self.check_roles()?;
        self.check_exact()?;
        self.check_leaves()?;
        self.check_delivery()
    }

    /// The islands that have a member. Elsewhere a leaf has nothing to attach to.
    fn fleets(&self) -> Vec<Vec<usize>> {
        let mut islands = self.islands(self.awake());
        islands.retain(|island| island.iter().any(|&host| self.is_member(host)));
        islands
    }

    fn is_member(&self, host: usize) -> bool {
        self.hosts[host].node().is_some()
    }

    /// Every host that anyone can dial, and that finds its own role, is a member.
    pub fn check_roles(&self) -> Result<(), Failure> {
        for host in self.fleets().into_iter().flatten() {
            let entry = &self.hosts[host];
            let public = entry.dialable && (entry.lan.is_none() || entry.forwarded);
            if public && entry.role == Some(RoleSetting::Auto) && !self.is_member(host) {
                let wrong = "it can be dialed, and is no member";
                return Err(Failure::Restless(host, wrong.into()));
            }
        }
        Ok(())
    }

    /// Every leaf is joined, is the one holder of its id, and has working links to those of its anchors
    /// that it can dial. If it can dial neither, it has a link to one other member.
    pub fn check_leaves(&self) -> Result<(), Failure> {
        for fleet in self.fleets() {
            let same_id = |pair: &&[usize]| self.id(pair[0]) == self.id(pair[1]);
            if let Some(pair) = fleet.windows(2).find(same_id) {
                return Err(Failure::Duplicate(pair[0], pair[1]));
            }
            for (place, &leaf) in fleet.iter().enumerate() {
                if self.is_member(leaf) {
                    continue;
                }
                let host = self.host(leaf);
                if host.state() != State::Joined {
                    return Err(Failure::NotJoined(leaf, host.state()));
                }
                let is_member = |host: &&usize| self.is_member(**host);
                let left = fleet[..place].iter().rfind(is_member);
                let right = fleet[place..].iter().find(is_member);
                let anchors: Vec<usize> = left.into_iter().chain(right).copied().collect();
                let neighbors = host.neighbors().into_iter();
                let actual: Vec<_> = neighbors.map(|(link, _)| self.across(link)).collect();
                let linked = |anchor: &usize| actual.contains(&Some(*anchor));
                let right = (anchors.iter()).all(|it| linked(it) || !self.can_dial(leaf, *it))
                    && actual.len() == anchors.iter().copied().filter(linked).count().max(1)
                    && !actual.contains(&None);
                if !right {
                    return Err(Failure::Neighbors(leaf, actual, anchors));
                }
            }
        }
        Ok(())
    }

    fn can_dial(&self, from: usize, to: usize) -> bool {
        self.gets_through(from, to, self.source(to, from), false)
    }

    /// A packet from any host arrives at every other of its island.
    pub fn check_delivery(&self) -> Result<(), Failure> {
        for fleet in self.fleets() {
            for &from in &fleet {
                if let Some(&to) = fleet.iter().find(|&&to| self.path(from, to).is_none()) {
                    let (path, _) = self.follow(from, self.id(to));
                    return Err(Failure::Path(from, to, Some(path)));
                }
            }
        }
        Ok(())
    }

    /// No packet would go around in a circle. This holds at every moment.
    pub fn check_loops(&self) -> Result<(), Failure> {
        for from in self.awake() {
            for to in 0..self.hosts.len() {
                let (path, _) = self.follow(from, self.id(to));
                if path.len() > self.longest_path() {
                    return Err(Failure::Path(from, to, Some(path)));
                }
            }
        }
        Ok(())
    }

    /// Whether a packet from one host to another would now be told that there is no such node.
    pub fn is_denied(&self, from: usize, to: usize) -> bool {
        let (_, hop) = self.follow(from, self.id(to));
        matches!(hop, Hop::DeadEnd { settled_at: Some(at) } if at <= self.now)
    }
}
