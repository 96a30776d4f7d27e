//! `plan`: heights for a demand.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::Result;
use laslin_planner::demand::Demand;
use laslin_planner::plan::Plan;
use laslin_planner::{cost, place, solve};

use super::baselines::Baselines;
use super::{DEFAULT_MAX_HEIGHT, files, progress};
use crate::exit;
use crate::output::{self, Escaped};

#[derive(clap::Args)]
pub struct Args {
    /// A table, a matrix, a flow log, metrics or JSON, perhaps gzipped; - is standard input
    #[arg(default_value = "-")]
    demand: PathBuf,

    /// Write the plan here [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,

    /// The greatest height, as the daemons' --max-height
    #[arg(long, value_name = "H", default_value_t = DEFAULT_MAX_HEIGHT)]
    #[arg(value_parser = super::max_height())]
    max_height: u32,

    /// Allow heights of any size; a node may then get very many links
    #[arg(long, conflicts_with = "max_height")]
    unbounded: bool,

    /// Choose the ids too, so that nodes that talk stand close; up to 4,096 nodes
    #[arg(long)]
    place: bool,

    #[command(flatten)]
    format: files::Format,
}

pub fn run(args: &Args, json: bool) -> Result<()> {
    let file = args
        .output
        .as_deref()
        .filter(|&path| path != Path::new("-"));
    if let Some(file) = file {
        check_output(file, &args.demand)?;
    }
    let reading = args.format.read(&args.demand)?;
    let mut demand = reading.demand;
    let mut more = Vec::new();
    if args.place {
        let before = cost::uniform_hops(&demand.traffic());
        more.push(("UNIFORM with the ids as they were".to_owned(), before));
        demand = placed(&demand, args)?;
    }
    let traffic = demand.traffic();
    let solution = progress::shown("planning", |progress| match args.unbounded {
        true => solve::unbounded(&traffic, progress),
        false => solve::bounded(&traffic, args.max_height, progress),
    });
    let tallest = solution.heights.iter().copied().max().unwrap_or(1);
    let bound = if args.unbounded {
        tallest
    } else {
        args.max_height
    };
    let plan = demand.plan(&solution, bound);
    let text = match json {
        true => plan.to_json_with("reading", &serde_json::to_value(reading.details)?),
        false => plan.to_json(),
    };

    if let Some(file) = file {
        files::write(file, &text)?;
    }
    let plan_is_printed = json || file.is_none();
    if plan_is_printed {
        output::bytes(text.as_bytes())?;
    }
    let table = Baselines::measure(&traffic, &solution.heights).table(&more);
    let links = cost::degrees(&solution.heights).into_iter().max();
    let summary = format!("{table}\n\n{}", advice(&plan, links.unwrap_or(0), file));
    if plan_is_printed {
        // The plan has been printed, so a closed standard error is not a failure.
        let _ = writeln!(io::stderr(), "{summary}");
        return Ok(());
    }
    output::line(summary)
}

/// Refuses, before the long work, an output that cannot be written or that would destroy the input.
fn check_output(file: &Path, demand: &Path) -> Result<()> {
    let problem = match (fs::canonicalize(file), fs::canonicalize(demand)) {
        (Ok(file), Ok(demand)) if file == demand => "it is the demand; choose another name",
        _ if file.is_dir() => "it is a directory; name a file",
        _ if !std::path::absolute(file)?
            .parent()
            .is_some_and(Path::is_dir) =>
        {
            "its directory does not exist; create it"
        }
        _ => return Ok(()),
    };
    let file = file.display();
    Err(exit::bad_input(format!("cannot write {file}: {problem}")))
}

fn placed(demand: &Demand, args: &Args) -> Result<Demand> {
    let nodes = demand.nodes().len();
    if nodes > place::MAX_NODES {
        return Err(exit::bad_input(format!(
            "--place takes up to {} nodes, and the demand has {nodes}; plan without it",
            place::MAX_NODES
        )));
    }
    let bound = match args.unbounded {
        true => 2 * nodes.ilog2(),
        false => args.max_height,
    };
    let traffic = demand.traffic();
    let places = progress::shown("placing", |p| place::places(&traffic, bound, p));
    Ok(demand.placed(&places))
}

fn advice(plan: &Plan, most_links: usize, file: Option<&Path>) -> String {
    let (nodes, bound) = (plan.nodes.len(), plan.max_height);
    let quality = match plan.exact {
        true => "the exact optimum",
        false => "a heuristic's best, since the exact solver would take too long",
    };
    let file = file.map_or("PLAN.json".into(), |file| {
        Escaped::line(file.as_os_str().as_encoded_bytes()).to_string()
    });
    let flag = match bound > DEFAULT_MAX_HEIGHT {
        true => format!(" --max-height {bound}"),
        false => String::new(),
    };
    let keeps_ids = (plan.nodes.iter()).all(|node| node.label.parse() == Ok(node.id));
    let id = match keeps_ids {
        true if plan.nodes.iter().all(|node| node.id.is_derived()) => "",
        _ => " --id ID",
    };
    let whose = if keeps_ids {
        ""
    } else {
        ", with the id that the plan gives its label"
    };
    format!(
        "The heights, up to {bound} for {nodes} nodes, are {quality}.\n\
         They give the best linked node {}.\n\
         Start each daemon like this{whose}:\n  laslind{id} --prediction {file}{flag}\n\
         Or try the plan on this machine:\n  laslinctl testnet --plan {file}",
        output::counted(most_links, "link")
    )
}
