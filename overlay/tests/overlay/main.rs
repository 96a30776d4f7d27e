//! The protocol's behavior, in the simulator and against scripted peers.

mod bypasses;
mod dead_ends;
mod duplicates;
mod first_host;
mod flows;
mod healing;
mod hosts;
mod membership;
mod outages;
mod scale;
mod script;
mod shortcuts;
mod slow_lines;
mod strangers;

use std::time::Duration;

use laslin_overlay::sim::{Failure, Setup, Sim};
use laslin_overlay::{Id, Note};

fn secs(count: u64) -> Duration {
    Duration::from_secs(count)
}

fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// Runs a scenario on a fresh overlay for each seed, and names the seed that fails.
fn for_seeds(seeds: u64, nodes: usize, scenario: impl Fn(&mut Sim) -> Result<(), Failure>) {
    for seed in 0..seeds {
        println!("seed {seed}");
        let mut sim = Sim::converged(seed, nodes).unwrap();
        sim.notes.clear();
        scenario(&mut sim).unwrap();
    }
}

/// Lets time pass, with a check every 5 ms: the shortest delay of a message.
fn watch(
    sim: &mut Sim,
    duration: Duration,
    check: impl Fn(&Sim) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let until = sim.now() + duration;
    while sim.now() < until {
        check(sim).inspect_err(|_| println!("at {:?}", sim.now()))?;
        sim.run(millis(5));
    }
    Ok(())
}

fn join(sim: &mut Sim, adjust: impl FnOnce(&mut Setup)) -> usize {
    let mut setup = sim.setup();
    adjust(&mut setup);
    sim.spawn(setup)
}

/// A member other than the bootstrap peer.
fn anyone(sim: &mut Sim) -> usize {
    let mut members = sim.members();
    members.retain(|&host| host != 0);
    members[sim.draw(members.len())]
}

/// Hosts 0, 1, ... with those ids and rising heights, so that each sees only the two beside it.
fn line(nodes: u32) -> Sim {
    let mut sim = Sim::new(0);
    for number in 0..nodes {
        join(&mut sim, |setup| {
            setup.id = Id::assigned(number.into());
            setup.fraction = number;
        });
    }
    sim.converge(secs(10)).unwrap();
    sim.run(secs(5));
    sim.notes.clear();
    sim
}

fn count_notes(sim: &Sim, kind: impl Fn(&Note) -> bool) -> usize {
    sim.notes.iter().filter(|(.., note)| kind(note)).count()
}
