//! Bypasses, the look-ahead, and probes that take the short routes.

use laslin_overlay::Id;
use laslin_overlay::host::{Note, RoleSetting, Table};
use laslin_overlay::sim::{Nat, Region, Sim, mixed_faults_with_bypasses};

use crate::{anyone, millis, secs};

fn changes(sim: &Sim) -> usize {
    let is_change = |note: &Note| matches!(note, Note::BypassOpened(_) | Note::BypassClosed(_));
    sim.host_notes
        .iter()
        .filter(|(.., it)| is_change(it))
        .count()
}

fn check(sim: &Sim) {
    sim.check_exact().unwrap();
    sim.check_bypasses().unwrap();
    sim.check_lookahead().unwrap();
}

#[test]
fn a_thousand_nodes_have_short_paths_and_no_hub_not_even_for_probes() {
    let it = Sim::grown(0, 1000, 4, &[])
        .unwrap()
        .route_figures()
        .unwrap();
    assert!(it.mean_path <= 6.2 && it.mean_links <= 8.0, "{it:?}");
    assert!(it.busiest_share < 0.06, "{it:?}");
    // Along the line the tallest node sends 30 a second.
    assert!(it.busiest_idle_messages < 6.0, "{it:?}");
}

#[test]
fn bypasses_are_near_so_paths_across_regions_take_little_more_than_twice_the_direct_time() {
    for seed in 0..3 {
        let mut sim = Sim::grown(seed, 100, 4, &Region::ALL).unwrap();
        check(&sim);
        let it = sim.route_figures().unwrap();
        assert!(it.stretch.unwrap() <= 2.4, "seed {seed}: {it:?}");
    }
}

#[test]
fn with_no_slots_the_links_and_routes_are_the_papers() {
    let mut sim = Sim::grown(0, 64, 0, &[]).unwrap();
    check(&sim);
    sim.check_paths().unwrap();
    assert_eq!(sim.route_figures().unwrap().mean_bypasses, 0.0);
}

#[test]
fn a_fleet_at_rest_of_any_size_opens_and_closes_no_bypass_in_an_hour() {
    for (seed, nodes) in (0..).zip([2, 3, 4, 5, 6, 7, 8, 9, 12, 20, 100]) {
        let mut sim = Sim::grown(seed, nodes, 4, &[]).unwrap();
        let home = sim.add_lan(Nat::Cone);
        let setup = sim.setup();
        sim.spawn_host(setup, Some(home));
        sim.run(secs(120));
        sim.host_notes.clear();
        sim.run(secs(3600));
        assert_eq!(changes(&sim), 0, "{nodes} nodes");
        check(&sim);
    }
}

#[test]
fn a_newcomer_to_a_full_fleet_gets_bypasses_and_a_crash_is_made_good() {
    let mut sim = Sim::grown(1, 60, 4, &[]).unwrap();
    for _ in 0..20 {
        let setup = sim.setup();
        let newcomer = sim.spawn_host(setup, None);
        sim.run(secs(30));
        assert!(sim.bypasses(newcomer).len() >= 3);
        let victim = anyone(&mut sim);
        sim.crash(victim);
        sim.run(secs(30));
        check(&sim);
    }
    let members = sim.members();
    let all: usize = members.iter().map(|&host| sim.bypasses(host).len()).sum();
    assert!(all >= members.len() * 7 / 2, "{all} bypasses");
}

