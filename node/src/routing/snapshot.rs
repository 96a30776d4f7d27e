//! What the rest of the node may read of the state machine.

use laslin_overlay::{LinkId, Node, Peer, State};

use crate::wire::link::Description;

/// The node's place in the overlay, as of the last event.
#[derive(Clone, PartialEq)]
pub struct Snapshot {
    pub me: Peer,
    pub state: State,
    pub neighbors: Vec<(LinkId, Peer)>,
    pub shortcuts: Vec<(LinkId, Peer)>,
    pub contacts: Vec<Peer>,
    /// While it has no neighbor, how many remembered members it has not reached.
    pub unreached: usize,
}

impl Snapshot {
    /// The state of `node` now.
    pub fn of(node: &Node) -> Self {
        let owned = |(link, peer): (LinkId, &Peer)| (link, peer.clone());
        Self {
            me: node.me().clone(),
            state: node.state(),
            neighbors: node.neighbors().map(owned).collect(),
            shortcuts: node.shortcuts().map(owned).collect(),
            contacts: node.contacts().to_vec(),
            unreached: node.unreached_members().len(),
        }
    }

    /// Whether `link` is a neighbor's or a shortcut.
    pub fn carries_traffic(&self, link: LinkId) -> bool {
        self.neighbors
            .iter()
            .chain(&self.shortcuts)
            .any(|(held, _)| *held == link)
    }

    /// What the node tells a survey.
    pub fn description(&self) -> Description {
        let brief = |links: &[(LinkId, Peer)]| {
            links
                .iter()
                .map(|(_, peer)| (peer.id, peer.height))
                .collect()
        };
        Description {
            height: self.me.height,
            neighbors: brief(&self.neighbors),
            shortcuts: brief(&self.shortcuts),
        }
    }
}
