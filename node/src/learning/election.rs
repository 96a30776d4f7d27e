//! Finding the planner of `node:auto`: the first member on the line that accepts reports.
//!
//! There is no vote. Every node walks up the same line, and so stops at the same member.

use std::time::Duration;

use laslin_overlay::Id;
use parking_lot::Mutex;

use crate::limits;
use crate::routing::{Router, survey};
use crate::wire::link::Description;

/// The most reports that go to a planner before the walk to it is repeated.
const MAX_TERM: u32 = 30;

/// The planner that the last walk found.
#[derive(Default)]
pub struct Election {
    /// The planner, and the reports that it gets before the next walk.
    term: Mutex<Option<(Id, u32)>>,
}

impl Election {
    /// The planner, unless none has been found or the last one failed.
    pub fn winner(&self) -> Option<Id> {
        self.term.lock().map(|(planner, _)| planner)
    }

    /// Forgets a planner that has failed.
    pub fn depose(&self) {
        *self.term.lock() = None;
    }

    /// The planner for the next report. `accepts` asks a member whether it takes reports.
    pub async fn planner<F>(
        &self,
        router: &Router,
        patience: Duration,
        accepts: impl Fn(Id) -> F,
    ) -> Result<Id, String>
    where
        F: Future<Output = Result<bool, String>>,
    {
        let incumbent = self.winner();
        if let Some((planner, reports @ 1..)) = &mut *self.term.lock() {
            *reports -= 1;
            return Ok(*planner);
        }
        let mut candidate = lowest_member(router, patience).await?;
        let mut passed = 0;
        while Some(candidate) != incumbent && !accepts(candidate).await? {
            let neighbors = describe(router, candidate, patience).await?.neighbors;
            let above = neighbors.iter().map(|&(id, _)| id);
            candidate = (above.filter(|&id| id > candidate).min())
                .ok_or("no member plans; start one with --prediction node:auto")?;
            passed += 1;
        }
        // A long walk is repeated less often, so that it costs about a step for each report.
        *self.term.lock() = Some((candidate, passed.min(MAX_TERM)));
        Ok(candidate)
    }
}

async fn lowest_member(router: &Router, patience: Duration) -> Result<Id, String> {
    let trace = survey::trace(router, Id::assigned(0), patience).await;
    let trace = trace.map_err(|error| error.to_string())?;
    let mut node = trace.path.last().copied().unwrap_or(router.id);
    if !trace.reached {
        return Ok(node);
    }
    // Id 0 may be a leaf's, and its members need not be the lowest.
    for _ in 0..limits::MAX_HOPS {
        let own = describe(router, node, patience).await?;
        match own.neighbors.iter().map(|&(id, _)| id).min() {
            Some(lowest) if own.is_leaf || lowest < node => node = lowest,
            _ => break,
        }
    }
    Ok(node)
}

async fn describe(router: &Router, node: Id, patience: Duration) -> Result<Description, String> {
    let description = survey::describe(router, node, patience).await;
    description.ok_or_else(|| format!("node {node} does not answer"))
}
