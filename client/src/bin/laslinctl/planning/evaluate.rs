//! `evaluate`: the paper's experiments, as tables, CSV and plots.

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use laslin_planner::demand::Demand;
use laslin_planner::experiments::{ALGORITHMS, Noise, Outcome, Setup, highlights, plots};
use serde_json::json;

use super::{files, generate, progress};
use crate::{exit, output};

/// Each trial solves 14 demands exactly, which past this size takes minutes.
const MAX_NODES: u32 = 512;
const MAX_SHAPES: usize = 100;

#[derive(clap::Args)]
pub struct Args {
    /// A demand to use in place of Pareto matrices; - is standard input
    #[arg(conflicts_with_all = ["alpha", "nodes"])]
    demand: Option<PathBuf>,

    /// An earlier demand, from which stale noise on DEMAND takes its weights
    #[arg(long, value_name = "FILE", requires = "demand")]
    stale_from: Option<PathBuf>,

    /// The directory for the CSV files and plots
    #[arg(long, short, value_name = "DIR", default_value = "evaluation")]
    output: PathBuf,

    /// The Pareto shapes
    #[arg(long, value_delimiter = ',', value_parser = generate::alpha)]
    #[arg(default_value = "0.2,0.4,0.6,0.8,1,1.2,1.4,1.6,1.8,2")]
    alpha: Vec<f64>,

    /// The nodes of a Pareto matrix; up to 512
    #[arg(long, short, value_name = "N", default_value_t = 64)]
    #[arg(value_parser = clap::value_parser!(u32).range(2..=i64::from(MAX_NODES)))]
    nodes: u32,

    /// Matrices for each shape, or draws of noise on DEMAND; up to 10,000
    #[arg(long, value_name = "N", default_value_t = 30)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=10_000))]
    trials: u32,

    /// The bound of bOPT
    #[arg(long, value_name = "H", default_value_t = 6, value_parser = super::max_height())]
    max_height: u32,

    /// The same seed gives the same results
    #[arg(long, default_value_t = 1)]
    seed: u64,

    #[command(flatten)]
    format: files::Format,
}

pub fn run(args: &Args, json: bool) -> Result<()> {
    let read = |path: Option<&Path>| path.map(|path| args.format.read(path)).transpose();
    let (demand, reading) = read(args.demand.as_deref())?
        .map(|r| (r.demand, r.details))
        .unzip();
    let earlier = read(args.stale_from.as_deref())?.map(|reading| reading.demand);
    let outcomes = experiment(args, demand, earlier)?;
    let mut results = plots::draw(&outcomes)?;
    results.push(("costs.csv", costs_csv(&outcomes)?));
    results.push(("degrees.csv", degrees_csv(&outcomes)?));
    for (name, content) in &results {
        files::write(&args.output.join(name), content)?;
    }
    if json {
        output::json(&json!({"algorithms": ALGORITHMS, "results": outcomes, "reading": reading}))?;
    } else {
        output::line(tables(&outcomes).join("\n\n"))?;
    }
    let names: Vec<&str> = results.iter().map(|(name, _)| *name).collect();
    let dir = args.output.display();
    output::note(format_args!("wrote {} to {dir}", names.join(", ")));
    Ok(())
}

fn experiment(
    args: &Args,
    demand: Option<Demand>,
    earlier: Option<Demand>,
) -> Result<Vec<Outcome>> {
    let mut shapes = args.alpha.clone();
    shapes.sort_by(f64::total_cmp);
    shapes.dedup();
    if shapes.len() > MAX_SHAPES {
        return Err(exit::bad_input(format!(
            "--alpha takes up to {MAX_SHAPES} shapes"
        )));
    }
    match (&demand, &earlier) {
        (Some(demand), Some(_)) if demand.nodes().len() > MAX_NODES as usize => {
            let problem = format!("--stale-from takes a demand of up to {MAX_NODES} nodes");
            return Err(exit::bad_input(problem));
        }
        (Some(_), None) => output::note("stale noise is left out; --stale-from adds it"),
        _ => {}
    }
    fs::create_dir_all(&args.output)
        .with_context(|| format!("cannot create {}", args.output.display()))?;

    let runs = if demand.is_some() { 1 } else { shapes.len() };
    let bar = progress::bar("evaluating", runs as u64 * u64::from(args.trials));
    let setup = Setup {
        max_height: args.max_height,
        trials: args.trials,
        seed: args.seed,
        trial_done: &|| bar.inc(1),
    };
    Ok(match &demand {
        Some(demand) => vec![setup.given(demand, earlier.as_ref())],
        None => shapes
            .iter()
            .map(|&a| setup.pareto(args.nodes, a))
            .collect(),
    })
}

fn alpha(outcome: &Outcome) -> String {
    outcome
        .alpha
        .map_or(String::new(), |alpha| alpha.to_string())
}

fn tables(outcomes: &[Outcome]) -> Vec<String> {
    let clean = outcomes.iter().map(|o| (alpha(o), o.costs[0].hops));
    let corner = if outcomes[0].alpha.is_some() {
        "alpha"
    } else {
        ""
    };
    let mut tables = vec![table("Mean hops with perfect predictions", corner, clean)];
    for outcome in highlights(outcomes) {
        let demand = outcome.title();
        for noise in [Noise::Stale, Noise::Adversarial] {
            if outcome.under(noise).next().is_some() {
                let title = format!("Mean hops under {noise} noise: {demand}");
                let rows = outcome.under(noise).map(|c| (c.level.to_string(), c.hops));
                tables.push(table(&title, "noise", rows));
            }
        }
        let degrees = outcome.degrees.each_ref();
        let rows = [
            ("mean".to_owned(), degrees.map(|degrees| degrees.mean)),
            ("most".to_owned(), degrees.map(|degrees| degrees.mean_max)),
        ];
        tables.push(table(
            &format!("Links a node: {demand}"),
            "",
            rows.into_iter(),
        ));
    }
    tables
}

fn table(title: &str, corner: &str, rows: impl Iterator<Item = (String, [f64; 5])>) -> String {
    let line = |first: String, [a, b, c, d, e]: [String; 5]| [first, a, b, c, d, e];
    let mut lines = vec![line(corner.to_owned(), ALGORITHMS.map(String::from))];
    lines.extend(rows.map(|(name, values)| line(name, values.map(|value| format!("{value:.3}")))));
    format!("{title}\n{}", output::table(&lines))
}

fn costs_csv(outcomes: &[Outcome]) -> Result<String> {
    let mut csv = String::from("alpha,noise,level,algorithm,mean_hops,standard_error\n");
    for outcome in outcomes {
        for costs in &outcome.costs {
            let case = format!("{},{},{}", alpha(outcome), costs.noise, costs.level);
            for ((name, hops), error) in ALGORITHMS.iter().zip(costs.hops).zip(costs.errors) {
                writeln!(csv, "{case},{name},{hops:.6},{error:.6}")?;
            }
        }
    }
    Ok(csv)
}

fn degrees_csv(outcomes: &[Outcome]) -> Result<String> {
    let mut csv = String::from("alpha,algorithm,degree,share_at_most\n");
    for outcome in outcomes {
        for (name, degrees) in ALGORITHMS.iter().zip(&outcome.degrees) {
            for (degree, share) in degrees.at_most.iter().enumerate().skip(1) {
                writeln!(csv, "{},{name},{degree},{share:.6}", alpha(outcome))?;
            }
        }
    }
    Ok(csv)
}
