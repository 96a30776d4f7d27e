//! How much slower a link is than the timers assume.

use std::time::Duration;

use crate::Time;
use crate::limits::{FAST_ROUND_TRIP, LAG_HALF_LIFE, MAX_ROUND_TRIP};

/// The recent peak of a link's round trip, less [`FAST_ROUND_TRIP`]. It is zero on a fast link.
#[derive(Clone, Copy, Default)]
pub(crate) struct Lag {
    peak: Duration,
    measured: Time,
}

impl Lag {
    pub fn record(&mut self, round_trip: Duration, now: Time) {
        let age = now.saturating_sub(std::mem::replace(&mut self.measured, now));
        let kept = (-age.div_duration_f64(LAG_HALF_LIFE)).exp2();
        self.peak = self.peak.mul_f64(kept).max(round_trip.min(MAX_ROUND_TRIP));
    }

    pub fn get(self) -> Duration {
        self.peak.saturating_sub(FAST_ROUND_TRIP)
    }

    /// A wait that has `lags` round trips in it, lengthened for this link.
    pub fn stretch(self, wait: Duration, lags: u32) -> Duration {
        wait + self.get() * lags
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lag_rises_at_once_up_to_its_cap_and_falls_slowly() {
        let mut lag = Lag::default();
        lag.record(FAST_ROUND_TRIP, Time::ZERO);
        assert_eq!(lag.get(), Duration::ZERO);
        lag.record(Duration::MAX, Time::ZERO);
        assert_eq!(lag.get(), MAX_ROUND_TRIP - FAST_ROUND_TRIP);
        lag.record(Duration::ZERO, LAG_HALF_LIFE);
        assert_eq!(lag.get(), MAX_ROUND_TRIP / 2 - FAST_ROUND_TRIP);
    }
}
