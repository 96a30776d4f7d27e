//! The nodes' reports merged into one graph, which every format draws.
//!
//! It holds only ids, names and numbers, so nothing that a peer says needs escaping.

use std::collections::{BTreeMap, BTreeSet};

use laslin_client::{Id, Names, Topology};

use crate::output::counted;

/// Pairs of ids, the lower first.
pub type Edges = BTreeSet<(Id, Id)>;

/// The fewest hex digits that stand for a derived id.
const SHORT_ID: usize = 6;

pub struct Graph {
    /// Members and leaves, in order of id.
    pub nodes: Vec<Node>,
    /// Links between members that either end reports.
    pub links: Edges,
    /// Links between a leaf and its members.
    pub attachments: Edges,
    pub shortcuts: Edges,
    pub bypasses: Edges,
    pub joining: Vec<Id>,
    pub cut_off: Vec<Id>,
    pub truncated: bool,
    /// A traced path, or nothing.
    pub path: Vec<Id>,
    pub names: Names,
    digits: usize,
}

pub struct Node {
    pub id: Id,
    /// 0 for a leaf.
    pub height: f64,
    pub answered: bool,
    pub is_leaf: bool,
}

impl Graph {
    pub fn new(topology: &Topology, path: Vec<Id>, names: Names) -> Self {
        let (mut nodes, mut links, mut shortcuts) = (Vec::new(), Vec::new(), Vec::new());
        let mut add = |node: Node, neighbors: &[Id], far_ends: &[Id]| {
            links.extend(neighbors.iter().map(|&other| (node.id, other)));
            shortcuts.extend(far_ends.iter().map(|&other| (node.id, other)));
            nodes.push(node);
        };
        for member in &topology.nodes {
            let node = Node {
                id: member.id,
                height: member.height,
                answered: member.answered,
                is_leaf: false,
            };
            add(node, &member.neighbors, &member.shortcuts);
        }
        for leaf in &topology.leaves {
            let node = Node {
                id: leaf.id,
                height: 0.0,
                answered: leaf.answered,
                is_leaf: true,
            };
            add(node, &leaf.members, &leaf.shortcuts);
        }
        let of_members = topology.nodes.iter().map(|node| (node.id, &node.bypasses));
        let of_leaves = topology.leaves.iter().map(|leaf| (leaf.id, &leaf.bypasses));
        let bypasses = of_members
            .chain(of_leaves)
            .flat_map(|(id, ends)| ends.iter().map(move |&end| (id, end)));
        Self {
            joining: topology.joining.clone(),
            cut_off: topology.cut_off.clone(),
            truncated: topology.truncated,
            names,
            ..Self::from_parts(nodes, &links, &shortcuts, path)
        }
        .with_bypasses(bypasses)
    }

    /// Adds the bypasses between known nodes that have no other link.
    pub fn with_bypasses(mut self, pairs: impl IntoIterator<Item = (Id, Id)>) -> Self {
        for (a, b) in pairs {
            let (edge, others) = (
                (a.min(b), a.max(b)),
                [&self.links, &self.attachments, &self.shortcuts],
            );
            let known = a != b && self.position(a).and(self.position(b)).is_some();
            if known && !others.iter().any(|edges| edges.contains(&edge)) {
                self.bypasses.insert(edge);
            }
        }
        self
    }

    pub fn from_parts(
        mut nodes: Vec<Node>,
        links: &[(Id, Id)],
        shortcuts: &[(Id, Id)],
        path: Vec<Id>,
    ) -> Self {
        nodes.sort_by_key(|node| node.id);
        let known = |id: &Id| nodes.binary_search_by_key(id, |node| node.id).is_ok();
        let edges = |pairs: &[(Id, Id)]| -> Edges {
            let pairs = pairs.iter().filter(|(a, b)| a != b && known(a) && known(b));
            pairs.map(|&(a, b)| (a.min(b), a.max(b))).collect()
        };
        let links = edges(links);
        let shortcuts = &edges(shortcuts) - &links;
        let is_leaf = |id: &Id| {
            let found = nodes.binary_search_by_key(id, |node| node.id);
            found.is_ok_and(|at| nodes[at].is_leaf)
        };
        let (attachments, links) = (links.into_iter())
            .filter(|(a, b)| !(is_leaf(a) && is_leaf(b)))
            .partition(|(a, b)| is_leaf(a) || is_leaf(b));
        let derived = nodes.windows(2).filter(|pair| pair[0].id.is_derived());
        let shared =
            derived.map(|pair| (pair[0].id.as_u128() ^ pair[1].id.as_u128()).leading_zeros());
        let digits = SHORT_ID.max(shared.max().unwrap_or(0) as usize / 4 + 1);
        Self {
            nodes,
            links,
            attachments,
            shortcuts,
            bypasses: Edges::new(),
            joining: Vec::new(),
            cut_off: Vec::new(),
            truncated: false,
            path,
            names: Names::default(),
            digits,
        }
    }

    pub fn members(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| !node.is_leaf)
    }

    pub fn leaves(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| node.is_leaf)
    }

    pub fn is_leaf(&self, id: Id) -> bool {
        self.position(id).is_some_and(|at| self.nodes[at].is_leaf)
    }

    pub fn position(&self, id: Id) -> Option<usize> {
        self.nodes.binary_search_by_key(&id, |node| node.id).ok()
    }

    /// A name, an assigned id, or as much of a derived one as tells it from the others.
    pub fn label(&self, id: Id) -> String {
        let mut label = self.names.show(id);
        if id.is_derived() {
            label.truncate(self.digits);
        }
        label
    }

    pub fn on_path(&self, (a, b): (Id, Id)) -> bool {
        self.path
            .windows(2)
            .any(|hop| hop == [a, b] || hop == [b, a])
    }

    /// "8 nodes, 11 links, 1 shortcut", or "8 members, 11 links, 2 leaves".
    pub fn summary(&self) -> String {
        let leaves = self.leaves().count();
        let noun = if leaves == 0 { "node" } else { "member" };
        let mut parts = vec![
            counted(self.nodes.len() - leaves, noun),
            counted(self.links.len(), "link"),
        ];
        if leaves > 0 {
            parts.push(counted(leaves, "leaf"));
        }
        if !self.shortcuts.is_empty() {
            parts.push(counted(self.shortcuts.len(), "shortcut"));
        }
        if !self.bypasses.is_empty() {
            parts.push(counted(self.bypasses.len(), "bypass"));
        }
        parts.join(", ")
    }
}

/// The other ends of each node's edges, in order of id.
pub fn other_ends(edges: &Edges) -> BTreeMap<Id, Vec<Id>> {
    let mut ends = BTreeMap::<_, Vec<_>>::new();
    for &(a, b) in edges {
        ends.entry(a).or_default().push(b);
        ends.entry(b).or_default().push(a);
    }
    ends
}
