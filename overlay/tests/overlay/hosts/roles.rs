//! Who is a member, and who is a leaf.

use std::time::Duration;

use laslin_overlay::host::{Reason, Role, RoleSetting};
use laslin_overlay::sim::{Nat, Sim};

use super::{for_worlds, role_changes, settle, spawn, spawn_behind, spawn_many, world};
use crate::{millis, secs};

#[test]
fn a_public_fleet_joins_nearly_as_fast_as_bare_nodes_and_has_the_same_links() {
    let play = |seed, role| {
        let mut sim = world(seed);
        for _ in 0..48 {
            let mut setup = sim.setup();
            setup.shortcuts = 0;
            let host = sim.add(setup);
            sim.set_role(host, role);
        }
        (0..47).for_each(|host| sim.start(host));
        let together = sim.converge_fleet(secs(10)).unwrap();
        sim.run(secs(5));
        sim.start(47);
        let alone = sim.converge_fleet(secs(10)).unwrap();
        sim.run(secs(5));
        sim.check_paths().unwrap();
        assert!(
            role_changes(&sim)
                .iter()
                .all(|&(_, role)| role == Role::Member)
        );
        let links = |host| Vec::from_iter(sim.node(host).neighbors().map(|(_, peer)| peer.id));
        ([together, alone], Vec::from_iter((0..48).map(links)))
    };
    let mut extra = [Duration::ZERO; 2];
    for seed in 0..10 {
        let (bare, bare_links) = play(seed, None);
        let (whole, whole_links) = play(seed, Some(RoleSetting::Auto));
        assert_eq!(whole_links, bare_links);
        println!("seed {seed}: {bare:?} for bare nodes, {whole:?} for hosts");
        (0..2).for_each(|at| extra[at] += whole[at].saturating_sub(bare[at]) / 10);
    }
    // The test takes two more dials and one more routed round trip.
    assert!(extra.iter().all(|&extra| extra < millis(400)), "{extra:?}");
}

#[test]
fn a_private_fleet_keeps_its_members_and_a_laptop_reaches_each_through_one_public_host() {
    for_worlds(20, |sim| {
        let office = sim.add_lan(Nat::Symmetric);
        spawn_many(sim, 20, Some(office));
        settle(sim)?;
        assert_eq!(sim.members().len(), 20);

        // The public host can dial nobody, so one host of the fleet is given its address.
        let mut setup = sim.setup();
        setup.bootstrap.clear();
        let public = sim.spawn_host(setup, None);
        let mut setup = sim.hosts()[7].setup().clone();
        setup.bootstrap.push(public);
        sim.kill(7);
        sim.spawn_host(setup, Some(office));
        settle(sim)?;

        let mut setup = sim.setup();
        setup.bootstrap = vec![public];
        let home = sim.add_lan(Nat::Cone);
        let laptop = sim.spawn_host(setup, Some(home));
        sim.run_until(secs(2), Sim::check_delivery)?;
        for _ in 0..30 {
            sim.run(secs(10));
            sim.check_fleet()?;
        }
        assert_eq!(sim.members().len(), 21);
        assert_eq!(role_changes(sim), [(laptop, Role::Leaf)]);
        Ok(())
    });
}

#[test]
fn a_member_that_cannot_dial_out_and_a_liar_demote_no_public_host() {
    for_worlds(40, |sim| {
        spawn_many(sim, 6, None);
        settle(sim)?;
        sim.set_dials_out(1, false);
        sim.lie_about_dial_backs(2);
        for _ in 0..12 {
            spawn(sim, None);
            sim.run(secs(2));
        }
        sim.run(secs(120));
        sim.check_fleet()?;
        // A newcomer between the two is a leaf until it asks another member. No member becomes one.
        let changes = role_changes(sim);
        for (at, &(host, role)) in changes.iter().enumerate() {
            let was_member = host < 6 || changes[..at].contains(&(host, Role::Member));
            assert!(role == Role::Member || !was_member, "{changes:?}");
        }
        Ok(())
    });
}

#[test]
fn a_leaf_is_promoted_once_its_port_is_forwarded_and_keeps_up_with_its_router() {
    for_worlds(10, |sim| {
        spawn_many(sim, 4, None);
        let home = sim.add_lan(Nat::NoUdp);
        let server = spawn(sim, Some(home));
        for _ in 0..8 {
            spawn_behind(sim, Nat::Cone);
        }
        settle(sim)?;
        assert_eq!(sim.host(server).reason(), Reason::NotDialedBack);
        sim.forward_port(server);
        sim.converge_fleet(secs(60))?;
        assert_eq!(sim.host(server).reason(), Reason::DialedBack);
        sim.readdress_router(home);
        sim.converge_fleet(secs(20))?;
        assert_eq!(role_changes(sim), [(server, Role::Member)]);
        Ok(())
    });
}

#[test]
fn members_that_move_behind_routers_step_down_until_the_line_is_whole() {
    for_worlds(30, |sim| {
        spawn_many(sim, 8, None);
        settle(sim)?;
        for host in 2..8 {
            let lan = sim.add_lan(Nat::Cone);
            sim.roam(host, Some(lan));
        }
        sim.converge_fleet(secs(120))?;
        sim.run(secs(120));
        let mut changes = role_changes(sim);
        changes.sort_by_key(|&(host, _)| host);
        assert!(!changes.is_empty());
        assert!(
            changes
                .iter()
                .all(|&(host, role)| host >= 2 && role == Role::Leaf)
        );
        assert!(changes.windows(2).all(|pair| pair[0] != pair[1]));
        sim.check_fleet()
    });
}

#[test]
fn the_setting_overrides_the_test() {
    for_worlds(5, |sim| {
        spawn_many(sim, 3, None);
        let lan = sim.add_lan(Nat::Cone);
        let settings = [(None, RoleSetting::Leaf), (Some(lan), RoleSetting::Member)];
        let [leaf, member] = settings.map(|(lan, role)| {
            let setup = sim.setup();
            let host = sim.add_host(setup, lan);
            sim.set_role(host, Some(role));
            sim.start(host);
            host
        });
        settle(sim)?;
        sim.run(secs(600));
        for (host, role) in [(leaf, Role::Leaf), (member, Role::Member)] {
            assert_eq!(sim.host(host).role(), role);
            assert_eq!(sim.host(host).reason(), Reason::Configured);
        }
        sim.check_fleet()
    });
}
