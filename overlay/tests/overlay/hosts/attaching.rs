//! Leaves find their anchors, and follow them.

use laslin_overlay::host::Role;
use laslin_overlay::sim::{Failure, Nat, Sim, mixed_faults_behind_nat};

use super::{connected, for_worlds, role_changes, settle, spawn, spawn_behind, spawn_many};
use crate::{millis, secs, watch};

#[test]
fn fleets_converge_after_mixed_faults_whatever_share_is_behind_nat() {
    for percent in [0, 50, 95] {
        println!("{percent}% behind NAT");
        for_worlds(24, |sim| {
            mixed_faults_behind_nat(sim, 20, percent).map(drop)
        });
    }
}

#[test]
fn every_pair_delivers_within_five_seconds_of_starting() {
    for public in [1, 2, 8] {
        for_worlds(20, |sim| {
            spawn_many(sim, public, None);
            for nat in Nat::ALL {
                let lan = sim.add_lan(nat);
                spawn_many(sim, 2, Some(lan));
                spawn_behind(sim, nat);
            }
            sim.run_until(secs(2), Sim::check_delivery)?;
            sim.converge_fleet(secs(3))?;
            assert_eq!(sim.members().len(), public);
            watch(sim, secs(3), Sim::check_delivery)
        });
    }
}

#[test]
fn a_newcomer_can_bootstrap_through_a_leaf() {
    for_worlds(10, |sim| {
        spawn_many(sim, 3, None);
        let lan = sim.add_lan(Nat::Cone);
        let leaf = spawn(sim, Some(lan));
        settle(sim)?;
        let mut setup = sim.setup();
        setup.bootstrap = vec![leaf];
        let newcomer = sim.spawn_host(setup, Some(lan));
        sim.converge_fleet(secs(4))?;
        assert_eq!(sim.host(newcomer).role(), Role::Leaf);
        Ok(())
    });
}

/// Two leaves among eight members, at rest, and a member that carries their traffic.
fn two_leaves(sim: &mut Sim) -> Result<([usize; 2], usize), Failure> {
    spawn_many(sim, 8, None);
    let leaves = [Nat::Cone, Nat::NoUdp].map(|nat| spawn_behind(sim, nat));
    settle(sim)?;
    let path = sim.path(leaves[0], leaves[1]).unwrap();
    let carrier = path[1 + sim.draw(path.len() - 2)];
    Ok((leaves, carrier))
}

#[test]
fn traffic_moves_well_within_a_second_when_its_member_is_killed() {
    for_worlds(60, |sim| {
        let (leaves, carrier) = two_leaves(sim)?;
        sim.kill(carrier);
        sim.run_until(millis(600), |sim| connected(sim, &leaves))?;
        sim.converge_fleet(secs(5))?;
        assert_eq!(role_changes(sim), []);
        Ok(())
    });
}

#[test]
fn a_leaf_is_never_called_unknown_while_its_members_come_and_go() {
    for_worlds(60, |sim| {
        let ([a, b], carrier) = two_leaves(sim)?;
        match sim.draw(3) {
            0 => sim.crash(carrier),
            1 => sim.leave(carrier),
            _ => drop(spawn_many(sim, 8, None)),
        }
        watch(sim, secs(12), |sim| {
            if sim.is_denied(a, b) || sim.is_denied(b, a) {
                return Err(Failure::FalseDeadEnd(a, b));
            }
            Ok(())
        })?;
        sim.check_fleet()
    });
}

#[test]
fn a_leaf_that_has_gone_becomes_unknown() {
    for_worlds(10, |sim| {
        let ([a, b], _) = two_leaves(sim)?;
        sim.crash(b);
        sim.run(secs(10));
        assert!(sim.is_denied(a, b));
        Ok(())
    });
}
