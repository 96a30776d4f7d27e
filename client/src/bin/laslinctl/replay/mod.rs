//! `replay`: a demand as real messages through real daemons, under several setups.

mod player;
mod schedule;
mod setup;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail};
use laslin_overlay::limits::MAX_SHORTCUTS;
use laslin_planner::demand::{Demand, Details};
use laslin_planner::{cost, solve};
use serde::Serialize;

use crate::output::{self, counted};
use crate::planning::matching::{self, Matching};
use crate::planning::{self, DEFAULT_MAX_HEIGHT, files, progress};
use crate::testnet::MAX_NODES;
use crate::{exit, values};
use setup::{Row, Setup, Stage};

#[derive(clap::Args)]
pub struct Args {
    /// An edge list, a trace or a matrix, with up to 1,000 nodes; - is standard input
    #[arg(default_value = "-")]
    demand: PathBuf,

    /// The setups to compare, each on its own daemons
    #[arg(long, value_name = "SETUPS", value_delimiter = ',')]
    #[arg(default_value = "none,plan,learned,plan+shortcuts")]
    rows: Vec<Setup>,

    /// Take the ids and heights from this plan [default: plan for the demand]
    #[arg(long, value_name = "FILE", conflicts_with = "max_height")]
    plan: Option<PathBuf>,

    /// Plan for, and learn from, this demand; then measure on DEMAND
    #[arg(long, value_name = "FILE")]
    train: Option<PathBuf>,

    /// The daemons' --max-height
    #[arg(long, value_name = "H", default_value_t = DEFAULT_MAX_HEIGHT)]
    #[arg(value_parser = planning::max_height())]
    max_height: u32,

    /// The daemons' --shortcuts, in the rows that have them
    #[arg(long, value_name = "K", default_value_t = 4)]
    #[arg(value_parser = clap::value_parser!(u32).range(..=MAX_SHORTCUTS as i64))]
    shortcuts: u32,

    /// The daemons' --shortcut-threshold. A replay carries 1 MB/s, so 64 stands for the daemons'
    /// own default in a network that carries 64 MB/s
    #[arg(long, value_name = "N", default_value_t = 64)]
    shortcut_threshold: u64,

    /// The longest that traffic plays for learning and shortcuts before it is measured
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = values::duration)]
    warm_up: Duration,

    /// How many rounds are measured; each is 1 MB and lasts a second or more
    #[arg(long, value_name = "N", default_value_t = 5)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=3600))]
    rounds: u32,

    #[command(flatten)]
    matching: Matching,

    #[command(flatten)]
    format: files::Format,
}

#[derive(Serialize)]
struct Report<'a> {
    /// A copy of the last row, for scripts that run a single setup.
    #[serde(flatten)]
    last: Option<&'a Row>,
    rows: &'a [Row],
    nodes: usize,
    chord_hops: f64,
    chord_links: usize,
    reading: Details,
}

pub async fn run(args: Args, json: bool) -> Result<()> {
    let reading = args.format.read(&args.demand)?;
    let stage = prepare(&args, reading.demand)?;
    let nodes = stage.demand.nodes().len();
    let mut rows = Vec::new();
    for &setup in &args.rows {
        output::note(format_args!("{}: starting {nodes} daemons", setup.name()));
        rows.push(stage.run(setup).await?);
    }
    let (chord_hops, chord_links) = cost::chord(&stage.demand.traffic());
    if json {
        output::json(&Report {
            last: rows.last(),
            rows: &rows,
            nodes,
            chord_hops,
            chord_links,
            reading: reading.details,
        })?;
    } else {
        output::line(format_args!(
            "{}\n\nAn ideal Chord, computed: {chord_hops:.2} hops with {} a node.",
            table(&rows),
            counted(chord_links, "link")
        ))?;
    }
    match rows.iter().map(|row| row.failed).sum() {
        0_u64 => Ok(()),
        failed => bail!(
            "{} failed; the machine may be too small for {nodes} daemons",
            counted(failed, "message")
        ),
    }
}

/// Reads the other files, and gives their nodes and those of `demand` one common order of ids.
fn prepare(args: &Args, mut demand: Demand) -> Result<Stage> {
    let plan = args.plan.as_deref().map(files::read_plan).transpose()?;
    let mut training = None;
    if let Some(path) = &args.train {
        let other = args.format.read(path)?.demand;
        training = Some(other.with_nodes_of(&demand).map_err(exit::bad_input)?);
        demand = demand.with_nodes_of(&other).map_err(exit::bad_input)?;
    }
    let (mut planned, mut max_height) = (Vec::new(), args.max_height);
    if let Some(plan) = &plan {
        let by = args.matching.choose(&demand, plan)?;
        let aligned = matching::align(&demand, plan, by)?;
        (demand, planned, max_height) = (aligned.demand, aligned.heights, plan.max_height.max(1));
        if let Some(other) = &mut training {
            *other = other.aligned_by(plan, by).map_err(exit::bad_input)?.demand;
        }
    }
    let nodes = demand.nodes().len();
    if nodes > MAX_NODES {
        return Err(exit::bad_input(format!(
            "a replay starts a daemon for each node, up to {MAX_NODES}, and there are {nodes}; \
             `laslinctl plan` computes the hops without daemons"
        )));
    }
    if plan.is_none() && args.rows.iter().any(|setup| setup.follows_plan()) {
        let traffic = training.as_ref().unwrap_or(&demand).traffic();
        planned = progress::shown("planning", |p| solve::bounded(&traffic, max_height, p)).heights;
    }
    Ok(Stage {
        demand,
        training,
        planned,
        max_height,
        shortcuts: args.shortcuts,
        shortcut_threshold: args.shortcut_threshold,
        warm_up: args.warm_up,
        rounds: args.rounds,
    })
}

fn table(rows: &[Row]) -> String {
    let header = [
        "SETUP",
        "MEAN HOPS",
        "EXPECTED",
        "LINKS A NODE",
        "BYPASSES",
        "BUSIEST NODE",
        "DELIVERED",
        "FAILED",
    ];
    let mut lines = vec![header.map(String::from)];
    lines.extend(rows.iter().map(|row| {
        [
            row.setup.clone(),
            format!("{:.2}", row.mean_hops),
            (row.expected_hops).map_or("-".to_owned(), |hops| format!("{hops:.2}")),
            format!("{:.1}", row.mean_links),
            format!("{:.1}", row.mean_bypasses),
            format!("{:.0}%", row.busiest_share * 100.0),
            row.delivered.to_string(),
            row.failed.to_string(),
        ]
    }));
    output::table(&lines)
}
