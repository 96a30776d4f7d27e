//! Deadlines, rates and back-off.

use std::time::Duration;

use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;

use crate::Time;
use crate::limits::Rate;

/// Small, and the same on every platform, so that a seed replays anywhere.
pub(crate) type Random = Xoshiro256PlusPlus;

/// The time, and the next wake-up. Asking [`Clock::due`] about a future time schedules a wake-up for
/// it, so no timer can be forgotten.
pub(crate) struct Clock {
    pub now: Time,
    pub wake: Option<Time>,
}

impl Clock {
    pub fn due(&mut self, at: Time) -> bool {
        if at > self.now && self.wake.is_none_or(|wake| at < wake) {
            self.wake = Some(at);
        }
        at <= self.now
    }
}

/// A token bucket, kept as the time at which it is full again.
#[derive(Clone, Copy, Default)]
pub(crate) struct Bucket {
    full_at: Time,
}

impl Bucket {
    /// When there is a token.
    pub fn ready_at(&self, rate: Rate) -> Time {
        self.full_at.saturating_sub(rate.every * (rate.burst - 1))
    }

    pub fn take(&mut self, rate: Rate, now: Time) -> bool {
        let ready = self.ready_at(rate) <= now;
        if ready {
            self.full_at = self.full_at.max(now) + rate.every;
        }
        ready
    }

    pub fn refund(&mut self, rate: Rate) {
        self.full_at = self.full_at.saturating_sub(rate.every);
    }
}

/// Between three quarters and five quarters of `gap`.
pub(crate) fn jitter(gap: Duration, random: &mut Random) -> Duration {
    gap * random.random_range(768..1280) / 1024
}

/// Attempts at doubling gaps.
#[derive(Clone, Copy)]
pub(crate) struct Backoff {
    pub at: Time,
    /// The wait after the attempt that is due at `at`.
    pub gap: Duration,
}

impl Backoff {
    pub fn advance(&mut self, longest: Duration, now: Time, random: &mut Random) {
        self.at = now + jitter(self.gap.min(longest), random);
        self.gap = self.gap.min(longest) * 2;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_gives_its_burst_and_then_its_rate() {
        let every = Duration::from_secs(1);
        let rate = Rate { burst: 3, every };
        let mut bucket = Bucket::default();
        let mut drain = |now| (0..10).filter(|_| bucket.take(rate, now)).count();
        assert_eq!(drain(Time::ZERO), 3);
        assert_eq!(drain(every), 1);
        assert_eq!(drain(every * 100), 3);
    }
}
