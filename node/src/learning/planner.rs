//! A node that plans: it gathers members' reports, plans on another thread, and gives advice.

use std::time::{Duration, Instant};

use laslin_overlay::Id;
use laslin_planner::live::Reports;
use parking_lot::Mutex;
use tracing::info;

use crate::metrics::Metrics;
use crate::wire::session::{Code, Reply, Report};

/// A report outlives this many gaps between reports, so that one lost report changes nothing.
const PATIENCE: u32 = 3;

/// The least lifetime of a report: longer than the repair of a crash on its way.
const MIN_LIFETIME: Duration = Duration::from_secs(10);

/// The members' reports and the plan in force.
pub struct Planner {
    reports: Mutex<Reports>,
    /// The operator made this node a planner. Otherwise it only stands for election.
    pub appointed: bool,
    every: Duration,
    started: Instant,
}

impl Planner {
    /// A planner that plans `every` so often, with heights up to `max_height`.
    pub fn new(max_height: u32, every: Duration, appointed: bool) -> Self {
        Self {
            reports: Mutex::new(Reports::new(max_height)),
            appointed,
            every,
            started: Instant::now(),
        }
    }

    /// Records a node's report, and answers it.
    pub fn advise(&self, node: Id, report: Report) -> Reply {
        let lifetime = (report.refresh * PATIENCE).max(MIN_LIFETIME);
        let (now, mut reports) = (self.started.elapsed(), self.reports.lock());
        let recorded = if report.members.is_empty() {
            reports.report(now, node, report.prediction, report.flows, lifetime)
        } else {
            reports.report_leaf(now, node, report.members, report.flows, lifetime)
        };
        match recorded {
            // The same for all members, or their rows could not be compared.
            Ok(()) => Reply::Advice {
                prediction: reports.prediction_of(node),
                half_life: self.every * 2,
            },
            Err(full) => Reply::Refusal(Code::Full, full.to_string()),
        }
    }

    /// The whole measured demand.
    pub fn demand(&self) -> Vec<(Id, Id, f64)> {
        let mut reports = self.reports.lock();
        reports.expire(self.started.elapsed());
        reports.rows()
    }

    /// Plans at every interval, for ever.
    pub async fn run(&self, metrics: &Metrics) {
        loop {
            tokio::time::sleep(self.every).await;
            if self.reports.lock().members() == 0 {
                continue;
            }
            let snapshot = self.reports.lock().snapshot(self.started.elapsed());
            if let Ok(Some(plan)) = tokio::task::spawn_blocking(|| snapshot.solve()).await {
                info!(
                    "published a plan for {} nodes: expected hops fall from {:.2} to {:.2}",
                    plan.heights.len(),
                    plan.hops_before,
                    plan.hops_after
                );
                metrics.plans_published.inc();
                self.reports.lock().publish(plan);
            }
        }
    }
}
