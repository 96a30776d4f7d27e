//! Matching the nodes of a demand to those of a plan.

use anyhow::Result;
use laslin_client::Id;
use laslin_planner::demand::{Aligned, Demand, MatchBy};
use laslin_planner::plan::{Plan, PlannedNode};
use laslin_planner::text::excerpt;

use crate::exit;
use crate::output::{self, counted};

/// How many labels a note lists.
const EXAMPLES: usize = 5;

#[derive(clap::Args)]
pub struct Matching {
    /// Whether the demand names nodes by the plan's labels or by its ids [default: whichever fits]
    #[arg(long = "match", value_name = "BY", requires = "plan")]
    key: Option<Key>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Key {
    /// As in the file that the plan was made from
    Label,
    /// As in traffic measured on daemons that run the plan
    Id,
}

impl Matching {
    /// The way to match `demand` to `plan`: as the user said, or the only plausible one.
    pub fn choose(&self, demand: &Demand, plan: &Plan) -> Result<MatchBy> {
        let given = self.key.map(|key| match key {
            Key::Label => MatchBy::Label,
            Key::Id => MatchBy::Id,
        });
        let by = given.or_else(|| demand.matching(plan)).ok_or_else(|| {
            exit::bad_input(
                "the demand's nodes fit both the plan's labels and its ids, which differ; pass \
                 --match label if it names them as the planned file did, or --match id if it was \
                 measured on daemons that run the plan",
            )
        })?;
        let is_renumbered =
            |node: &PlannedNode| node.label.parse().is_ok_and(|id: Id| id != node.id);
        if plan.nodes.iter().any(is_renumbered) {
            let (own, other) = if by == MatchBy::Id {
                ("id", "label")
            } else {
                ("label", "id")
            };
            output::note(format_args!(
                "matched the plan by {own}; the other way is --match {other}"
            ));
        }
        Ok(by)
    }
}

/// Lays `demand` on the line of `plan`, and reports the nodes that only one of them has.
pub fn align(demand: &Demand, plan: &Plan, by: MatchBy) -> Result<Aligned> {
    let aligned = demand.aligned_by(plan, by).map_err(exit::bad_input)?;
    if aligned.unplanned.len() == demand.nodes().len() {
        return Err(exit::bad_input(format!(
            "the plan has none of the demand's nodes ({}); is it the plan of another network?",
            examples(&aligned.unplanned)
        )));
    }
    for (labels, fate) in [
        (&aligned.unplanned, "not in the plan, and so at height 1"),
        (&aligned.idle, "only in the plan, and so idle"),
    ] {
        if !labels.is_empty() {
            let count = counted(labels.len(), "node");
            output::note(format_args!("{count} {fate}: {}", examples(labels)));
        }
    }
    Ok(aligned)
}

fn examples(labels: &[String]) -> String {
    let shown: Vec<String> = labels.iter().take(EXAMPLES).map(|l| excerpt(l)).collect();
    let more = if labels.len() > EXAMPLES { ", ..." } else { "" };
    shown.join(", ") + more
}
