//! How much a session may have in flight, judged from its acknowledgments.
//!
//! Links lose nothing until their queues overflow, so a window that waited for loss would fill those,
//! and a keystroke would wait behind megabytes of the same session's download. As in BBR, the window
//! is twice what the path holds. Competing with other traffic on a line is left to the links.

use std::time::{Duration, Instant};

use crate::limits;

/// The smallest piece of a bulk stream. With its headers it fits one packet of any line.
pub const MIN_PIECE: usize = 1100;

const MIN_WINDOW: f64 = 3.0 * MIN_PIECE as f64;

/// About as much as TCP starts with.
const INITIAL_WINDOW: f64 = 12.0 * MIN_PIECE as f64;

/// On top of what the path holds comes this much time at its rate, for delayed acknowledgments and
/// busy forwarders, up to three full packets.
const HEADROOM: (Duration, f64) = (
    Duration::from_millis(50),
    3.0 * limits::DATAGRAMS_PER_PACKET as f64 * limits::DATAGRAM as f64,
);

/// A route can become longer, so the minimum round trip is measured anew after this time, or after
/// this many round trips if that is later.
const PROBE_RTT_INTERVAL: (Duration, u32) = (Duration::from_secs(5), 12);

/// The best rate is forgotten after one to two periods of this time, or of this many round trips.
const RATE_PERIOD: (Duration, u32) = (Duration::from_millis(500), 3);

/// The model of one path, in one direction.
#[derive(Debug)]
pub struct Pipe {
    window: f64,
    /// After a loss, the window grows only slowly past this.
    threshold: f64,
    /// When the window last fell because of a loss.
    reduced: Instant,
    /// The minimum round trip, and when it was last seen.
    min_rtt: Option<(Duration, Instant)>,
    /// The best bytes a second in the last period and in this one, and when this one began.
    rates: ([f64; 2], Instant),
    round: Round,
    probe_rtt: ProbeRtt,
    /// Since when something has been in flight and nothing acknowledged.
    waiting_since: Option<Instant>,
}

/// One round trip, which ends when a packet sent during it is acknowledged.
#[derive(Debug)]
struct Round {
    began: Instant,
    bytes: u64,
    /// Whether the sender had to wait for the window in the last round, and in this one.
    full: [bool; 2],
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum ProbeRtt {
    Off,
    Draining,
    /// Packets sent from this time on meet no queue of ours.
    Measuring(Instant),
}

impl Pipe {
    pub fn new(now: Instant) -> Self {
        Self {
            window: INITIAL_WINDOW,
            threshold: f64::MAX,
            reduced: now,
            min_rtt: None,
            rates: ([0.0; 2], now),
            round: Round {
                began: now,
                bytes: 0,
                full: [false; 2],
            },
            probe_rtt: ProbeRtt::Off,
            waiting_since: None,
        }
    }

    /// The bytes that may be unacknowledged.
    pub fn window(&self) -> usize {
        match self.probe_rtt {
            ProbeRtt::Off => self.window as usize,
            _ => (self.window.min(self.holds() / 2.0) as usize).max(MIN_PIECE),
        }
    }

    /// The minimum round trip; zero before the first.
    pub fn min_rtt(&self) -> Duration {
        self.min_rtt.unzip().0.unwrap_or_default()
    }

    /// Since when something has been in flight and nothing acknowledged.
    pub fn waiting_since(&self) -> Option<Instant> {
        self.waiting_since
    }

    /// Something was sent, and the window is `full` if more had to wait. Returns whether the path
    /// was idle until now.
    pub fn sent(&mut self, now: Instant, full: bool) -> bool {
        self.round.full[1] |= full;
        let was_idle = self.waiting_since.is_none();
        self.waiting_since.get_or_insert(now);
        was_idle
    }

