//! What the rest of the node may read of the state machine.

use std::sync::Arc;

use laslin_overlay::host::{Hello, Host, Reason, Role, Room};
use laslin_overlay::{LinkId, Node, Peer, State};

use crate::wire::link::Description;

/// The node's place in the overlay, as of the last event.
#[derive(Clone, PartialEq)]
pub struct Snapshot {
    pub me: Peer,
    pub state: State,
    pub role: Role,
    pub reason: Reason,
    /// A member's neighbors, or a leaf's members.
    pub neighbors: Vec<(LinkId, Peer)>,
    pub shortcuts: Vec<(LinkId, Peer)>,
    /// The shortcuts that have a member at each end.
    member_shortcuts: Vec<LinkId>,
    /// The shortcuts that pass through a router at each end.
    pub punched: Vec<LinkId>,
    pub bypasses: Vec<(LinkId, Peer)>,
    room: Option<Room>,
    /// The leaves that are linked to this member, in order of id. Unlike a shared slice, a shared
    /// `Vec` is found equal to itself without being read.
    pub leaves: Arc<Vec<(LinkId, Peer)>>,
    pub contacts: Vec<Peer>,
    /// While it has no neighbor, how many remembered members it has not reached.
    pub unreached: usize,
}

fn owned((link, peer): (LinkId, &Peer)) -> (LinkId, Peer) {
    (link, peer.clone())
}

impl Snapshot {
    /// The state of `host` now.
    pub fn of(host: &Host) -> Self {
        Self::with_leaves(host, Arc::new(host.leaves().map(owned).collect()))
    }

    /// Catches up with `host`, and says whether anything changed. A member can have a thousand
    /// leaves, so they are read only when they may have changed.
    pub fn update(&mut self, host: &Host, leaves_changed: bool) -> bool {
        let now = match leaves_changed {
            true => Self::of(host),
            false => Self::with_leaves(host, self.leaves.clone()),
        };
        std::mem::replace(self, now) != *self
    }

    fn with_leaves(host: &Host, leaves: Arc<Vec<(LinkId, Peer)>>) -> Self {
        let shortcuts: Vec<_> = host.shortcuts().into_iter().map(owned).collect();
        let node_shortcuts = host.node().into_iter().flat_map(Node::shortcuts);
        let links = shortcuts.iter().map(|(link, _)| *link);
        Self {
            me: host.me().clone(),
            state: host.state(),
            role: host.role(),
            reason: host.reason(),
            neighbors: host.neighbors().into_iter().map(owned).collect(),
            punched: links.filter(|link| host.is_punched(*link)).collect(),
            shortcuts,
            member_shortcuts: node_shortcuts.map(|(link, _)| link).collect(),
            bypasses: host.bypasses().into_iter().map(owned).collect(),
            room: host.room(),
            leaves,
            contacts: host.contacts().to_vec(),
            unreached: host.unreached_members().len(),
        }
    }

    /// Whether `link` is a neighbor's, a leaf's or a shortcut.
    pub fn carries_traffic(&self, link: LinkId) -> bool {
        let mut held = self
            .neighbors
            .iter()
            .chain(&self.shortcuts)
            .chain(&*self.leaves);
        held.any(|(held, _)| *held == link)
    }

    /// What the node says to resume a link.
    pub fn hello(&self) -> Hello {
        Hello {
            peer: self.me.clone(),
            contacts: Vec::new(),
            role: Some(self.role),
            room: self.room,
        }
    }

    /// What the node tells a survey.
    pub fn description(&self) -> Description {
        let brief = |(_, peer): &(LinkId, Peer)| (peer.id, peer.height);
        let id = |(_, peer): &(LinkId, Peer)| peer.id;
        let is_leaf = !self.role.is_member();
        let shortcuts = self.shortcuts.iter();
        let to_members =
            (shortcuts.clone()).filter(|(link, _)| self.member_shortcuts.contains(link));
        Description {
            height: self.me.height,
            neighbors: self.neighbors.iter().map(brief).collect(),
            shortcuts: to_members.map(brief).collect(),
            bypasses: self.bypasses.iter().map(brief).collect(),
            leaves: self.leaves.iter().map(id).collect(),
            leaf_shortcuts: shortcuts.filter(|_| is_leaf).map(id).collect(),
            is_leaf,
            is_joining: self.state == State::Joining,
            is_cut_off: self.unreached > 0,
        }
    }
}
