//! Mixed faults in a fleet with hosts behind NAT.

use std::time::Duration;

use super::failure::Failure;
use super::lan::{Lan, Nat};
use super::mixed::{
    AFTERMATH, BOOTSTRAP_HOSTS, FAULTS, add_host, end_faults, inject_fault, shuffle_streams,
    stay_quiet,
};
use super::world::Sim;
use crate::Time;
use crate::host::{Note, RoleSetting};

/// The longest gap between a leaf's dial-backs, with its jitter, and time for the join.
const HEALING_BOUND: Duration = Duration::from_secs(400);
/// Changes of role that a host may make once the faults have stopped: out of a stopgap overlay, into the
/// real one, and out again if only its own LAN can dial it.
const ROLE_CHANGES: usize = 4;
/// The gap between looks at a fleet that is healing.
const STEP: Duration = Duration::from_millis(100);

/// Like [`mixed_faults`](super::mixed_faults), for whole hosts of which `percent` in a hundred are behind
/// routers of every kind, alone or with others. Besides the usual faults, LANs lose their uplinks, routers
/// get new addresses, and hosts roam.
///
/// No packet may loop at any time. After the faults the fleet must pass [`Sim::check_fleet`] and stay
/// quiet, and no role may flap. Returns the time from the last fault until it passed for good.
pub fn mixed_faults_behind_nat(
    sim: &mut Sim,
    hosts: usize,
    percent: usize,
) -> Result<Duration, Failure> {
    let hosts = hosts.max(BOOTSTRAP_HOSTS + 1);
    let public = hosts.saturating_sub(hosts * percent / 100).max(1);
    let bootstrap: Vec<usize> = (0..public.min(1 + sim.draw(BOOTSTRAP_HOSTS))).collect();
    let shortcuts = [0, 4, 4][sim.draw(3)];
    for _ in 0..hosts.div_ceil(4) {
        let nat = Nat::ALL[sim.draw(Nat::ALL.len())];
        sim.add_lan(nat);
    }
    let add = |sim: &mut Sim, private: bool| {
        let host = add_host(sim, &bootstrap, shortcuts);
        sim.set_role(host, Some(RoleSetting::Auto));
        sim.hosts[host].lan = private.then(|| any_lan(sim));
        host
    };
    for host in 0..hosts {
        add(sim, host >= public);
    }
    (0..hosts).for_each(|host| sim.start(host));
    shuffle_streams(sim);
    let longest_pause = [100, 1000, 2000, 5000][sim.draw(4)];
    for _ in 0..FAULTS {
        let pause = sim.between(0, longest_pause);
        sim.run(pause);
        sim.check_loops()?;
        let (private, lan) = (sim.draw(100) < percent, any_lan(sim));
        match sim.draw(24) {
            0 => sim.set_uplink(lan, false),
            1 => sim.set_uplink(lan, true),
            2 => sim.readdress_router(lan),
            3 => {
                let host = BOOTSTRAP_HOSTS + sim.draw(sim.hosts.len() - BOOTSTRAP_HOSTS);
                sim.roam(host, private.then_some(lan));
            }
            _ => inject_fault(sim, |sim| add(sim, private)),
        }
    }
    (0..sim.routers.len()).for_each(|lan| sim.set_uplink(Lan(lan), true));
    let end_of_faults = sim.now;
    end_faults(sim, &bootstrap)?;
    come_to_rest(sim, end_of_faults)
}

fn any_lan(sim: &mut Sim) -> Lan {
    Lan(sim.draw(sim.routers.len()))
}

/// A dial-back can promote a leaf at any time. The wait for quiet then starts again, which ends because
/// each host has only so many changes.
fn come_to_rest(sim: &mut Sim, end_of_faults: Time) -> Result<Duration, Failure> {
    loop {
        let deadline = sim.now + HEALING_BOUND;
        while let Err(failure) = sim.check_fleet() {
            if sim.now >= deadline {
                return Err(failure);
            }
            sim.run(STEP);
        }
        let healed = sim.now;
        sim.run(AFTERMATH);
        let outcome = stay_quiet(sim).and_then(|()| sim.check_fleet());
        let changed = role_changes(sim, end_of_faults);
        let mut flaps = changed.chunk_by(|a, b| a == b);
        if let Some(flap) = flaps.find(|changes| changes.len() > ROLE_CHANGES) {
            let wrong = format!("its role changed {} times", flap.len());
            return Err(Failure::Restless(flap[0], wrong));
        }
        if role_changes(sim, healed).is_empty() {
            return outcome.map(|()| healed - end_of_faults);
        }
    }
}

/// The hosts that changed their role after a time, sorted, once for each change.
fn role_changes(sim: &Sim, since: Time) -> Vec<usize> {
    let notes = sim.host_notes.iter();
    let changes =
        notes.filter(|(at, _, note)| *at > since && matches!(note, Note::RoleChanged(..)));
    let mut hosts: Vec<usize> = changes.map(|&(_, host, _)| host).collect();
    hosts.sort_unstable();
    hosts
}
