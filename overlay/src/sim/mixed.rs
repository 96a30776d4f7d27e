//! Faults of every kind, mixed by a seed.

use std::time::Duration;

use super::failure::Failure;
use super::host::Line;
use super::world::{Sim, Stream};
use crate::{Note, Offense, State};

/// Hosts below this index serve as bootstrap peers, so they keep their addresses and come back.
pub(super) const BOOTSTRAP_HOSTS: usize = 3;
pub(super) const FAULTS: usize = 60;
/// The longest gap between probes of a lost neighbor, with its jitter, and time for the merge.
const HEALING_BOUND: Duration = Duration::from_secs(90);
/// Long enough for dials to time out, hold-downs to end and rivals to be judged.
pub(super) const AFTERMATH: Duration = Duration::from_secs(30);
/// How many times longer a run on slow lines pauses and waits.
const SLOWDOWN: u32 = 6;
/// Longer than the gap between idle probes.
const QUIET: Duration = Duration::from_secs(40);
/// Control messages a second that a host at rest may send on average, with streams running.
const QUIET_RATE: u64 = 10;

/// Starts `nodes` hosts at once, with streams that compete for `shortcuts` slots on each, and plays
/// random faults on them. Then the faults stop, and the overlay must become exact and stay quiet.
///
/// Returns the time from the last fault to the exact overlay.
pub fn mixed_faults(sim: &mut Sim, nodes: usize, shortcuts: usize) -> Result<Duration, Failure> {
    play(sim, nodes, shortcuts, false)
}

/// Like [`mixed_faults`], but a share of the hosts have slow lines to the end, with round trips of up to
/// 3 s and queues of up to 4 s between them, and silent links come back with no dial.
pub fn mixed_faults_on_slow_lines(
    sim: &mut Sim,
    nodes: usize,
    shortcuts: usize,
) -> Result<Duration, Failure> {
    sim.resumes_links = true;
    play(sim, nodes, shortcuts, true)
}

fn draw_lines(sim: &mut Sim) {
    let (share, kind) = (sim.draw(5), sim.draw(3));
    let (round_trip, queue) = [(1500, 1), (100, 4000), (1000, 2000)][kind];
    for host in 0..sim.hosts.len() {
        if sim.draw(4) < share {
            let line = Line {
                round_trip: sim.between(round_trip / 2, round_trip),
                queue: sim.between(0, queue),
            };
            sim.set_line(host, line);
        }
    }
}

fn play(sim: &mut Sim, nodes: usize, shortcuts: usize, slow: bool) -> Result<Duration, Failure> {
    let slowdown = if slow { SLOWDOWN } else { 1 };
    let bootstrap: Vec<usize> = (0..1 + sim.draw(BOOTSTRAP_HOSTS)).collect();
    for _ in 0..nodes.max(BOOTSTRAP_HOSTS + 1) {
        add_host(sim, &bootstrap, shortcuts);
    }
    if slow {
        draw_lines(sim);
    }
    for host in 0..sim.hosts.len() {
        sim.start(host);
    }
    shuffle_streams(sim);
    // Some seeds are storms, and some leave time for a repair to finish.
    let longest_pause = [100, 1000, 2000, 5000][sim.draw(4)];
    for _ in 0..FAULTS {
        let pause = sim.between(0, longest_pause);
        sim.run(pause * slowdown);
        inject_fault(sim, |sim| add_host(sim, &bootstrap, shortcuts));
    }

    let end_of_faults = sim.now;
    end_faults(sim, &bootstrap)?;
    sim.converge(HEALING_BOUND * slowdown)?;
    let healing = sim.now - end_of_faults;
    sim.run(AFTERMATH * slowdown);
    stay_quiet(sim)?;
    Ok(healing)
}

/// Mends what the faults left broken, and starts the bootstrap peers that are down.
pub(super) fn end_faults(sim: &mut Sim, bootstrap: &[usize]) -> Result<(), Failure> {
    sim.partition(&[]);
    for host in 0..sim.hosts.len() {
        sim.thaw(host);
        sim.set_dialable(host, true);
        sim.set_dial_delay(host, Duration::ZERO);
    }
    // A bootstrap peer may be on its way out.
    sim.run_until(HEALING_BOUND, |sim| {
        let leaving = |&host: &usize| sim.daemon(host).state() == State::Leaving;
        let host = sim.members().into_iter().find(leaving);
        host.map_or(Ok(()), |host| Err(Failure::NotJoined(host, State::Leaving)))
    })?;
    for &host in bootstrap {
        sim.start(host);
    }
    Ok(())
}

pub(super) fn add_host(sim: &mut Sim, bootstrap: &[usize], shortcuts: usize) -> usize {
    let mut setup = sim.setup();
    setup.prediction = sim.draw(5) as i64;
    setup.bootstrap = bootstrap.to_vec();
    setup.shortcuts = shortcuts;
    sim.add(setup)
}

