//! `cost`: how a plan does on a demand that it may not have been made for.

use std::path::PathBuf;

use anyhow::Result;
use laslin_planner::demand::{Details, MatchBy};
use laslin_planner::{cost, solve};
use serde::Serialize;

use super::baselines::Baselines;
use super::matching::{self, Matching};
use super::{files, progress};
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    /// A table, a matrix, a flow log, metrics or JSON, perhaps gzipped; - is standard input
    #[arg(default_value = "-")]
    demand: PathBuf,

    /// The plan to judge
    #[arg(long, value_name = "FILE")]
    plan: PathBuf,

    #[command(flatten)]
    matching: Matching,

    #[command(flatten)]
    format: files::Format,
}

#[derive(Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    baselines: Baselines,
    /// The expected hops of a plan made for this demand, with the same ids and bound.
    replanned_hops: f64,
    /// Labels of the demand that the plan lacks.
    unplanned: &'a [String],
    /// Labels of the plan that the demand lacks.
    idle: &'a [String],
    matched_by: MatchBy,
    reading: Details,
}

pub fn run(args: &Args, json: bool) -> Result<()> {
    let plan = files::read_plan(&args.plan)?;
    let reading = args.format.read(&args.demand)?;
    let matched_by = args.matching.choose(&reading.demand, &plan)?;
    let aligned = matching::align(&reading.demand, &plan, matched_by)?;
    let traffic = aligned.demand.traffic();
    let fresh = progress::shown("planning anew", |p| {
        solve::bounded(&traffic, plan.max_height, p)
    });
    let report = Report {
        baselines: Baselines::measure(&traffic, &aligned.heights),
        replanned_hops: cost::expected_hops(&traffic, &fresh.heights),
        unplanned: &aligned.unplanned,
        idle: &aligned.idle,
        matched_by,
        reading: reading.details,
    };
    if json {
        return output::json(&report);
    }
    let fresh = ("a new plan, on daemons".to_owned(), report.replanned_hops);
    output::line(report.baselines.table(&[fresh]))
}
