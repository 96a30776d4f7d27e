//! `cost`: how a plan does on a demand that it may not have been made for.

use std::path::PathBuf;

use anyhow::Result;
use laslin_planner::{cost, solve};
use serde::Serialize;

use super::baselines::Baselines;
use super::{files, progress};
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    /// An edge list, a trace or a matrix; - is standard input
    #[arg(default_value = "-")]
    demand: PathBuf,

    /// The plan to judge
    #[arg(long, value_name = "FILE")]
    plan: PathBuf,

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
}

pub fn run(args: &Args, json: bool) -> Result<()> {
    let plan = files::read_plan(&args.plan)?;
    let aligned = files::align(&args.format.read(&args.demand)?, &plan)?;
    let traffic = aligned.demand.traffic();
    let fresh = progress::shown("planning anew", |p| {
        solve::bounded(&traffic, plan.max_height, p)
    });
    let report = Report {
        baselines: Baselines::measure(&traffic, &aligned.heights),
        replanned_hops: cost::expected_hops(&traffic, &fresh.heights),
        unplanned: &aligned.unplanned,
        idle: &aligned.idle,
    };
    if json {
        return output::json(&report);
    }
    let fresh = ("a new plan, on daemons".to_owned(), report.replanned_hops);
    output::line(report.baselines.table(&[fresh]))
}
