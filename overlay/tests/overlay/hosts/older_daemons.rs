//! Fleets that mix whole hosts with bare nodes, which stand for daemons that know nothing of leaves.

use std::collections::BTreeSet;

use laslin_overlay::host::{Reason, RoleSetting};
use laslin_overlay::sim::{Nat, Sim};

use super::{for_worlds, settle, spawn_behind, spawn_many};
use crate::secs;

/// The pairs that deliver in a fleet of 12, of which the last `private` are behind routers, and of
/// which about `upgraded` in four run whole hosts.
fn delivering(
    seed: u64,
    private: usize,
    upgraded: usize,
    shortcuts: usize,
) -> BTreeSet<(usize, usize)> {
    let mut sim = Sim::new(seed);
    for host in 0..12 {
        let lan = (host >= 12 - private).then(|| sim.add_lan(Nat::Cone));
        let mut setup = sim.setup();
        setup.shortcuts = shortcuts;
        sim.add_host(setup, lan);
        let role = (sim.draw(4) < upgraded).then_some(RoleSetting::Auto);
        sim.set_role(host, role);
    }
    let gap = secs(sim.draw(2) as u64);
    for host in 0..12 {
        sim.start(host);
        sim.run(gap);
    }
    sim.run(secs(120));
    sim.check_loops().unwrap();
    let pairs = (0..12).flat_map(|from| (0..12).map(move |to| (from, to)));
    pairs
        .filter(|&(from, to)| sim.path(from, to).is_some())
        .collect()
}

#[test]
fn a_mixed_fleet_delivers_every_pair_that_older_daemons_alone_deliver() {
    for seed in 0..40 {
        for private in [0, 1, 3] {
            let before = delivering(seed, private, 0, 4);
            assert!(private > 1 || before.len() == 144);
            // Where older daemons cut the line, a bypass can lead to the wrong side of the cut.
            let shortcuts = if before.len() == 144 { 4 } else { 0 };
            for upgraded in 1..=3 {
                let after = delivering(seed, private, upgraded, shortcuts);
                assert!(
                    before.is_subset(&after),
                    "seed {seed}, {private} private, {upgraded} in 4"
                );
            }
        }
    }
}

/// Older daemons behind different routers cut the line, and which pairs then deliver depends on timing.
#[test]
fn each_upgrade_helps_a_fleet_whose_line_is_cut_in_many_places() {
    let total = |upgraded| {
        (0..20)
            .map(|seed| delivering(seed, 6, upgraded, 4).len())
            .sum()
    };
    let totals: [usize; 5] = [0, 1, 2, 3, 4].map(total);
    println!("{totals:?}");
    assert!(totals.is_sorted() && totals[4] == 20 * 144);
}

#[test]
fn a_leaf_becomes_a_member_when_an_older_daemon_joins_beside_it() {
    for_worlds(20, |sim| {
        spawn_many(sim, 4, None);
        let leaf = spawn_behind(sim, Nat::Cone);
        settle(sim)?;
        let mut setup = sim.setup();
        setup.id = laslin_overlay::Id::assigned(sim.id(leaf).as_u128() as u64 + 1);
        sim.spawn(setup);
        sim.converge_fleet(secs(5))?;
        assert_eq!(sim.host(leaf).reason(), Reason::OlderDaemon);
        Ok(())
    });
}

#[test]
fn an_older_daemon_can_bootstrap_through_a_leaf() {
    for_worlds(10, |sim| {
        spawn_many(sim, 4, None);
        let leaf = spawn_behind(sim, Nat::Cone);
        settle(sim)?;
        let mut setup = sim.setup();
        setup.bootstrap = vec![leaf];
        let older = sim.add_host(setup, sim.hosts()[leaf].lan());
        sim.set_role(older, None);
        sim.start(older);
        sim.converge_fleet(secs(8)).map(drop)
    });
}
