//! Whole hosts, in public and behind routers.

mod attaching;
mod direct;
mod duplicates;
mod limits;
mod older_daemons;
mod outages;
mod roles;

use laslin_overlay::host::{Note, Role};
use laslin_overlay::sim::{Failure, Lan, Nat, Sim, Stream};

use crate::secs;

/// Runs a scenario in an empty world for each seed, and names the seed that fails. With `TRACE_SEED` set
/// to that seed, it prints every event of that run.
fn for_worlds(seeds: u64, scenario: impl Fn(&mut Sim) -> Result<(), Failure>) {
    for seed in 0..seeds {
        println!("seed {seed}");
        scenario(&mut world(seed)).unwrap();
    }
}

fn world(seed: u64) -> Sim {
    let mut sim = Sim::new(seed);
    sim.verbose = std::env::var("TRACE_SEED").is_ok_and(|traced| traced == seed.to_string());
    sim
}

/// Starts a host that bootstraps from host 0.
fn spawn(sim: &mut Sim, lan: Option<Lan>) -> usize {
    let setup = sim.setup();
    sim.spawn_host(setup, lan)
}

fn spawn_many(sim: &mut Sim, count: usize, lan: Option<Lan>) -> Vec<usize> {
    (0..count).map(|_| spawn(sim, lan)).collect()
}

/// Starts a host behind a router of its own.
fn spawn_behind(sim: &mut Sim, nat: Nat) -> usize {
    let lan = sim.add_lan(nat);
    spawn(sim, Some(lan))
}

/// Waits until the fleet is right and at rest, and forgets the notes so far.
fn settle(sim: &mut Sim) -> Result<(), Failure> {
    sim.converge_fleet(secs(15))?;
    sim.run(secs(10));
    sim.notes.clear();
    sim.host_notes.clear();
    sim.check_fleet()
}

fn role_changes(sim: &Sim) -> Vec<(usize, Role)> {
    let changes = sim
        .host_notes
        .iter()
        .filter_map(|(_, host, note)| match note {
            Note::RoleChanged(role, _) => Some((*host, *role)),
            _ => None,
        });
    changes.collect()
}

/// Replaces the streams with one of `rate` bytes a second for each pair, and its acknowledgments.
fn talk(sim: &mut Sim, pairs: &[(usize, usize)], rate: u64) {
    let both_ways = |&(a, b): &(usize, usize)| {
        [(a, b, rate), (b, a, rate / 50)].map(|(from, to, rate)| Stream {
            from,
            to: sim.id(to),
            rate,
        })
    };
    let streams = pairs.iter().flat_map(both_ways).collect();
    sim.set_streams(streams);
}

/// Each of these hosts can send to each other.
fn connected(sim: &Sim, hosts: &[usize]) -> Result<(), Failure> {
    for &from in hosts {
        if let Some(&to) = hosts.iter().find(|&&to| sim.path(from, to).is_none()) {
            return Err(Failure::Path(from, to, None));
        }
    }
    Ok(())
}

/// The two hosts send to each other in one hop.
fn direct(sim: &Sim, a: usize, b: usize) -> Result<(), Failure> {
    for (from, to) in [(a, b), (b, a)] {
        let path = sim.path(from, to);
        if path.as_ref().is_none_or(|path| path.len() != 2) {
            return Err(Failure::Path(from, to, path));
        }
    }
    Ok(())
}
