//! Round trips of seconds, and deep queues.

use laslin_overlay::limits::{
    DEFAULT_SHORTCUT_THRESHOLD, FIRST_MESSAGE_WAIT, MAX_LEAVE_WAIT, MAX_ROUND_TRIP, SILENCE_LAGS,
};
use laslin_overlay::sim::{Failure, Line, Sim, Stream, mixed_faults_on_slow_lines};
use laslin_overlay::{Note, Stop};

use crate::script::{ME, Script, peer};
use crate::{anyone, count_notes, for_seeds, join, line, millis, secs, watch};

/// Between two hosts: a round trip of 3 s, and one of up to 6 s that is nearly all queue.
fn slow_lines() -> [Line; 2] {
    [(1500, 0), (50, 3000)].map(|(round_trip, queue)| Line {
        round_trip: millis(round_trip),
        queue: millis(queue),
    })
}

fn slow_down(sim: &mut Sim, line: Line) {
    (0..sim.hosts().len()).for_each(|host| sim.set_line(host, line));
    sim.run(secs(5));
}

fn assert_none_blamed_or_lost(sim: &Sim) {
    for (at, host, note) in &sim.notes {
        let wrong = matches!(
            note,
            Note::Misbehaved { .. } | Note::NeighborLost(_) | Note::Isolated
        );
        assert!(!wrong, "host {host} at {at:?}: {note:?}");
    }
}

#[test]
fn a_fleet_forms_on_slow_lines_and_blames_no_one() {
    for (seed, line) in (0..20).zip(slow_lines().into_iter().cycle()) {
        let mut sim = Sim::new(seed);
        for _ in 0..16 {
            let setup = sim.setup();
            let host = sim.add(setup);
            sim.set_line(host, line);
            sim.start(host);
        }
        sim.converge(secs(180)).unwrap();
        sim.run(secs(300));
        sim.check_exact().and(sim.check_settled()).unwrap();
        assert_none_blamed_or_lost(&sim);
    }
}

#[test]
fn dead_ends_are_true_while_a_crash_is_repaired_on_slow_lines() {
    for line in slow_lines() {
        for_seeds(8, 12, |sim| {
            slow_down(sim, line);
            sim.crash(sim.tallest());
            watch(sim, secs(120), Sim::check_dead_ends)?;
            sim.check_exact()
        });
    }
}

#[test]
fn a_leaver_forwards_until_a_slow_dial_has_bridged_its_gap() {
    let mut sim = line(3);
    slow_down(&mut sim, slow_lines()[0]);
    sim.leave(1);
    let connected = |sim: &Sim| {
        sim.path(0, 2)
            .and(sim.path(2, 0))
            .map(drop)
            .ok_or(Failure::Path(0, 2, None))
    };
    watch(&mut sim, MAX_LEAVE_WAIT, connected).unwrap();
    assert_eq!(sim.hosts()[1].stop(), Some(&Stop::Left));
    assert_none_blamed_or_lost(&sim);
}

#[test]
fn a_shortcut_opens_and_stays_open_on_slow_lines() {
    for (seed, slow) in (0..20).zip(slow_lines().into_iter().cycle()) {
        let mut sim = line(7);
        sim.run(secs(seed));
        slow_down(&mut sim, slow);
        let (to, rate) = (sim.id(6), DEFAULT_SHORTCUT_THRESHOLD);
        sim.set_streams(vec![Stream { from: 0, to, rate }]);
        let direct = |sim: &Sim| match sim.path(0, 6) {
            Some(path) if path.len() == 2 => Ok(()),
            path => Err(Failure::Path(0, 6, path)),
        };
        sim.run_until(secs(90), direct).unwrap();
        sim.run(secs(300));
        assert_eq!(
            count_notes(&sim, |note| matches!(note, Note::ShortcutClosed(_))),
            0
        );
    }
}

#[test]
fn a_slow_member_does_not_delay_repair_among_fast_ones() {
    let mut sim = line(5);
    let far = join(&mut sim, |setup| {
        setup.id = laslin_overlay::Id::assigned(5);
        setup.fraction = 5;
    });
    sim.set_line(
        far,
        Line {
            round_trip: secs(3),
            queue: secs(1),
        },
    );
    sim.converge(secs(120)).unwrap();
    sim.kill(3);
    sim.converge(millis(200)).unwrap();
}

#[test]
fn a_host_that_restarts_behind_a_slow_line_is_not_taken_for_a_duplicate() {
    for_seeds(10, 8, |sim| {
        slow_down(sim, slow_lines()[0]);
        let host = anyone(sim);
        sim.crash(host);
        sim.start(host);
        sim.converge(secs(120))?;
        assert_eq!(sim.hosts()[host].stop(), None);
        Ok(())
    });
}

#[test]
fn a_feigned_round_trip_buys_only_so_much_patience() {
    let mut script = Script::new(10);
    let link = script.connect(&peer(ME + 1, 9), None);
    script.node.set_round_trip(script.now, link, secs(u64::MAX));
    script.wait(FIRST_MESSAGE_WAIT + MAX_ROUND_TRIP);
    assert!(!script.closed(link));
    script.wait(MAX_ROUND_TRIP * (SILENCE_LAGS - 1));
    assert!(script.closed(link));
}

#[test]
fn mixed_faults_on_slow_lines_end_in_an_exact_and_quiet_overlay() {
    for seed in 0..30 {
        if let Err(failure) = mixed_faults_on_slow_lines(&mut Sim::new(seed), 16, 4) {
            panic!("{failure}\nreplay: simulate slow-trace 16 4 {seed}");
        }
    }
}
