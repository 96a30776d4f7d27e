//! The oracle. It computes the paper's Definitions 1 and 2, from the hosts' settings alone. It
//! shares no code with the node.

use super::failure::Failure;
use super::wire::opposite;
use super::world::Sim;
use crate::host::Hop;
use crate::{Id, State};

impl Sim {
    /// The hosts that are running and not frozen, in id order.
    pub fn awake(&self) -> Vec<usize> {
        let mut awake: Vec<usize> = (0..self.hosts.len()).collect();
        awake.retain(|&host| self.hosts[host].is_awake());
        awake.sort_by_key(|&host| self.id(host));
        awake
    }

    /// Those of them that run a node, which is all but the leaves.
    pub fn members(&self) -> Vec<usize> {
        let mut members = self.awake();
        members.retain(|&host| self.hosts[host].node().is_some());
        members
    }

    /// The id of a host.
    pub fn id(&self, host: usize) -> Id {
        self.hosts[host].setup.id
    }

    /// The tallest member.
    ///
    /// # Panics
    /// If there is none.
    pub fn tallest(&self) -> usize {
        let tallest = self
            .members()
            .into_iter()
            .max_by_key(|&host| self.height(host));
        tallest.expect("a host is running")
    }

    pub(super) fn height(&self, host: usize) -> (i64, u32, Id) {
        let setup = &self.hosts[host].setup;
        let prediction = setup.prediction.min(setup.max_height.into()).max(1);
        (prediction, setup.fraction, setup.id)
    }

    /// Sorts hosts by the side of the partition or the cut-off LAN that they are in, and keeps their order.
    pub(super) fn islands(&self, mut hosts: Vec<usize>) -> Vec<Vec<usize>> {
        hosts.sort_by_key(|&host| self.island(host));
        let islands = hosts.chunk_by(|&a, &b| self.island(a) == self.island(b));
        islands.map(<[usize]>::to_vec).collect()
    }

    /// The members of each island, in id order.
    fn lines(&self) -> Vec<Vec<usize>> {
        self.islands(self.members())
    }

    /// Definition 1, for the member at `place`: those with only lower nodes in between.
    fn due_neighbors(&self, line: &[usize], place: usize) -> Vec<usize> {
        let own = self.height(line[place]);
        let look = |side: &mut dyn Iterator<Item = &usize>| {
            let (mut seen, mut between) = (Vec::new(), None);
            for &other in side {
                if between < Some(own.min(self.height(other))) {
                    seen.push(other);
                }
                between = between.max(Some(self.height(other)));
                if between > Some(own) {
                    break;
                }
            }
            seen
        };
        let mut due = look(&mut line[..place].iter().rev());
        due.reverse();
        due.extend(look(&mut line[place + 1..].iter()));
        due
    }

    /// The host that a link leads to, if it works.
    pub(super) fn across(&self, end: crate::LinkId) -> Option<usize> {
        self.host_at(opposite(end)).filter(|_| !self.wire(end).cut)
    }

    /// Every member is joined, and has working links to exactly the neighbors of Definition 1. Each
    /// side of a partition is judged by itself.
    pub fn check_exact(&self) -> Result<(), Failure> {
        for line in self.lines() {
            if let Some(pair) = line
                .windows(2)
                .find(|pair| self.id(pair[0]) == self.id(pair[1]))
            {
                return Err(Failure::Duplicate(pair[0], pair[1]));
            }
            for (place, &host) in line.iter().enumerate() {
                let node = self.node(host);
                let due = self.due_neighbors(&line, place);
                let actual = || node.neighbors().map(|(link, _)| self.across(link));
                if !actual().eq(due.iter().copied().map(Some)) {
                    return Err(Failure::Neighbors(host, actual().collect(), due));
                }
                if node.state() != State::Joined && line.len() > 1 {
                    return Err(Failure::NotJoined(host, node.state()));
                }
            }
        }
        Ok(())
    }

    /// The hosts that a packet would visit now, both ends included, if it would arrive.
    pub fn path(&self, from: usize, to: usize) -> Option<Vec<usize>> {
        let (path, _) = self.follow(from, self.id(to));
        (path.last() == Some(&to)).then_some(path)
    }

    /// The hosts that a packet would visit, and the last one's decision. That is to forward if the
    /// link is dead, or if the path has become [too long](Self::longest_path).
    pub(super) fn follow(&self, from: usize, to: Id) -> (Vec<usize>, Hop) {
        let (mut path, mut hop) = (vec![from], self.hosts[from].table.first_hop(to));
        while let Hop::Forward { link, via } = hop
            && let Some(next) = self.across(link)
            && path.len() <= self.longest_path()
        {
            path.push(next);
            hop = self.hosts[next].table.next_hop(to, via);
        }
        (path, hop)
    }

    /// A packet passes each host at most once before it is wrapped, and once after.
    pub(super) fn longest_path(&self) -> usize {
        2 * self.hosts.len()
    }

    /// Between all members, the path is that of Definition 2, over neighbors and shortcuts.
    pub fn check_paths(&self) -> Result<(), Failure> {
        for line in self.lines() {
            for (place, &from) in line.iter().enumerate() {
                let mut linked = self.due_neighbors(&line, place);
                linked.extend(
                    self.node(from)
                        .shortcuts()
                        .filter_map(|(end, _)| self.across(end)),
                );
                // If every first hop is right, so is every path.
                for &to in line.iter().filter(|&&to| to != from) {
                    let (here, there) = (self.id(from), self.id(to));
                    let range = here.min(there)..=here.max(there);
                    let allowed = linked
                        .iter()
                        .filter(|&&next| range.contains(&self.id(next)));
                    let due = allowed
                        .min_by_key(|&&next| self.id(next).as_u128().abs_diff(there.as_u128()));
                    let actual = self.hosts[from].routes.next_hop(there);
                    if actual.and_then(|end| self.across(end)) != due.copied() {
                        return Err(Failure::Path(from, to, self.path(from, to)));
                    }
                }
            }
        }
        Ok(())
    }

    /// No host has a settled dead end for a joined member.
    pub fn check_dead_ends(&self) -> Result<(), Failure> {
        for mut line in self.lines() {
            line.retain(|&host| self.node(host).state() == State::Joined);
            // A host that has a next hop for the nearest member has one for all behind it.
            for (from, to) in line
                .windows(2)
                .flat_map(|pair| [(pair[0], pair[1]), (pair[1], pair[0])])
            {
                let routes = &self.hosts[from].routes;
                let settled = routes.settled_at().is_some_and(|at| at <= self.now);
                if settled && routes.next_hop(self.id(to)).is_none() {
                    return Err(Failure::FalseDeadEnd(from, to));
                }
            }
        }
        Ok(())
    }

    /// Every member would now call an id that nobody holds "no such node".
    pub fn check_settled(&self) -> Result<(), Failure> {
        let unsettled = |&host: &usize| {
            self.hosts[host]
                .routes
                .settled_at()
                .is_none_or(|at| at > self.now)
        };
        match self.members().into_iter().find(unsettled) {
            Some(host) => Err(Failure::Restless(
                host,
                "its dead ends are unsettled".into(),
            )),
            None => Ok(()),
        }
    }
}