#[test]
fn leaves_fill_their_slots_without_taking_the_members_and_their_paths_shorten() {
    let hops = |slots| {
        let mut sim = Sim::grown(2, 100, 4, &[]).unwrap();
        let of_members = |sim: &Sim| Vec::from_iter((0..100).map(|host| sim.bypasses(host)));
        sim.run(secs(120));
        let (before, home) = (of_members(&sim), sim.add_lan(Nat::Cone));
        for _ in 0..20 {
            let mut setup = sim.setup();
            setup.shortcuts = slots;
            sim.spawn_host(setup, Some(home));
        }
        sim.run(secs(30));
        sim.check_fleet().unwrap();
        check(&sim);
        assert_eq!(of_members(&sim), before);
        assert!((100..120).all(|leaf| sim.bypasses(leaf).len() == slots));
        let pairs = (100..120).flat_map(|leaf| (0..100).map(move |member| (leaf, member)));
        let hops = pairs.map(|(leaf, member)| sim.path(leaf, member).unwrap().len() - 1);
        hops.sum::<usize>() as f64 / 2000.0
    };
    let (without, with) = (hops(0), hops(4));
    assert!(with < 0.85 * without, "{with} hops against {without}");
}

/// Released daemons, hosts with and without slots, leaves and liars, with dense ids so that distances tie.
fn motley_fleet(seed: u64) -> Sim {
    let mut sim = Sim::new(seed);
    let home = sim.add_lan(Nat::Symmetric);
    let older = [0, 1, 3][sim.draw(3)];
    for host in 0..30 {
        let mut setup = sim.setup();
        setup.id = Id::assigned(host as u64 * 37 % 61);
        setup.shortcuts = [0, 2, 4, 4][sim.draw(4)];
        let kind = if host == 0 { 9 } else { sim.draw(10) };
        sim.add_host(setup, (kind == 3 || kind == 4).then_some(home));
        match kind {
            _ if kind < older => sim.set_role(host, None),
            5 => sim.set_role(host, Some(RoleSetting::Leaf)),
            6 | 7 => {
                let ids = Vec::from_iter((0..40).map(|_| Id::assigned(sim.draw(64) as u64)));
                sim.set_false_links(host, &ids);
            }
            _ => {}
        }
        sim.start(host);
    }
    sim
}

/// The simulator also fails the test if a released daemon is sent anything new.
#[test]
fn no_packet_loops_on_any_mix_of_stale_tables_leaves_liars_and_released_daemons() {
    let mut longest = 0;
    for seed in 0..30 {
        let mut sim = motley_fleet(seed);
        let mut history: Vec<Vec<Table>> = Vec::new();
        for _ in 0..60 {
            let host = 1 + sim.draw(29);
            match sim.draw(6) {
                0 => sim.crash(host),
                1 => sim.leave(host),
                2 => {
                    let prediction = sim.draw(7) as i64;
                    sim.predict(host, prediction);
                }
                _ => (0..30).for_each(|host| sim.start(host)),
            }
            let pause = millis(sim.draw(2000) as u64);
            sim.run(pause);
            history.push(sim.tables());
        }
        for _ in 0..30 {
            let tables = Vec::from_iter((0..30).map(|host| &history[sim.draw(60)][host]));
            for (from, to) in (0..30).flat_map(|from| (0..64).map(move |to| (from, to))) {
                let path = sim.path_by(&tables, from, Id::assigned(to));
                let path = path.unwrap_or_else(|| panic!("seed {seed}: {from} to {to} loops"));
                longest = longest.max(path.len());
            }
        }
    }
    assert!(longest > 6, "the packets went nowhere");
}

#[test]
fn mixed_faults_end_in_the_exact_overlay_with_sound_bypasses() {
    for seed in 0..24 {
        let outcome = mixed_faults_with_bypasses(&mut Sim::new(seed), 24, 4);
        outcome.unwrap_or_else(|failure| panic!("seed {seed}: {failure}"));
    }
}

#[test]
fn a_line_that_is_cut_heals_although_bypasses_lead_over_the_cut() {
    for seed in 0..10 {
        let mut sim = Sim::grown(seed, 90, 4, &[]).unwrap();
        for &host in &sim.members()[30..60] {
            sim.crash(host);
        }
        let healed = sim.converge(secs(10));
        healed.unwrap_or_else(|failure| panic!("seed {seed}: {failure}"));
    }
}