    /// A packet of `bytes` that left at `sent` has arrived.
    pub fn acknowledged(&mut self, now: Instant, sent: Instant, bytes: u64) {
        let (rtt, full) = (now - sent, self.round.full.contains(&true));
        if matches!(self.probe_rtt, ProbeRtt::Measuring(since) if sent >= since) {
            // A much shorter round trip means that the queue was ours, and that some of it may be left.
            let again = rtt < self.min_rtt() * 3 / 4;
            self.probe_rtt = if again {
                ProbeRtt::Draining
            } else {
                ProbeRtt::Off
            };
            self.min_rtt = Some((rtt, now));
        } else if self.probe_rtt == ProbeRtt::Off
            && self.min_rtt.is_none_or(|(least, _)| rtt <= least)
        {
            self.min_rtt = Some((rtt, now));
        }
        if full {
            // The rate is known a round trip late. While there is no queue, the window need not wait.
            let most = if rtt <= self.min_rtt() * 5 / 4 {
                f64::MAX
            } else {
                self.target().max(self.window)
            };
            let gain = if self.window < self.threshold {
                2.0
            } else {
                0.125
            };
            self.window = (self.window + gain * bytes as f64)
                .min(most)
                .min(limits::SESSION_FLIGHT as f64);
        }
        self.round.bytes += bytes;
        if sent > self.round.began {
            self.end_round(now, full);
        }
    }

    /// A batch of acknowledgments has left this many bytes in flight.
    pub fn in_flight(&mut self, now: Instant, bytes: u64) {
        self.waiting_since = (bytes > 0).then_some(now);
        if self.probe_rtt == ProbeRtt::Draining && (bytes as usize) < self.window() {
            self.probe_rtt = ProbeRtt::Measuring(now);
        }
    }

    /// A packet that left at `sent` was lost: a forwarder's queue overflowed, or the route changed.
    pub fn lost(&mut self, now: Instant, sent: Instant) {
        if sent > self.reduced {
            self.window = (0.7 * self.window).max(MIN_WINDOW);
            (self.threshold, self.reduced) = (self.window, now);
        }
    }

    fn end_round(&mut self, now: Instant, full: bool) {
        let rate = self.round.bytes as f64 / (now - self.round.began).as_secs_f64();
        self.round = Round {
            began: now,
            bytes: 0,
            full: [self.round.full[1], false],
        };
        // A sender with little to send learns nothing about the path's rate.
        if !full {
            return;
        }
        let at_least = |(time, rounds): (Duration, u32)| time.max(rounds * self.min_rtt());
        let (period, interval) = (at_least(RATE_PERIOD), at_least(PROBE_RTT_INTERVAL));
        let ([_, best], began) = self.rates;
        if now - began > period {
            self.rates = (
                [if now - began > 2 * period { 0.0 } else { best }, 0.0],
                now,
            );
        }
        self.rates.0[1] = rate.max(self.rates.0[1]);
        self.window = self.window.min(self.target());
        if self.probe_rtt == ProbeRtt::Off
            && self.min_rtt.is_some_and(|(_, seen)| now - seen > interval)
        {
            self.probe_rtt = ProbeRtt::Draining;
        }
    }

    fn target(&self) -> f64 {
        let headroom = (self.rate() * HEADROOM.0.as_secs_f64()).min(HEADROOM.1);
        (2.0 * self.holds() + headroom).max(MIN_WINDOW)
    }

    fn rate(&self) -> f64 {
        self.rates.0[0].max(self.rates.0[1])
    }

