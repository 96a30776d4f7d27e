//! Looking at the overlay from one node: the path to an id, and the whole topology.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use laslin_overlay::limits::MAX_LINKS;
use laslin_overlay::{Height, Id};
use tokio::time::{Instant, sleep_until};

use super::router::Router;
use crate::error::Error;
use crate::identity::last_with_address;
use crate::limits;
use crate::wire::link::{Description, Notice};

/// Nodes that a survey waits for at once.
const AT_ONCE: usize = 64;

/// The way that packets take to an id.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Trace {
    /// Every node on the way, this one first.
    pub path: Vec<Id>,
    /// False if no node holds the id. The path then ends beside it.
    pub reached: bool,
}

/// Every node that can be reached from here.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Topology {
    /// The members, in order of id.
    pub nodes: Vec<Member>,
    /// The leaves, in order of id.
    pub leaves: Vec<Leaf>,
    /// Nodes that say that they have not joined.
    pub joining: Vec<Id>,
    /// Nodes that remember members and can reach none of them.
    pub cut_off: Vec<Id>,
    /// Whether there were more than [`limits::TOPOLOGY_NODES`] members, or as many leaves.
    pub truncated: bool,
}

/// One member of a [`Topology`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Member {
    /// Its place on the line.
    pub id: Id,
    /// Its prediction plus its fraction.
    pub height: Height,
    /// False if others named it and it did not answer. Its links are then unknown.
    pub answered: bool,
    /// Its neighbors, by its own account.
    pub neighbors: Vec<Id>,
    /// Its shortcuts to members, by its own account.
    pub shortcuts: Vec<Id>,
    /// Its bypasses to members, by its own account.
    pub bypasses: Vec<Id>,
}

/// One leaf of a [`Topology`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Leaf {
    /// Its id.
    pub id: Id,
    /// False if it is known only from its members.
    pub answered: bool,
    /// The members that it is linked to.
    pub members: Vec<Id>,
    /// The other ends of its shortcuts, which may be members or leaves.
    pub shortcuts: Vec<Id>,
    /// The members that it has bypasses to.
    pub bypasses: Vec<Id>,
}

/// What a survey has heard so far.
#[derive(Default)]
struct Findings {
    members: BTreeMap<Id, Member>,
    leaves: BTreeMap<Id, Leaf>,
    joining: BTreeSet<Id>,
    cut_off: BTreeSet<Id>,
    truncated: bool,
    unasked: VecDeque<Id>,
}

impl Findings {
    /// Records a node's own account. About its role, that counts for more than what others say.
    fn hear(&mut self, id: Id, own: &Description) {
        let ids = |links: &[(Id, Height)]| links.iter().map(|(id, _)| *id).collect();
        self.members.remove(&id);
        self.leaves.remove(&id);
        if own.is_leaf {
            let leaf = Leaf {
                id,
                answered: true,
                members: ids(&own.neighbors),
                shortcuts: own.leaf_shortcuts.clone(),
                bypasses: ids(&own.bypasses),
            };
            self.leaves.insert(id, leaf);
        } else {
            let member = Member {
                id,
                height: own.height,
                answered: true,
                neighbors: ids(&own.neighbors),
                shortcuts: ids(&own.shortcuts),
                bypasses: ids(&own.bypasses),
            };
            self.members.insert(id, member);
        }
        self.joining.extend(own.is_joining.then_some(id));
        self.cut_off.extend(own.is_cut_off.then_some(id));
        for &(member, height) in own
            .neighbors
            .iter()
            .chain(&own.shortcuts)
            .chain(&own.bypasses)
        {
            self.name_member(member, height);
        }
        for &leaf in own.leaves.iter().filter(|_| !own.is_leaf) {
            self.name_leaf(leaf, id);
        }
    }

    fn name_member(&mut self, id: Id, height: Height) {
        if self.admit(id, self.members.len()) {
            let member = Member {
                id,
                height,
                answered: false,
                neighbors: Vec::new(),
                shortcuts: Vec::new(),
                bypasses: Vec::new(),
            };
            self.members.insert(id, member);
        }
    }

    fn name_leaf(&mut self, id: Id, member: Id) {
        if self.admit(id, self.leaves.len()) {
            let leaf = Leaf {
                id,
                answered: false,
                members: Vec::new(),
                shortcuts: Vec::new(),
                bypasses: Vec::new(),
            };
            self.leaves.insert(id, leaf);
        }
        let silent = self.leaves.get_mut(&id).filter(|leaf| !leaf.answered);
        if let Some(Leaf { members, .. }) = silent
            && let Err(at) = members.binary_search(&member)
            && members.len() < MAX_LINKS
        {
            members.insert(at, member);
        }
    }

    /// Queues a question to `id` if it is new, and `count` of its kind leave room for it.
    fn admit(&mut self, id: Id, count: usize) -> bool {
        if self.members.contains_key(&id) || self.leaves.contains_key(&id) {
            return false;
        }
        // A node can turn out to be of the other kind, so the sum has a bound of its own.
        let total = self.members.len() + self.leaves.len();
        let has_room = count < limits::TOPOLOGY_NODES && total < 2 * limits::TOPOLOGY_NODES;
        self.truncated |= !has_room;
        self.unasked.extend(has_room.then_some(id));
        has_room
    }

    fn into_topology(self) -> Topology {
        Topology {
            nodes: self.members.into_values().collect(),
            leaves: self.leaves.into_values().collect(),
            joining: self.joining.into_iter().collect(),
            cut_off: self.cut_off.into_iter().collect(),
            truncated: self.truncated,
        }
    }
}

