//! A cap on how often something happens.

use std::fmt;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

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
        self.spend(1);
        self.used <= self.allowed
    }

    /// Counts `events`, whether or not they are allowed.
    pub fn spend(&mut self, events: u32) {
        if self.since.elapsed() >= self.period {
            (self.since, self.used) = (Instant::now(), 0);
        }
        self.used = self.used.saturating_add(events);
    }
}

/// Warnings that peers can provoke. Past 20 a minute they are logged only for debugging.
pub struct Warnings(Mutex<Throttle>);

impl Default for Warnings {
    fn default() -> Self {
        Self(Mutex::new(Throttle::new(20, Duration::from_secs(60))))
    }
}

impl Warnings {
    pub fn warn(&self, message: fmt::Arguments<'_>) {
        if self.0.lock().allow() {
            tracing::warn!("{message}");
        } else {
            tracing::debug!("{message}");
        }
    }
}
