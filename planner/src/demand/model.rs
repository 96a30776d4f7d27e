//! A demand, once it has been read.

use laslin_overlay::Id;

use crate::Traffic;
use crate::plan::{Plan, PlannedNode};
use crate::solve::Solution;

/// A node of a demand.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Node {
    /// Its name in the file. It may hold any character.
    pub label: String,
    /// The label itself if that is an id; else the lowest free id from 1, in natural order.
    pub id: Id,
}

/// Directed traffic between labeled nodes.
#[derive(Debug, Clone, PartialEq)]
pub struct Demand {
    pub(super) nodes: Vec<Node>,
    pub(super) flows: Vec<(u32, u32, f64)>,
}

impl Demand {
    /// A demand between nodes with the ids 1 to `nodes`. Flows name them by place, from 0.
    pub(crate) fn numbered(nodes: u32, flows: Vec<(u32, u32, f64)>) -> Self {
        let node = |number: u32| Node {
            label: number.to_string(),
            id: Id::assigned(number.into()),
        };
        Self::new((1..=nodes).map(node).collect(), flows)
    }

    /// Sorts the nodes by id. Those with one id become one node.
    pub(super) fn new(nodes: Vec<Node>, mut flows: Vec<(u32, u32, f64)>) -> Self {
        let mut sorted = nodes.clone();
        sorted
            .sort_by(|a, b| (a.id, a.label.len(), &a.label).cmp(&(b.id, b.label.len(), &b.label)));
        sorted.dedup_by_key(|node| node.id);
        let place = |node: &Node| sorted.partition_point(|other| other.id < node.id) as u32;
        let places: Vec<u32> = nodes.iter().map(place).collect();
        for (from, to, _) in &mut flows {
            (*from, *to) = (places[*from as usize], places[*to as usize]);
        }
        flows.retain(|&(from, to, weight)| from != to && weight > 0.0);
        flows.sort_unstable_by(|a, b| (a.0, a.1).cmp(&(b.0, b.1)).then(a.2.total_cmp(&b.2)));
        crate::traffic::merge_repeats(&mut flows);
        Self {
            nodes: sorted,
            flows,
        }
    }

    /// In order of id, which is their order on the line.
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// `(from, to, weight)`, sorted, with indices into [`Self::nodes`] and weights above 0.
    pub fn flows(&self) -> &[(u32, u32, f64)] {
        &self.flows
    }

    /// The form that costs and solvers work on.
    pub fn traffic(&self) -> Traffic {
        Traffic::new(self.nodes.len(), self.flows.iter().copied())
    }

    /// The same demand with new ids: the node at each place gets `places[place] + 1`.
    pub fn placed(&self, places: &[u32]) -> Self {
        let moved = |(node, &place): (&Node, &u32)| Node {
            label: node.label.clone(),
            id: Id::assigned(u64::from(place) + 1),
        };
        let nodes = self.nodes.iter().zip(places).map(moved);
        Self::new(nodes.collect(), self.flows.clone())
    }

    /// The plan that gives these nodes the heights of `solution`, found under `max_height`.
    pub fn plan(&self, solution: &Solution, max_height: u32) -> Plan {
        let nodes = self.nodes.iter().zip(&solution.heights);
        let nodes = nodes.map(|(node, &h)| PlannedNode::new(node.label.clone(), node.id, h));
        Plan::new(max_height, solution.exact, nodes.collect())
    }
}