/// The path to `node`.
pub async fn trace(router: &Router, node: Id, timeout: Duration) -> Result<Trace, Error> {
    let question = |number| Notice::Trace {
        number,
        path: Vec::new(),
    };
    let mut furthest = None;
    let path = ask_until(router, node, timeout, question, |answer| match answer {
        Notice::Traced {
            path,
            settled: true,
            ..
        } => Some(path),
        Notice::Traced { path, .. } => {
            furthest = path.last().copied();
            None
        }
        _ => None,
    })
    .await;
    let path =
        path.ok_or(furthest.map_or(Error::TraceLost(node), |end| Error::Unsettled { node, end }))?;
    Ok(Trace {
        reached: path.last() == Some(&node),
        path,
    })
}

/// The node whose id is `first`, or is above it and has the same IP address.
pub async fn locate(router: &Router, first: Id, timeout: Duration) -> Result<Option<Id>, Error> {
    let range = first..=last_with_address(first);
    let question = |number| Notice::Trace {
        number,
        path: Vec::new(),
    };
    let nearest = ask_until(router, first, timeout, question, |answer| match answer {
        Notice::Traced {
            holder: Some(id), ..
        } if range.contains(&id) => Some(id),
        Notice::Traced {
            path,
            settled: true,
            ..
        } => path.last().copied(),
        _ => None,
    });
    let nearest = nearest.await.ok_or(Error::TraceLost(first))?;
    if range.contains(&nearest) || !first.is_derived() {
        return Ok(range.contains(&nearest).then_some(nearest));
    }
    // The first release names no holder, but it describes its neighbors.
    let description = describe(router, nearest, timeout).await;
    let neighbors = description.ok_or(Error::NoAnswer(nearest))?.neighbors;
    Ok((neighbors.into_iter().map(|(id, _)| id)).find(|id| range.contains(id)))
}

/// Asks each node that some node has named, waiting up to `timeout` for any one.
pub async fn topology(router: &Router, timeout: Duration) -> Topology {
    let mut findings = Findings::default();
    findings.name_member(router.id, Height::new(0, 0));
    let mut asked = FuturesUnordered::new();
    loop {
        while asked.len() < AT_ONCE
            && let Some(node) = findings.unasked.pop_front()
        {
            asked.push(async move { (node, describe(router, node, timeout).await) });
        }
        match asked.next().await {
            Some((node, Some(description))) => findings.hear(node, &description),
            Some((_, None)) => {}
            None => return findings.into_topology(),
        }
    }
}

/// What `node` says of its links, if it answers in time.
pub async fn describe(router: &Router, node: Id, timeout: Duration) -> Option<Description> {
    let question = |number| Notice::Describe { number };
    ask_until(router, node, timeout, question, |answer| match answer {
        Notice::Described { description, .. } => Some(description),
        _ => None,
    })
    .await
}

/// Asks again and again until `accept` takes an answer.
async fn ask_until<T>(
    router: &Router,
    node: Id,
    timeout: Duration,
    question: impl Fn(u64) -> Notice,
    mut accept: impl FnMut(Notice) -> Option<T>,
) -> Option<T> {
    let attempts = async {
        loop {
            let soonest = Instant::now() + limits::RETRY_PAUSE;
            match accept(router.ask(node, &question).await) {
                Some(accepted) => return accepted,
                None => sleep_until(soonest).await,
            }
        }
    };
    tokio::time::timeout(timeout, attempts).await.ok()
}

#[cfg(test)]
mod tests {
    use laslin_overlay::limits::MAX_LEAVES;

    use super::*;

    fn account(is_leaf: bool, neighbors: &[u64], leaves: impl Iterator<Item = u64>) -> Description {
        let height = Height::new(1, 0);
        let link = |&id| (Id::assigned(id), height);
        Description {
            height,
            neighbors: neighbors.iter().map(link).collect(),
            shortcuts: Vec::new(),
            bypasses: Vec::new(),
            leaves: leaves.map(Id::assigned).collect(),
            leaf_shortcuts: Vec::new(),
            is_leaf,
            is_joining: false,
            is_cut_off: false,
        }
    }

    #[test]
    fn a_node_that_has_just_changed_its_role_is_listed_once_as_it_says() {
        let [one, two, three, four] = [1, 2, 3, 4].map(Id::assigned);
        let mut findings = Findings::default();
        findings.hear(one, &account(false, &[2], 3..5));
        findings.hear(two, &account(true, &[1], 0..0));
        findings.hear(three, &account(false, &[1, 2], 4..5));
        assert_eq!(findings.unasked, [two, three, four]);
        let found = findings.into_topology();
        assert!(found.nodes.iter().map(|node| node.id).eq([one, three]));
        let leaves = found.leaves.into_iter();
        let leaves = leaves.map(|leaf| (leaf.id, leaf.answered, leaf.members));
        assert!(leaves.eq([(two, true, vec![one]), (four, false, vec![one, three])]));
    }

    #[test]
    fn a_crowd_of_leaves_keeps_no_member_out() {
        let mut findings = Findings::default();
        for member in 1..=12 {
            let first = member * 10_000;
            let own = account(false, &[member + 1], (first..).take(MAX_LEAVES));
            findings.hear(Id::assigned(member), &own);
        }
        let found = findings.into_topology();
        assert_eq!(
            (found.nodes.len(), found.leaves.len(), found.truncated),
            (13, limits::TOPOLOGY_NODES, true)
        );
    }
}
