//! Shortcuts that have a leaf at either end.

use laslin_overlay::Id;
use laslin_overlay::host::Note;
use laslin_overlay::sim::{Lan, Nat, Sim};

use super::{direct, for_worlds, settle, spawn_many, talk};
use crate::{secs, watch};

/// Starts four members, and a host beyond each end of their line, which are therefore not linked.
fn far_apart(sim: &mut Sim, lans: [Option<Lan>; 2], shortcuts: usize) -> [usize; 2] {
    spawn_many(sim, 4, None);
    [(0, lans[0]), (u64::MAX, lans[1])].map(|(id, lan)| {
        let mut setup = sim.setup();
        (setup.id, setup.fraction, setup.shortcuts) = (Id::assigned(id), 0, shortcuts);
        sim.spawn_host(setup, lan)
    })
}

fn is_punched(sim: &Sim, host: usize) -> bool {
    let shortcuts = sim.host(host).shortcuts();
    assert_eq!(shortcuts.len(), 1);
    sim.host(host).is_punched(shortcuts[0].0)
}

#[test]
fn a_heavy_flow_goes_direct_wherever_the_routers_allow_it() {
    let kinds = [
        None,
        Some(Nat::Cone),
        Some(Nat::Symmetric),
        Some(Nat::NoUdp),
    ];
    for nats in kinds.into_iter().flat_map(|a| kinds.map(|b| [a, b])) {
        println!("{nats:?}");
        for_worlds(4, |sim| {
            let lans = nats.map(|nat| nat.map(|nat| sim.add_lan(nat)));
            let [a, b] = far_apart(sim, lans, 4);
            settle(sim)?;
            talk(sim, &[(a, b)], 100_000);
            watch(sim, secs(10), Sim::check_delivery)?;
            let punched = nats == [Some(Nat::Cone); 2];
            assert_eq!(direct(sim, a, b).is_ok(), punched || nats.contains(&None));
            if direct(sim, a, b).is_ok() {
                assert_eq!([a, b].map(|host| is_punched(sim, host)), [punched; 2]);
            }
            talk(sim, &[], 0);
            sim.run(secs(60));
            assert!([a, b].iter().all(|&it| sim.host(it).shortcuts().is_empty()));
            sim.check_fleet()
        });
    }
}

#[test]
fn two_leaves_in_one_lan_go_direct_behind_any_router() {
    for nat in Nat::ALL {
        for_worlds(5, |sim| {
            let lan = sim.add_lan(nat);
            let [a, b] = far_apart(sim, [Some(lan); 2], 4);
            settle(sim)?;
            talk(sim, &[(a, b)], 100_000);
            sim.run_until(secs(3), |sim| direct(sim, a, b))?;
            watch(sim, secs(20), |sim| direct(sim, a, b))?;
            assert!(!is_punched(sim, a));
            Ok(())
        });
    }
}

#[test]
fn a_brief_light_flow_or_no_slot_means_no_punch() {
    for (rate, length, shortcuts) in [(50, 2, 4), (100_000, 120, 0)] {
        for_worlds(3, |sim| {
            let lans = [Nat::Cone; 2].map(|nat| Some(sim.add_lan(nat)));
            let [a, b] = far_apart(sim, lans, shortcuts);
            settle(sim)?;
            let dials = |sim: &Sim| [a, b].map(|host| sim.hosts()[host].counts().dials);
            let before = dials(sim);
            talk(sim, &[(a, b), (b, a)], rate);
            sim.run(secs(length));
            talk(sim, &[], 0);
            sim.run(secs(20));
            assert_eq!(dials(sim), before);
            Ok(())
        });
    }
}

#[test]
fn failed_punches_back_off_until_the_network_changes() {
    for_worlds(5, |sim| {
        let lans = [Nat::Symmetric, Nat::Cone].map(|nat| Some(sim.add_lan(nat)));
        let [a, b] = far_apart(sim, lans, 4);
        settle(sim)?;
        talk(sim, &[(a, b), (b, a)], 100_000);
        sim.run(secs(1200));
        let failed = Note::PunchFailed(sim.id(b));
        let failures = sim.host_notes.iter().filter(|(.., note)| *note == failed);
        let times = Vec::from_iter(failures.map(|&(at, ..)| at));
        let gaps = Vec::from_iter(times.windows(2).map(|pair| pair[1] - pair[0]));
        assert!((5..=9).contains(&gaps.len()), "{gaps:?}");
        assert!(
            gaps[0] < secs(45) && gaps[gaps.len() - 1] > secs(200),
            "{gaps:?}"
        );
        sim.check_fleet()?;

        let home = sim.add_lan(Nat::Cone);
        sim.roam(a, Some(home));
        sim.run_until(secs(10), |sim| direct(sim, a, b)).map(drop)
    });
}
