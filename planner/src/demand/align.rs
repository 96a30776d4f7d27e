//! Demands and plans that need not have the same nodes.

use std::collections::{HashMap, HashSet};

use laslin_overlay::Id;

use super::error::DemandError;
use super::labels;
use super::model::{Demand, Node};
use crate::plan::Plan;
use crate::solve::MAX_NODES;

/// A demand laid on a plan's line.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Aligned {
    /// The demand with the plan's ids, and with the plan's idle nodes.
    pub demand: Demand,
    /// For each of its nodes the planned height, or 1, as a daemon takes without one.
    pub heights: Vec<u32>,
    /// The labels of the demand that the plan lacks.
    pub unplanned: Vec<String>,
    /// The labels of the plan that the demand lacks.
    pub idle: Vec<String>,
}

impl Demand {
    /// This demand, with the nodes that only `other` has standing idle among its own.
    pub fn with_nodes_of(&self, other: &Self) -> Result<Self, DemandError> {
        let own: HashSet<&String> = self.nodes.iter().map(|node| &node.label).collect();
        let added = other.nodes.iter().filter(|node| !own.contains(&node.label));
        let all = self.nodes.iter().chain(added);
        let labels: Vec<String> = all.map(|node| node.label.clone()).collect();
        check_size(&labels)?;
        Ok(Self::new(labels::nodes(labels), self.flows.clone()))
    }

    /// Lays this demand on the line of `plan`.
    ///
    /// Nodes are matched by label, or by id where that matches more of them, as it does for
    /// traffic measured on daemons that run the plan. A node that the plan lacks keeps its id if
    /// its label is one and it is free, and else gets the lowest free one.
    pub fn aligned(&self, plan: &Plan) -> Result<Aligned, DemandError> {
        let by_label: HashMap<&str, Id> = plan.nodes.iter().map(|n| (&*n.label, n.id)).collect();
        let heights: HashMap<Id, u32> = plan.nodes.iter().map(|n| (n.id, n.height)).collect();
        let own_id = |node: &Node| node.label.parse::<Id>().ok();
        let labeled = self.nodes.iter().map(|n| by_label.get(&*n.label).copied());
        let numbered = self.nodes.iter().map(own_id);
        let numbered = numbered.map(|id| id.filter(|id| heights.contains_key(id)));
        let mut ids: Vec<Option<Id>> =
            if numbered.clone().flatten().count() > labeled.clone().flatten().count() {
                numbered.collect()
            } else {
                labeled.collect()
            };

        let matched: HashSet<Id> = ids.iter().flatten().copied().collect();
        let mut unplanned = Vec::new();
        for (node, id) in self.nodes.iter().zip(&mut ids) {
            if id.is_none() {
                unplanned.push(node.label.clone());
                *id = own_id(node).filter(|id| !heights.contains_key(id));
            }
        }
        let mut labels: Vec<String> = self.nodes.iter().map(|n| n.label.clone()).collect();
        let mut idle = Vec::new();
        for node in plan.nodes.iter().filter(|n| !matched.contains(&n.id)) {
            let label = match &*node.label {
                "" => node.id.to_string(),
                label => label.to_owned(),
            };
            idle.push(label.clone());
            labels.push(label);
            ids.push(Some(node.id));
        }
        check_size(&labels)?;
        let demand = Self::new(labels::with_ids(labels, &ids), self.flows.clone());
        let height = |node: &Node| heights.get(&node.id).copied().unwrap_or(1);
        let clamped = |node| height(node).clamp(1, plan.max_height.max(1));
        Ok(Aligned {
            heights: demand.nodes.iter().map(clamped).collect(),
            demand,
            unplanned,
            idle,
        })
    }
}

fn check_size(labels: &[String]) -> Result<(), DemandError> {
    if labels.len() <= MAX_NODES {
        return Ok(());
    }
    Err(DemandError::File(format!(
        "the files have more than {MAX_NODES} nodes together; are they of the same network?"
    )))
}
