//! One id has one holder, leaf or member.

use laslin_overlay::Stop;
use laslin_overlay::sim::Nat;

use super::{for_worlds, settle, spawn, spawn_behind, spawn_many};
use crate::{secs, watch};

#[test]
fn a_newcomer_with_a_held_id_stops_and_the_holder_misses_nothing() {
    for private in [[false, false], [false, true], [true, false], [true, true]] {
        println!("holder and newcomer behind NAT: {private:?}");
        for_worlds(20, |sim| {
            spawn_many(sim, 5, None);
            let lans = private.map(|private| private.then(|| sim.add_lan(Nat::Cone)));
            let holder = spawn(sim, lans[0]);
            settle(sim)?;
            let twin = sim.spawn_host(sim.hosts()[holder].setup().clone(), lans[1]);
            watch(sim, secs(10), |sim| {
                super::connected(sim, &[0, 1, 2, 3, 4, holder])
            })?;
            let holder = sim.host(holder).me().clone();
            assert_eq!(
                sim.hosts()[twin].stop(),
                Some(&Stop::DuplicateId { holder })
            );
            sim.check_fleet()
        });
    }
}

#[test]
fn of_two_holders_that_a_partition_kept_apart_one_stops() {
    for private in [[false, true], [true, true]] {
        for_worlds(20, |sim| {
            spawn_many(sim, 6, None);
            settle(sim)?;
            let lans = private.map(|private| private.then(|| sim.add_lan(Nat::Cone)));
            let mut setup = sim.setup();
            let first = sim.add_host(setup.clone(), lans[0]);
            setup.bootstrap = vec![5];
            let second = sim.add_host(setup, lans[1]);
            sim.partition(&[3, 4, 5, second]);
            sim.run(secs(10));
            sim.start(first);
            sim.start(second);
            settle(sim)?;
            sim.partition(&[]);
            sim.converge_fleet(secs(30))?;
            sim.run(secs(30));
            assert_eq!(sim.awake().len(), 7);
            sim.check_fleet()
        });
    }
}

#[test]
fn a_leaf_that_restarts_is_no_duplicate() {
    for_worlds(30, |sim| {
        spawn_many(sim, 5, None);
        let leaf = spawn_behind(sim, Nat::Cone);
        for _ in 0..3 {
            settle(sim)?;
            sim.crash(leaf);
            sim.start(leaf);
            sim.converge_fleet(secs(9))?;
            assert_eq!(sim.hosts()[leaf].stop(), None);
        }
        Ok(())
    });
}
