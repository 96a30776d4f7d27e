//! Lost uplinks, new addresses and sleep.

use laslin_overlay::host::Role;
use laslin_overlay::sim::Nat;

use super::{connected, for_worlds, role_changes, settle, spawn, spawn_behind, spawn_many, talk};
use crate::{millis, secs, watch};

#[test]
fn a_lan_works_without_its_uplink_and_rejoins_when_that_returns() {
    for_worlds(60, |sim| {
        spawn_many(sim, 3, None);
        let lan = sim.add_lan(Nat::Cone);
        let five = spawn_many(sim, 5, Some(lan));
        settle(sim)?;
        // A little traffic, long ago, between all of them or only along a chain.
        let mut pairs =
            Vec::from_iter(five.iter().flat_map(|&a| five.iter().map(move |&b| (a, b))));
        if sim.draw(2) == 0 {
            pairs.retain(|&(a, b)| a + 1 == b);
        }
        talk(sim, &pairs, 50);
        sim.run(secs(2));
        talk(sim, &[], 0);
        sim.run(secs(100));

        for outage in [30, 900] {
            sim.set_uplink(lan, false);
            sim.run(secs(15));
            watch(sim, secs(2), |sim| connected(sim, &five))?;
            sim.run(secs(outage));
            sim.check_fleet()?;
            sim.set_uplink(lan, true);
            let everyone = sim.awake();
            sim.run_until(secs(8), |sim| connected(sim, &everyone))?;
            settle(sim)?;
            assert!(five.iter().all(|&host| sim.host(host).role() == Role::Leaf));
        }
        Ok(())
    });
}

#[test]
fn two_stranded_lans_become_leaves_of_a_public_host_that_returns_alone() {
    for_worlds(20, |sim| {
        spawn_many(sim, 2, None);
        let mut pairs = Vec::new();
        for _ in 0..2 {
            let lan = sim.add_lan(Nat::Cone);
            let three = spawn_many(sim, 3, Some(lan));
            pairs.extend([(three[0], three[1]), (three[1], three[2])]);
        }
        talk(sim, &pairs, 50);
        settle(sim)?;
        sim.crash(0);
        sim.crash(1);
        sim.run(secs(30));
        assert_eq!(sim.members().len(), 6);
        // Its own bootstrap peer stays down.
        sim.start(1);
        sim.converge_fleet(secs(60))?;
        settle(sim)?;
        assert_eq!(sim.members(), [1]);
        Ok(())
    });
}

#[test]
fn no_leaf_is_called_unknown_while_the_only_member_restarts() {
    for_worlds(20, |sim| {
        spawn(sim, None);
        let [a, b] = [Nat::Cone; 2].map(|nat| spawn_behind(sim, nat));
        settle(sim)?;
        sim.kill(0);
        sim.run(secs(20));
        sim.start(0);
        for _ in 0..1000 {
            sim.run(millis(10));
            assert!(!sim.is_denied(a, b) && !sim.is_denied(b, a));
        }
        sim.check_settled()?;
        sim.check_fleet()
    });
}

#[test]
fn a_short_outage_changes_no_role() {
    for_worlds(20, |sim| {
        spawn_many(sim, 3, None);
        let lan = sim.add_lan(Nat::Cone);
        let pair = spawn_many(sim, 2, Some(lan));
        talk(sim, &[(pair[0], pair[1])], 50);
        settle(sim)?;
        sim.set_uplink(lan, false);
        sim.run(secs(4));
        sim.set_uplink(lan, true);
        sim.converge_fleet(secs(8))?;
        sim.run(secs(20));
        assert_eq!(role_changes(sim), []);
        Ok(())
    });
}

#[test]
fn a_laptop_that_changes_network_waits_for_no_timeout() {
    for_worlds(30, |sim| {
        spawn_many(sim, 5, None);
        let laptop = spawn_behind(sim, Nat::Cone);
        let server = spawn_behind(sim, Nat::Cone);
        let heavy = sim.draw(2) == 0;
        talk(sim, &[(server, laptop)], if heavy { 100_000 } else { 50 });
        settle(sim)?;
        let cafe = sim.add_lan(Nat::Symmetric);
        sim.roam(laptop, Some(cafe));
        sim.run_until(millis(500), |sim| connected(sim, &[laptop, server]))?;
        sim.converge_fleet(secs(2))?;
        assert_eq!(role_changes(sim), []);
        Ok(())
    });
}

#[test]
fn a_laptop_that_gets_a_public_address_is_promoted_at_once() {
    for_worlds(10, |sim| {
        spawn_many(sim, 5, None);
        let laptop = spawn_behind(sim, Nat::Cone);
        settle(sim)?;
        sim.run(secs(1000));
        sim.roam(laptop, None);
        sim.converge_fleet(secs(5))?;
        assert_eq!(role_changes(sim), [(laptop, Role::Member)]);
        Ok(())
    });
}

#[test]
fn leaves_are_back_soon_after_a_new_router_address_or_a_long_sleep() {
    for_worlds(20, |sim| {
        sim.resumes_links = sim.draw(2) == 0;
        spawn_many(sim, 5, None);
        let home = sim.add_lan(Nat::Cone);
        let laptop = spawn(sim, Some(home));
        let server = spawn_behind(sim, Nat::Cone);
        talk(sim, &[(laptop, server)], 100_000);
        settle(sim)?;
        sim.readdress_router(home);
        sim.converge_fleet(secs(5))?;
        sim.freeze(laptop);
        sim.run(secs(300));
        sim.thaw(laptop);
        sim.converge_fleet(secs(3))?;
        assert_eq!(role_changes(sim), []);
        Ok(())
    });
}
