//! Demands and plans that need not have the same nodes.

use std::collections::{HashMap, HashSet};

use laslin_overlay::Id;

use super::error::DemandError;
use super::labels;
use super::model::{Demand, Node};
use crate::cost;
use crate::plan::Plan;
use crate::solve::{self, MAX_NODES};

/// What a demand's labels are to a plan.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum MatchBy {
    /// The plan's labels.
    Label,
    /// The ids that the plan gives out.
    Id,
}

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

impl Aligned {
    /// Whether this is the demand that `plan` was made from: planning it gives the same heights.
    fn gave(&self, plan: &Plan) -> bool {
        let traffic = self.demand.traffic();
        (self.idle.is_empty() && self.unplanned.is_empty())
            && (solve::bounded(&traffic, plan.max_height, &|_| ()).heights == self.heights
                || solve::unbounded(&traffic, &|_| ()).heights == self.heights)
    }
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

    /// How to match this demand's nodes to those of `plan`, or `None` if both ways are plausible.
    ///
    /// They can differ only where a plan has given numeric labels other ids, as placing does.
    /// Traffic that daemons measure under such a plan has its ids, and other traffic its labels.
    pub fn matching(&self, plan: &Plan) -> Option<MatchBy> {
        let [by_label, by_id] = [MatchBy::Label, MatchBy::Id].map(|by| self.matches(plan, by));
        let [labeled, numbered] = [&by_label, &by_id].map(|ids| ids.iter().flatten().count());
        let better = if numbered > labeled {
            MatchBy::Id
        } else {
            MatchBy::Label
        };
        let differ = |(a, b): (&Option<Id>, &Option<Id>)| a.zip(*b).is_some_and(|(a, b)| a != b);
        let (fewer, more) = (labeled.min(numbered), labeled.max(numbered));
        let is_clear = 2 * fewer <= more || (more == self.nodes.len() && fewer < more);
        if is_clear || !by_label.iter().zip(&by_id).any(differ) {
            return Some(better);
        }
        let labeled = self.aligned_by(plan, MatchBy::Label).ok()?;
        let numbered = self.aligned_by(plan, MatchBy::Id).ok()?;
        let is_moot = labeled.demand.flows == numbered.demand.flows;
        // A few nodes can give the same heights by chance. Placing made the true paths the shorter.
        let hops = |aligned: &Aligned| cost::hops(&aligned.demand.traffic(), &aligned.heights);
        let is_origin = || hops(&labeled) <= hops(&numbered) && labeled.gave(plan);
        (is_moot || is_origin()).then_some(MatchBy::Label)
    }

    /// For each node, the id of the planned node that it is.
    fn matches(&self, plan: &Plan, by: MatchBy) -> Vec<Option<Id>> {
        let by_label: HashMap<&str, Id> = plan.nodes.iter().map(|n| (&*n.label, n.id)).collect();
        let ids: HashSet<Id> = plan.nodes.iter().map(|node| node.id).collect();
        let planned = |node: &Node| match by {
            MatchBy::Label => by_label.get(&*node.label).copied(),
            MatchBy::Id => node.label.parse().ok().filter(|id| ids.contains(id)),
        };
        self.nodes.iter().map(planned).collect()
    }

    /// Lays this demand on the line of `plan`, matching nodes by label, or by id where that
    /// matches more of them. [`Self::matching`] tells whether that is beyond doubt.
    pub fn aligned(&self, plan: &Plan) -> Result<Aligned, DemandError> {
        let count = |by| self.matches(plan, by).into_iter().flatten().count();
        match count(MatchBy::Id) > count(MatchBy::Label) {
            true => self.aligned_by(plan, MatchBy::Id),
            false => self.aligned_by(plan, MatchBy::Label),
        }
    }

    /// Lays this demand on the line of `plan`. A node that the plan lacks keeps its id if its
    /// label is one and it is free, and else gets the lowest free one.
    pub fn aligned_by(&self, plan: &Plan, by: MatchBy) -> Result<Aligned, DemandError> {
        let heights: HashMap<Id, u32> = plan.nodes.iter().map(|n| (n.id, n.height)).collect();
        let own_id = |node: &Node| node.label.parse::<Id>().ok();
        let mut ids = self.matches(plan, by);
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
