//! Which flows matter enough for a shortcut, among whole hosts.

use laslin_overlay::Id;
use laslin_overlay::limits::DEFAULT_SHORTCUT_THRESHOLD as THRESHOLD;
use laslin_overlay::sim::{Nat, Sim, Stream};

use crate::secs;

/// Five keys a second.
const TYPING: u64 = 5;
const HEAVY: u64 = 100 * THRESHOLD;

/// Hosts 0, 1, ... with rising heights, so that each sees only the two beside it.
fn line(hosts: u32, threshold: u64) -> Sim {
    let mut sim = Sim::new(0);
    for number in 0..hosts {
        let mut setup = sim.setup();
        (setup.id, setup.fraction) = (Id::assigned(number.into()), number);
        setup.shortcut_threshold = threshold;
        sim.spawn_host(setup, None);
    }
    sim.run(secs(60));
    sim.check_fleet().unwrap();
    sim
}

fn send(sim: &mut Sim, streams: impl IntoIterator<Item = (usize, usize, u64)>) {
    let stream = |(from, to, rate)| Stream {
        from,
        to: sim.id(to),
        rate,
    };
    sim.set_streams(streams.into_iter().map(stream).collect());
}

fn shortcuts(sim: &Sim, host: usize) -> Vec<u128> {
    let links = sim.host(host).shortcuts().into_iter();
    links.map(|(_, peer)| peer.id.as_u128()).collect()
}

#[test]
fn typing_takes_the_place_of_a_bypass_within_ten_seconds_and_gives_it_back() {
    let mut sim = line(24, THRESHOLD);
    send(&mut sim, [(0, 23, TYPING)]);
    sim.run(secs(3));
    assert_eq!(shortcuts(&sim, 0), []);
    sim.run(secs(7));
    assert_eq!(sim.path(0, 23), Some(vec![0, 23]));
    sim.run(secs(300));
    assert_eq!(shortcuts(&sim, 0), [23]);
    sim.check_bypasses().unwrap();
    sim.check_lookahead().unwrap();

    send(&mut sim, []);
    sim.run(secs(60));
    assert_eq!(shortcuts(&sim, 0), []);
    assert!(sim.bypasses(0).len() >= 3);
}

#[test]
fn typing_on_a_leaf_earns_a_link_too() {
    let mut sim = line(24, THRESHOLD);
    let (setup, home) = (sim.setup(), sim.add_lan(Nat::Cone));
    let leaf = sim.spawn_host(setup, Some(home));
    sim.run(secs(30));
    send(&mut sim, [(leaf, 3, TYPING)]);
    sim.run(secs(10));
    assert_eq!(shortcuts(&sim, leaf), [3]);
    sim.run(secs(10));
    sim.check_bypasses().unwrap();
}

#[test]
fn a_light_flow_is_not_excused_from_a_chosen_threshold_and_displaces_no_shortcut() {
    let mut strict = line(24, THRESHOLD + 1);
    send(&mut strict, [(0, 23, TYPING)]);
    strict.run(secs(60));
    assert_eq!(shortcuts(&strict, 0), []);

    let mut full = line(24, THRESHOLD);
    let first = (10..14).map(|from| (from, 0, TYPING));
    send(&mut full, first.clone());
    full.run(secs(30));
    send(&mut full, first.chain([(23, 0, 3 * TYPING)]));
    full.run(secs(60));
    assert_eq!(shortcuts(&full, 0), [10, 11, 12, 13]);
}

#[test]
fn a_flow_needs_a_share_of_the_traffic_of_one_end_and_either_will_do() {
    let mut sim = line(24, THRESHOLD);
    // Each of 0, 10 and 20 has a flow with its neighbor that dwarfs the rest.
    let loud = |host| (host, host + 1, 100 * HEAVY);
    let background = [loud(0), loud(10), loud(20)];
    let flows = [(0, 10, HEAVY), (0, 15, HEAVY), (5, 20, HEAVY)];
    send(&mut sim, background.into_iter().chain(flows));
    sim.run(secs(120));
    assert_eq!(shortcuts(&sim, 0), [15]);
    assert_eq!(shortcuts(&sim, 20), [5]);

    // It ceases to matter at the receiver too.
    send(
        &mut sim,
        background.into_iter().chain(flows).chain([loud(15)]),
    );
    sim.run(secs(60));
    assert_eq!(shortcuts(&sim, 0), []);
}
