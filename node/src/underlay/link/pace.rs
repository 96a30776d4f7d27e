//! How much a link hands to its connection at a time.
//!
//! What the connection holds leaves in order, so it should be little. The rest waits in the fair
//! queue, where a heartbeat or a keystroke can overtake it.

use std::time::Duration;

use tokio::time::Instant;

/// The least and most bytes that the connection holds unsent.
pub const UNSENT: (usize, usize) = (2 << 10, 256 << 10);

/// Between those, it holds what the link has lately sent in this time.
const TARGET: Duration = Duration::from_millis(20);

/// The rate is judged at least this often.
const PERIOD: Duration = Duration::from_millis(500);

/// Follows the rate of one link.
pub struct Pace {
    unsent: usize,
    since: Instant,
    written: usize,
}

impl Pace {
    pub fn new(now: Instant) -> Self {
        Self {
            unsent: UNSENT.0,
            since: now,
            written: 0,
        }
    }

    /// The bytes that the connection should hold unsent.
    pub fn unsent(&self) -> usize {
        self.unsent
    }

    /// Counts a write, and says whether [`Self::unsent`] has changed.
    pub fn wrote(&mut self, now: Instant, bytes: usize) -> bool {
        self.written += bytes;
        let elapsed = now - self.since;
        if self.written < 4 * self.unsent && elapsed < PERIOD {
            return false;
        }
        let due = (self.written as f64 * TARGET.div_duration_f64(elapsed)) as usize;
        // An empty buffer takes a burst at once, so one fast period counts for little.
        let due = due
            .clamp(UNSENT.0, UNSENT.1.min(4 * self.unsent))
            .next_power_of_two();
        (self.since, self.written) = (now, 0);
        std::mem::replace(&mut self.unsent, due) != due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_connection_holds_a_moment_of_the_rate_as_that_rises_and_falls() {
        let mut now = Instant::now();
        let mut pace = Pace::new(now);
        for (rate, unsent) in [(1.25e9, UNSENT.1), (8e3, UNSENT.0), (1.25e6, 32 << 10)] {
            for _ in 0..40 {
                now += Duration::from_secs_f64(pace.unsent() as f64 / rate);
                pace.wrote(now, pace.unsent());
            }
            assert_eq!(pace.unsent(), unsent, "{rate} bytes a second");
        }
    }
}