    /// The bandwidth-delay product.
    fn holds(&self) -> f64 {
        self.rate() * self.min_rtt().as_secs_f64()
    }
}

/// The most that one stream sends in its turn, so that several packets share the `window`.
pub fn piece(window: usize) -> usize {
    (window / 4).clamp(
        MIN_PIECE,
        limits::DATAGRAMS_PER_PACKET * usize::from(limits::DATAGRAM) * 4 / 5,
    )
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;

    /// A bottleneck and a delay, in simulated time, that a sender keeps as full as its pipe allows.
    struct Line {
        pipe: Pipe,
        now: Instant,
        /// When the bottleneck has sent all that it holds.
        free: Instant,
        /// When each packet was sent and is acknowledged, and its size.
        flight: VecDeque<(Instant, Instant, usize)>,
        in_flight: usize,
        packets: u64,
    }

    impl Line {
        fn new() -> Self {
            let now = Instant::now();
            Self {
                pipe: Pipe::new(now),
                now,
                free: now,
                flight: VecDeque::new(),
                in_flight: 0,
                packets: 0,
            }
        }

        /// Returns the bytes a second that were reached, and the mean seconds that a packet queued.
        /// A link repairs each of `losses` packets in a hundred, which holds up those behind it.
        fn run(&mut self, time: f64, rate: f64, delay: f64, losses: u64) -> (f64, f64) {
            let seconds = Duration::from_secs_f64;
            let (end, mut carried, mut waited) = (self.now + seconds(time), 0.0, 0.0);
            if self.packets == 0 {
                // The handshake.
                self.now += seconds(delay);
                self.pipe.acknowledged(self.now, self.free, 100);
            }
            while self.now < end {
                while self.in_flight < self.pipe.window() {
                    let size = piece(self.pipe.window()).min(self.pipe.window() - self.in_flight);
                    self.free = self.free.max(self.now) + seconds(size as f64 / rate);
                    self.packets += 1;
                    let tries = if self.packets * losses % 100 < losses {
                        2.0
                    } else {
                        1.0
                    };
                    let behind = self.flight.back().map_or(self.now, |last| last.1);
                    self.flight.push_back((
                        self.now,
                        behind.max(self.free + seconds(tries * delay)),
                        size,
                    ));
                    self.in_flight += size;
                }
                self.pipe.sent(self.now, true);
                loop {
                    let (sent, acknowledged, size) = self.flight.pop_front().unwrap();
                    self.now = acknowledged;
                    self.in_flight -= size;
                    self.pipe.acknowledged(self.now, sent, size as u64);
                    carried += size as f64;
                    waited += size as f64 * ((self.now - sent).as_secs_f64() - delay);
                    if self.in_flight + MIN_PIECE <= self.pipe.window() || self.flight.is_empty() {
                        break;
                    }
                }
                self.pipe.in_flight(self.now, self.in_flight as u64);
            }
            (carried / time, waited / carried)
        }

        /// Lets the pipe settle on a line, and checks that it then fills it behind a short queue.
        fn check(&mut self, rate: f64, delay: f64, losses: u64) {
            let time = (40.0 * delay).max(12.0);
            let settle = time.max(20.0 * self.pipe.min_rtt().as_secs_f64());
            self.run(settle, rate, delay, losses);
            let (reached, queue) = self.run(time, rate, delay, losses);
            let line = format!("{rate} bytes a second, {delay} s, {losses}% lost");
            let tries = if losses > 0 { 2.0 } else { 1.0 };
            let possible = rate.min(limits::SESSION_FLIGHT as f64 / delay / tries);
            assert!(
                reached > 0.8 * possible,
                "{reached} bytes a second at {line}"
            );
            let allowed = 1.5 * tries * delay + 0.1 + 2.5 * MIN_WINDOW / rate;
            assert!(queue < allowed, "{queue} s of queue at {line}");
        }
    }

    #[test]
    fn every_line_from_64_kbit_to_10_gbit_is_kept_full_behind_a_short_queue() {
        for rate in [8e3, 125e3, 12.5e6, 1.25e9] {
            for delay in [0.0002, 0.05, 0.6, 3.0] {
                for losses in [0, 5] {
                    Line::new().check(rate, delay, losses);
                }
            }
        }
    }

    #[test]
    fn the_window_follows_a_path_that_changes() {
        let mut line = Line::new();
        // A delay of seconds on a fast line is also what another program's queue looks like.
        for (rate, delay) in [
            (20e6, 0.001),
            (20e6, 0.1),
            (20e6, 0.01),
            (125e3, 0.01),
            (250e3, 5.0),
            (250e3, 0.01),
            (1e8, 0.01),
        ] {
            line.check(rate, delay, 0);
        }
    }

    #[test]
    fn the_start_does_not_bury_a_slow_line() {
        let (_, queue) = Line::new().run(5.0, 8e3, 0.01, 0);
        assert!(queue < INITIAL_WINDOW / 8e3, "{queue} s");
    }

    #[test]
    fn losses_in_one_round_trip_shrink_the_window_once() {
        let mut line = Line::new();
        line.run(2.0, 20e6, 0.01, 0);
        let (before, later) = (
            line.pipe.window() as f64,
            line.now + Duration::from_millis(1),
        );
        for _ in 0..2 {
            line.pipe.lost(later, line.now);
            assert_eq!((10.0 * line.pipe.window() as f64 / before).round(), 7.0);
        }
    }
}
