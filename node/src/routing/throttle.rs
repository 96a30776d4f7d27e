//! A cap on how often something happens.

use std::time::{Duration, Instant};

/// Allows a number of events in each period.
pub struct Throttle {
    allowed: u32,
    period: Duration,
    since: Instant,
    used: u32,
}

impl Throttle {
    /// Allows `allowed` events in each `period`.
    pub fn new(allowed: u32, period: Duration) -> Self {
        Self {
            allowed,
            period,
            since: Instant::now(),
            used: 0,
        }
    }

    /// Whether one more may happen now.
    pub fn allow(&mut self) -> bool {
        if self.since.elapsed() >= self.period {
            (self.since, self.used) = (Instant::now(), 0);
        }
        self.used = self.used.saturating_add(1);
        self.used <= self.allowed
    }
}
