//! The heavy step: from reports to a plan worth publishing.

use std::collections::BTreeMap;

use laslin_overlay::Id;

use crate::{Traffic, cost, solve};

/// The least fall in expected hops for which heights are changed.
const MIN_GAIN: f64 = 0.05;

/// A copy of the planner's table, to be solved on another thread.
#[derive(Debug, Clone)]
pub struct Snapshot {
    pub(super) ids: Vec<Id>,
    pub(super) in_force: Vec<u32>,
    pub(super) flows: Vec<(u32, u32, f64)>,
    pub(super) max_height: u32,
}

/// A plan that is clearly better than the heights in force.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Published {
    /// Expected mean hops with the heights that were in force.
    pub hops_before: f64,
    /// Expected mean hops with this plan.
    pub hops_after: f64,
    /// Each member's new prediction.
    pub heights: BTreeMap<Id, u32>,
}

impl Snapshot {
    /// A plan, if it lowers the expected hops by 5% or more. It takes milliseconds for a hundred
    /// members, and seconds for many hundreds or thousands.
    pub fn solve(self) -> Option<Published> {
        let traffic = Traffic::new(self.ids.len(), self.flows);
        let hops_before = cost::expected_hops(&traffic, &self.in_force);
        let worthwhile = hops_before * (1.0 - MIN_GAIN);
        // No plan costs less than one hop, so a cost near 1, or of 0 without traffic, cannot fall.
        if worthwhile < 1.0 {
            return None;
        }
        let heights = solve::bounded(&traffic, self.max_height, &|_| ()).heights;
        let hops_after = cost::expected_hops(&traffic, &heights);
        (hops_after <= worthwhile).then(|| Published {
            hops_before,
            hops_after,
            heights: self.ids.into_iter().zip(heights).collect(),
        })
    }
}
