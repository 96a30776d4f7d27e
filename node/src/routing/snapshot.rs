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
        }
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
