//! The planner's table of what its members last said.

use std::collections::BTreeMap;
use std::time::Duration;

use laslin_overlay::Id;

use super::line::Line;
use super::row::{MAX_ROW, keep_heaviest};
use super::snapshot::{Published, Snapshot};

/// The most nodes, members and leaves together, that one planner serves. With full rows they take 82 MB.
pub const MAX_MEMBERS: usize = 10_000;

/// The longest time for which a report stays valid.
pub const MAX_LIFETIME: Duration = Duration::from_secs(24 * 60 * 60);

/// The greatest believable weight: an exabyte.
pub const MAX_WEIGHT: f64 = 1e18;

/// The most members of one leaf that are kept: more than a leaf links to.
pub const MAX_CARRIERS: usize = 16;

/// The share of traffic that must stay among members before a new planner trusts its table.
const COMPLETE: f64 = 0.9;

/// The planner has no room for another member.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the planner already serves its limit of {MAX_MEMBERS} nodes")]
pub struct Full;

#[derive(Debug)]
struct Report {
    at: Duration,
    lifetime: Duration,
    prediction: u32,
    row: Box<[(Id, f64)]>,
    /// For a leaf, the members that it is linked to.
    carriers: Option<Vec<Id>>,
}

/// Each node's latest report, and the plan in force. Only a member that reports stands on the
/// line: an id that is merely named in a row takes no room of its own.
#[derive(Debug)]
pub struct Reports {
    max_height: u32,
    members: BTreeMap<Id, Report>,
    /// When the first report arrived, counted from the last time that the table was empty.
    since: Duration,
    published: BTreeMap<Id, u32>,
}

impl Reports {
    /// An empty table, for plans with heights up to `max_height`.
    pub fn new(max_height: u32) -> Self {
        Self {
            max_height: max_height.max(1),
            members: BTreeMap::new(),
            since: Duration::ZERO,
            published: BTreeMap::new(),
        }
    }

    /// Replaces the row of `from`, whose current prediction is `prediction`, for `lifetime`.
    ///
    /// Weights that are not above 0 and at most [`MAX_WEIGHT`] are left out, and so is all but
    /// the heaviest [`MAX_ROW`] of the rest.
    pub fn report(
        &mut self,
        now: Duration,
        from: Id,
        prediction: u32,
        mut row: Vec<(Id, f64)>,
        lifetime: Duration,
    ) -> Result<(), Full> {
        if self.members.len() >= MAX_MEMBERS && !self.members.contains_key(&from) {
            self.expire(now);
            if self.members.len() >= MAX_MEMBERS {
                return Err(Full);
            }
        }
        if self.members.is_empty() {
            self.since = now;
            // The members have followed another planner meanwhile, or none.
            self.published.clear();
        }
        row.retain(|&(to, weight)| to != from && weight > 0.0 && weight <= MAX_WEIGHT);
        keep_heaviest(&mut row, MAX_ROW);
        let report = Report {
            at: now,
            lifetime: lifetime.min(MAX_LIFETIME),
            prediction: prediction.clamp(1, self.max_height),
            row: row.into(),
            carriers: None,
        };
        self.members.insert(from, report);
        Ok(())
    }

    /// As [`Self::report`], for a leaf that is linked to `members`. It takes no place on the line,
    /// and its traffic counts as theirs.
    pub fn report_leaf(
        &mut self,
        now: Duration,
        from: Id,
        mut members: Vec<Id>,
        row: Vec<(Id, f64)>,
        lifetime: Duration,
    ) -> Result<(), Full> {
        self.report(now, from, 1, row, lifetime)?;
        members.truncate(MAX_CARRIERS);
        let report = self.members.entry(from);
        report.and_modify(|report| report.carriers = Some(members));
        self.published.remove(&from);
        Ok(())
    }

    /// Forgets the members whose reports have run out. [`Self::snapshot`] does so too.
    pub fn expire(&mut self, now: Duration) {
        self.members
            .retain(|_, report| now.saturating_sub(report.at) <= report.lifetime);
    }

    /// The number of nodes that have reported, leaves included.
    pub fn members(&self) -> usize {
        self.members.len()
    }

    /// The whole matrix as `(from, to, weight)`, in order of `from`.
    pub fn rows(&self) -> Vec<(Id, Id, f64)> {
        let members = self.members.iter();
        members
            .flat_map(|(&from, report)| report.row.iter().map(move |&(to, w)| (from, to, w)))
            .collect()
    }

    /// A copy of the current reports, to plan from.
    pub fn snapshot(&mut self, now: Duration) -> Snapshot {
        self.expire(now);
        let (mut ids, mut in_force, mut leaves) = (Vec::new(), Vec::new(), BTreeMap::new());
        for (&id, report) in &self.members {
            if let Some(carriers) = &report.carriers {
                leaves.insert(id, carriers.clone());
            } else {
                ids.push(id);
                in_force.push(self.prediction_of(id).unwrap_or(report.prediction));
            }
        }
        let line = Line::new(ids.clone(), leaves);
        let warm = self.has_heard_everyone(now);
        let (mut flows, mut among_members, mut total) = (Vec::new(), 0.0, 0.0);
        for (&from, report) in &self.members {
            for &(to, weight) in &report.row {
                total += weight;
                if line.holds(to) {
                    among_members += weight;
                } else if !warm {
                    continue;
                }
                let stretches = line.stretches(from, to);
                flows.extend(stretches.map(|(a, b)| (a as u32, b as u32, weight)));
            }
        }
        // A planner that has just started has heard from few members, and a plan for those alone
        // would replace a better one.
        if !warm && among_members < COMPLETE * total {
            flows.clear();
        }
        Snapshot {
            in_force,
            ids,
            flows,
            max_height: self.max_height,
        }
    }

    /// Whether a typical report's lifetime has passed, in which every member reports.
    fn has_heard_everyone(&self, now: Duration) -> bool {
        let age = now.saturating_sub(self.since);
        let outlived = self.members.values().filter(|r| r.lifetime <= age).count();
        2 * outlived > self.members.len()
    }

    /// Puts a plan in force.
    pub fn publish(&mut self, plan: Published) {
        self.published = plan.heights;
    }

    /// The height that the plan in force gives `id`. `None` means that it should keep its own.
    pub fn prediction_of(&self, id: Id) -> Option<u32> {
        self.published.get(&id).copied()
    }
}
