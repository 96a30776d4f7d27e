//! The oracle for bypasses and the look-ahead. It shares no code with the host.

use super::failure::Failure;
use super::wire::opposite;
use super::world::Sim;
use crate::host::{Hop, Table};
use crate::{Id, LinkId, Peer};

impl Sim {
    /// The hosts at the far ends of a host's bypasses that work.
    pub fn bypasses(&self, host: usize) -> Vec<usize> {
        let links = self.hosts[host].whole().map(|it| it.bypasses());
        self.far_ends(links.into_iter().flatten())
    }

    fn far_ends<'a>(&self, links: impl Iterator<Item = (LinkId, &'a Peer)>) -> Vec<usize> {
        links.filter_map(|(link, _)| self.across(link)).collect()
    }

    /// Shortcuts and bypasses fit each host's slots. A bypass works, leads to a member that has no other
    /// link to the host, and between members is known at both ends.
    pub fn check_bypasses(&self) -> Result<(), Failure> {
        for from in self.awake() {
            let Some(host) = self.hosts[from].whole() else {
                continue;
            };
            let (ends, shortcuts) = (self.bypasses(from), host.shortcuts());
            let others = self.far_ends(host.neighbors().into_iter().chain(shortcuts.clone()));
            let is_right = |&to: &usize| {
                self.hosts[to].node().is_some()
                    && !others.contains(&to)
                    && (host.node().is_none() || self.bypasses(to).contains(&from))
            };
            let right = ends.len() == host.bypasses().len()
                && ends.len() + shortcuts.len() <= self.hosts[from].setup.shortcuts
                && ends.iter().all(is_right);
            if !right {
                let wrong = format!("bypasses to {ends:?}, beside links to {others:?}");
                return Err(Failure::Restless(from, wrong));
            }
        }
        Ok(())
    }

    /// The members that a member's packets can go to.
    fn member_links(&self, host: usize) -> Vec<usize> {
        let node = self.node(host);
        let mut links = self.far_ends(node.neighbors().chain(node.shortcuts()));
        links.extend(self.bypasses(host));
        links
    }

    fn looks_ahead(&self, host: usize) -> bool {
        self.hosts[host].whole().is_some() && self.hosts[host].setup.shortcuts > 0
    }

    /// Between members at rest, each first hop is the paper's or, from a host that has slots, the
    /// strictly nearer link whose own links come nearest.
    pub fn check_lookahead(&self) -> Result<(), Failure> {
        let members = self.members();
        for &from in &members {
            let links = self.member_links(from);
            for &to in members.iter().filter(|&&to| to != from) {
                let distance = |host| self.id(host).as_u128().abs_diff(self.id(to).as_u128());
                let gap = |&next: &usize| {
                    let told = self.looks_ahead(next).then(|| self.member_links(next));
                    told.into_iter()
                        .flatten()
                        .map(distance)
                        .fold(distance(next), u128::min)
                };
                let Hop::Forward { link, .. } = self.hosts[from].table.first_hop(self.id(to))
                else {
                    return Err(Failure::Path(from, to, None));
                };
                let nearer = links
                    .iter()
                    .filter(|&&next| distance(next) < distance(from));
                let right = if self.looks_ahead(from) {
                    let next = nearer
                        .clone()
                        .find(|&&next| Some(next) == self.across(link));
                    next.map(gap) == nearer.map(gap).min()
                } else {
                    self.hosts[from].routes.next_hop(self.id(to)) == Some(link)
                };
                if !right {
                    return Err(Failure::Path(from, to, self.path(from, to)));
                }
            }
        }
        Ok(())
    }

    /// The table that each host published last.
    pub fn tables(&self) -> Vec<Table> {
        self.hosts.iter().map(|host| host.table.clone()).collect()
    }

    /// The hosts that a packet would visit if each had the table given here, from whatever time, and
    /// every link that was ever open still worked. `None` if it would never stop.
    pub fn path_by(&self, tables: &[&Table], from: usize, to: Id) -> Option<Vec<usize>> {
        let (mut path, mut hop) = (vec![from], tables[from].first_hop(to));
        while let Hop::Forward { link, via } = hop {
            let next = self.wire(link).hosts[opposite(link).0 as usize % 2];
            if path.len() > self.longest_path() {
                return None;
            }
            path.push(next);
            hop = tables[next].next_hop(to, via);
        }
        Some(path)
    }

    /// Makes a host claim links to these ids, in place of those that it has.
    pub fn set_false_links(&mut self, host: usize, ids: &[Id]) {
        self.hosts[host].false_links = Some(ids.into());
    }
}
