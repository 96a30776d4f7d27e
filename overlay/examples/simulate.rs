//! The long runs of the simulator. `docs/testing.md` explains them.

use std::process::ExitCode;
use std::time::Duration;

use laslin_overlay::limits::MAX_SHORTCUTS;
use laslin_overlay::sim::{
    Failure, Sim, Upheaval, figures, mixed_faults, mixed_faults_behind_nat,
    mixed_faults_on_slow_lines,
};

const SLOTS: u64 = MAX_SHORTCUTS as u64;
const COMMAND: &str = "cargo run --release -p laslin-overlay --example simulate --";
const USAGE: &str = "
  faults NODES SHORTCUTS SEEDS [FIRST]   mixed faults, for SEEDS seeds from FIRST (default 0)
  trace NODES SHORTCUTS SEED             one of those runs, with every event on standard error
  slow-faults, slow-trace                the same two, on slow lines whose silent links come back
  nat-faults, nat-trace                  the same two, with the PERCENT behind NAT for SHORTCUTS
  events NODES SEEDS                      the time to repair after each large event
  scale NODES...                         costs with equal predictions
  hostile NODES                          costs with hostile predictions
NODES is from 4 to 1000000, SHORTCUTS (a node's slots) from 0 to 64, PERCENT from 0 to 100, and
SEEDS at least 1.";

/// The network that mixed faults are played on.
#[derive(Clone, Copy)]
enum World {
    Fast,
    Slow,
    Nat,
}

impl World {
    /// Takes the prefix that names a world off `faults` or `trace`.
    fn split(command: &str) -> (Self, &str) {
        match command.split_once('-') {
            Some(("slow", rest @ ("faults" | "trace"))) => (Self::Slow, rest),
            Some(("nat", rest @ ("faults" | "trace"))) => (Self::Nat, rest),
            _ => (Self::Fast, command),
        }
    }

    fn prefix(self) -> String {
        match self {
            Self::Fast => String::new(),
            Self::Slow => "slow-".into(),
            Self::Nat => "nat-".into(),
        }
    }

    /// Whether the number after NODES is in range: a percentage behind NAT, and otherwise the slots.
    fn allows(self, setting: u64) -> bool {
        setting
            <= if matches!(self, Self::Nat) {
                100
            } else {
                SLOTS
            }
    }

    fn play(self, sim: &mut Sim, nodes: usize, setting: usize) -> Result<Duration, Failure> {
        match self {
            Self::Fast => mixed_faults(sim, nodes, setting),
            Self::Slow => mixed_faults_on_slow_lines(sim, nodes, setting),
            Self::Nat => mixed_faults_behind_nat(sim, nodes, setting),
        }
    }
}

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let numbers: Result<Vec<u64>, _> = arguments.iter().skip(1).map(|text| text.parse()).collect();
    let numbers = numbers.unwrap_or_default();
    let size = |nodes: &u64| (4..=1_000_000).contains(nodes);
    let command = arguments
        .first()
        .filter(|_| numbers.first().is_some_and(size));
    let (world, command) = command.map(|command| World::split(command)).unzip();
    let world = world.unwrap_or(World::Fast);
    let outcome = match (command, numbers.as_slice()) {
        (Some("faults"), &[nodes, setting, seeds @ 1..=u64::MAX]) if world.allows(setting) => {
            faults(world, nodes, setting, 0, seeds, false)
        }
        (Some("faults"), &[nodes, setting, seeds @ 1..=u64::MAX, first])
            if world.allows(setting) =>
        {
            faults(world, nodes, setting, first, seeds, false)
        }
        (Some("trace"), &[nodes, setting, seed]) if world.allows(setting) => {
            faults(world, nodes, setting, seed, 1, true)
        }
        (Some("events"), &[nodes, seeds @ 1..=u64::MAX]) => events(nodes, seeds),
        (Some("scale"), sizes) if sizes.iter().all(size) => scale(sizes),
        (Some("hostile"), &[nodes]) => hostile(nodes),
        _ => {
            eprintln!("usage: {COMMAND} COMMAND{USAGE}");
            return ExitCode::from(2);
        }
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(message) => {
            eprintln!("{message}");
            ExitCode::FAILURE
        }
    }
}

fn faults(
    world: World,
    nodes: u64,
    setting: u64,
    first: u64,
    seeds: u64,
    verbose: bool,
) -> Result<(), String> {
    let mut times = Vec::new();
    for seed in (0..seeds).map(|offset| first.wrapping_add(offset)) {
        let mut sim = Sim::new(seed);
        sim.verbose = verbose;
        match world.play(&mut sim, nodes as usize, setting as usize) {
            Ok(time) => times.push(time),
            Err(failure) => {
                let prefix = world.prefix();
                println!("{failure}\n  replay: {COMMAND} {prefix}trace {nodes} {setting} {seed}")
            }
        }
    }
    let passed = times.len() as u64;
    if passed > 0 {
        println!("{passed} seeds converged, median / worst {}", spread(times));
    }
    match seeds - passed {
        0 => Ok(()),
        failed => Err(format!("{failed} seeds failed")),
    }
}

fn events(nodes: u64, seeds: u64) -> Result<(), String> {
    println!("| Event | {nodes} nodes, median / worst of {seeds} |\n|---|---|");
    for upheaval in Upheaval::ALL {
        let play = |seed| {
            let time = upheaval.play(seed, nodes as usize);
            time.map_err(|failure| format!("{upheaval}, seed {seed}: {failure}"))
        };
        let times = (0..seeds).map(play).collect::<Result<_, _>>()?;
        println!("| {upheaval} | {} |", spread(times));
    }
    Ok(())
}

fn spread(mut times: Vec<Duration>) -> String {
    times.sort();
    let [median, worst] = [times.len() / 2, times.len() - 1].map(|at| times[at].as_secs_f64());
    format!("{median:.1} / {worst:.1} s")
}

fn scale(sizes: &[u64]) -> Result<(), String> {
    heading("Nodes");
    (sizes.iter()).try_for_each(|&nodes| row(&nodes.to_string(), nodes, |_| 1))
}

fn hostile(nodes: u64) -> Result<(), String> {
    heading("Predictions");
    row("All 7", nodes, |_| 7)?;
    row("Rising", nodes, |place| 1 + (place * 7.0) as i64)?;
    row("Falling", nodes, |place| 7 - (place * 7.0) as i64)?;
    row("A valley", nodes, |place| {
        1 + ((place - 0.5).abs() * 14.0) as i64
    })?;
    row("Far out of range", nodes, |place| {
        ((place - 0.5) * 1e18) as i64
    })
}

fn heading(first: &str) {
    println!(
        "| {first} | Messages a join | Mean path | Mean degree | Largest degree \
         | Idle messages/s, mean | Idle messages/s, busiest | Idle timers/s |\n{}|",
        "|---".repeat(8)
    );
}

fn row(name: &str, nodes: u64, predict: fn(f64) -> i64) -> Result<(), String> {
    let named = |failure: Failure| format!("{name}: {failure}");
    let it = figures(0, nodes as usize, predict).map_err(named)?;
    println!(
        "| {name} | {:.0} | {:.1} | {:.2} | {} | {:.2} | {:.0} | {:.2} |",
        it.messages_per_join,
        it.mean_path,
        it.mean_degree,
        it.largest_degree,
        it.idle_messages,
        it.busiest_idle_messages,
        it.idle_wakeups
    );
    Ok(())
}
