//! Lines that go down and come back.

use laslin_overlay::Note;
use laslin_overlay::sim::{Failure, Sim};

use crate::{anyone, count_notes, for_seeds, line, secs};

const OUTAGES: [u64; 6] = [4, 8, 21, 90, 600, 1800];

/// Cuts `apart` off, and checks the rate of dials meanwhile and the time to an exact overlay afterward.
fn outage(sim: &mut Sim, apart: &[usize], seconds: u64) -> Result<(), Failure> {
    let dials =
        |sim: &Sim| -> Vec<u64> { sim.hosts().iter().map(|host| host.counts().dials).collect() };
    let before = dials(sim);
    sim.partition(apart);
    sim.run(secs(seconds));
    for (after, before) in dials(sim).into_iter().zip(before) {
        assert!(
            after - before < 30 + 4 * seconds,
            "{} dials in {seconds} s",
            after - before
        );
    }
    sim.partition(&[]);
    let time = sim.converge(secs(60))?;
    assert!(time <= secs(5), "{time:?} after an outage of {seconds} s");
    Ok(())
}

#[test]
fn an_isolated_node_is_back_within_seconds_of_its_line() {
    for (seconds, nodes) in OUTAGES
        .into_iter()
        .flat_map(|seconds| [(seconds, 2), (seconds, 12)])
    {
        for_seeds(8, nodes, |sim| {
            let host = sim.draw(nodes);
            outage(sim, &[host], seconds)
        });
    }
}

#[test]
fn the_parts_of_a_split_meet_within_seconds_even_with_no_bootstrap_peer() {
    for seconds in OUTAGES {
        for_seeds(8, 13, |sim| {
            sim.run(secs(60));
            sim.kill(0);
            sim.run(secs(10));
            outage(sim, &[1, 2, 3, 4], seconds)
        });
    }
}

#[test]
fn a_link_that_resumes_needs_no_dial_and_is_not_blamed() {
    for (nodes, seconds) in [(2, 5), (2, 300), (6, 5), (6, 300)] {
        let mut sim = line(nodes);
        sim.resumes_links = true;
        (0..nodes as usize).for_each(|host| sim.set_dialable(host, false));
        sim.run(secs(5));
        sim.partition(&[0]);
        sim.run(secs(seconds));
        sim.partition(&[]);
        sim.converge(secs(4)).unwrap();
        sim.run(secs(30));
        sim.check_exact().unwrap();
        assert_eq!(
            count_notes(&sim, |note| matches!(note, Note::Misbehaved { .. })),
            0
        );
    }
}

#[test]
fn a_frozen_node_whose_links_resume_is_exact_again() {
    for_seeds(20, 16, |sim| {
        sim.resumes_links = true;
        let host = anyone(sim);
        sim.freeze(host);
        sim.run(secs(20));
        sim.thaw(host);
        sim.converge(secs(3))?;
        sim.run(secs(20));
        sim.check_exact()
    });
}