pub(super) fn shuffle_streams(sim: &mut Sim) {
    let hosts = sim.hosts.len();
    let streams = (0..hosts / 2).map(|_| {
        let (from, to) = (sim.draw(hosts), sim.draw(hosts));
        // A few popular destinations run out of slots.
        let to = sim.id(if to % 2 == 0 { to % 3 } else { to });
        let rate = 1000 << sim.draw(10);
        Stream { from, to, rate }
    });
    let streams = streams.collect();
    sim.set_streams(streams);
}

/// One random fault. If that is a join, `add` makes the new host.
pub(super) fn inject_fault(sim: &mut Sim, add: impl FnOnce(&mut Sim) -> usize) {
    let hosts = sim.hosts.len();
    let host = match sim.draw(8) {
        0 if !sim.members().is_empty() => sim.tallest(),
        1 => sim.draw(BOOTSTRAP_HOSTS),
        _ => sim.draw(hosts),
    };
    let ordinary = host >= BOOTSTRAP_HOSTS;
    match sim.draw(20) {
        0 => sim.crash(host),
        1 => sim.kill(host),
        2 | 3 => sim.leave(host),
        4 | 5 => {
            let host = add(sim);
            sim.start(host);
        }
        6 | 7 => {
            sim.crash(host);
            if sim.draw(2) == 0 {
                sim.wipe(host);
            }
            sim.start(host);
        }
        8 if ordinary => sim.readdress(host),
        9 => sim.freeze(host),
        10 => (0..hosts).for_each(|host| sim.thaw(host)),
        11 => sim.cut_a_link(host),
        12 => sim.set_dialable(host, false),
        13 => {
            let delay = sim.between(200, 4500);
            sim.set_dial_delay(host, delay);
        }
        14 => {
            let share = sim.draw(3);
            let apart: Vec<usize> = (0..hosts).filter(|_| sim.draw(4) < share).collect();
            sim.partition(&apart);
        }
        15 if ordinary => {
            let mut setup = sim.hosts[host].setup.clone();
            setup.fraction = sim.setup().fraction;
            let twin = sim.add(setup);
            sim.hosts[twin].role = sim.hosts[host].role;
            sim.hosts[twin].lan = sim.hosts[host].lan;
            sim.start(twin);
        }
        16 => shuffle_streams(sim),
        17 => inject_mass_fault(sim),
        _ => {
            let prediction = sim.draw(10) as i64 - 1;
            sim.predict(host, prediction);
        }
    }
}

/// One fault for a row of adjacent members, or the return of every host that is down.
fn inject_mass_fault(sim: &mut Sim) {
    let members = sim.members();
    let (start, kind) = (sim.draw(members.len() + 1), sim.draw(5));
    for &host in members[start..].iter().take(members.len() / 5) {
        match kind {
            0 => sim.crash(host),
            1 => sim.leave(host),
            2 => {
                let prediction = sim.draw(8) as i64;
                sim.predict(host, prediction);
            }
            _ => return (0..sim.hosts.len()).for_each(|host| sim.start(host)),
        }
    }
}

pub(super) fn stay_quiet(sim: &mut Sim) -> Result<(), Failure> {
    let sent = |sim: &Sim| {
        sim.hosts
            .iter()
            .map(|host| host.counts.messages)
            .sum::<u64>()
    };
    let (since, before) = (sim.now, sent(sim));
    sim.check_exact()?;
    sim.run(QUIET);
    for (at, host, note) in &sim.notes {
        let wrong = match note {
            // Every host is honest. One that is frozen or cut off can only seem silent.
            Note::Misbehaved { offense, .. } => *offense != Offense::Silence || *at > since,
            // Rates take their time to follow the last change of streams.
            Note::ShortcutOpened(_) | Note::ShortcutClosed(_) => false,
            _ => *at > since,
        };
        if wrong {
            return Err(Failure::Restless(*host, format!("{note:?} at {at:.3?}")));
        }
    }
    let members = sim.awake();
    let rate = (sent(sim) - before) / QUIET.as_secs() / members.len() as u64;
    if rate > QUIET_RATE {
        let traffic = format!("members send {rate} messages a second");
        return Err(Failure::Restless(members[0], traffic));
    }
    for host in members {
        let (needed, shortcuts) = sim.daemon(host).link_counts();
        let links = sim.hosts[host].links();
        // The rest are probes under way.
        if shortcuts > sim.hosts[host].setup.shortcuts || links > needed + shortcuts + 8 {
            let excess = format!("{links} links, {shortcuts} of them shortcuts");
            return Err(Failure::Restless(host, excess));
        }
    }
    sim.check_exact()?;
    sim.check_settled()?;
    sim.check_paths()
}
