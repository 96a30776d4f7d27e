//! When a silent peer counts as late.
//!
//! Heartbeats leave once a second whatever the round trip, so a long but steady delay needs no
//! patience. A delay that varies does: a queue that fills, or a loss that takes round trips to repair.

use std::time::Duration;

use tokio::time::Instant;

use crate::limits::{HEARTBEAT, LINK_PATIENCE, LINK_TIMEOUT};

/// Silence may last this many times the recent extra delay, enough for a packet to be lost twice.
const FACTOR: u32 = 4;

/// How fast a delay is forgotten.
const HALF_LIFE: Duration = Duration::from_secs(30);

/// What one link has heard from its peer.
pub struct Liveness {
    heard: Instant,
    min_rtt: Duration,
    /// The most by which a round trip has exceeded the minimum, and when.
    peak: (Duration, Instant),
    /// Until this time, silence and delays are this process's own fault.
    excused: Instant,
}

impl Liveness {
    /// A link whose handshake has just ended here, and ends at the peer within `round_trip`.
    pub fn new(now: Instant, round_trip: Duration) -> Self {
        Self {
            heard: now + round_trip,
            min_rtt: Duration::MAX,
            peak: (Duration::ZERO, now),
            excused: now,
        }
    }

    /// Bytes have come.
    pub fn hear(&mut self, now: Instant) {
        self.heard = now;
    }

    /// A heartbeat has measured a round trip.
    pub fn measure(&mut self, now: Instant, round_trip: Duration) {
        if now >= self.excused {
            self.min_rtt = self.min_rtt.min(round_trip);
            let extra = (round_trip - self.min_rtt).min(LINK_PATIENCE / FACTOR);
            self.peak = (extra.max(self.extra_delay(now)), now);
        }
    }

    /// This process was paused, so the peer's heartbeats may be waiting unread.
    pub fn excuse(&mut self, now: Instant) {
        self.excused = now + HEARTBEAT * 3 / 2;
    }

    /// The recent peak of the delay above the minimum.
    pub fn extra_delay(&self, now: Instant) -> Duration {
        let (peak, seen) = self.peak;
        peak.mul_f64(0.5f64.powf((now - seen).div_duration_f64(HALF_LIFE)))
    }

    /// When the peer is late, unless it speaks first.
    pub fn deadline(&self) -> Instant {
        let patience = HEARTBEAT + FACTOR * self.extra_delay(self.heard);
        (self.heard + patience.clamp(LINK_TIMEOUT, LINK_PATIENCE)).max(self.excused)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Plays heartbeats for ten minutes of simulated time. `delay` gives each one's round trip in
    /// seconds, and none overtakes another. Returns how often the peer was late, and how long it
    /// would take to be if it froze at the end.
    fn play(delay: impl Fn(u32) -> f64) -> (u32, Duration) {
        let start = Instant::now();
        let mut liveness = Liveness::new(start, Duration::from_secs_f64(delay(0)));
        let (mut now, mut late) = (start, 0);
        for beat in 0..600 {
            let sent = start + beat * HEARTBEAT;
            now = now.max(sent + Duration::from_secs_f64(delay(beat)));
            late += u32::from(now >= liveness.deadline());
            liveness.hear(now);
            liveness.measure(now, now - sent);
        }
        (late, liveness.deadline() - now)
    }

    #[test]
    fn a_steady_delay_of_any_length_neither_alarms_nor_slows_the_alarm() {
        for delay in [0.0001, 0.1, 1.4, 3.0] {
            assert_eq!(play(|_| delay), (0, LINK_TIMEOUT), "{delay} s");
        }
        // A bulk flow of our own on a line of 64 kbit/s.
        assert_eq!(
            play(|beat| 0.02 + 0.45 * f64::from(beat % 3 / 2)),
            (0, LINK_TIMEOUT)
        );
    }

    #[test]
    fn a_queue_that_fills_and_overflows_raises_no_alarm_and_is_forgotten() {
        let queue = |beat: u32| match beat {
            // Lost twice.
            110 | 150 => 15.0,
            100..200 => f64::from(beat - 100).min(5.0),
            _ => 0.001,
        };
        assert_eq!(play(queue), (0, LINK_TIMEOUT));
    }

    #[test]
    fn five_percent_of_loss_alarms_at_most_once_at_any_round_trip() {
        for delay in [0.001, 0.1, 1.4, 3.0] {
            let (late, _) = play(|beat| {
                if beat % 20 == 10 {
                    1.0 + 2.5 * delay
                } else {
                    delay
                }
            });
            assert!(late <= u32::from(delay > 0.5), "{late} alarms at {delay} s");
        }
    }

    #[test]
    fn an_outage_earns_bounded_patience_and_our_own_pause_none() {
        let (late, patience) = play(|beat| if beat == 599 { 600.0 } else { 0.01 });
        assert_eq!((late, patience), (1, LINK_PATIENCE));

        let woke = Instant::now() + Duration::from_secs(60);
        let mut liveness = Liveness::new(Instant::now(), Duration::ZERO);
        liveness.measure(Instant::now(), Duration::ZERO);
        liveness.excuse(woke);
        assert!(liveness.deadline() > woke);
        liveness.hear(woke);
        liveness.measure(woke, Duration::from_secs(59));
        assert_eq!(liveness.deadline(), woke + LINK_TIMEOUT);
    }
}
