//! One node's bytes per destination.

use std::collections::BTreeMap;
use std::time::Duration;

use laslin_overlay::Id;

use super::row::{MAX_ROW, keep_heaviest};

/// The most destinations that are counted. It exceeds a row, so that a new flow can grow before
/// it has to compete with the heaviest ones.
const CAPACITY: usize = 4 * MAX_ROW;

/// Bytes sent to each destination, halved every half-life. When the table is full, its lighter
/// half is forgotten.
#[derive(Debug, Clone)]
pub struct Counts {
    half_life: Duration,
    /// Each destination's weight, and the time at which that weight was last brought up to date.
    weights: BTreeMap<Id, (Duration, f64)>,
}

impl Counts {
    /// An empty table.
    pub fn new(half_life: Duration) -> Self {
        Self {
            half_life,
            weights: BTreeMap::new(),
        }
    }

    /// Changes how fast the table forgets, also for the time since each destination's last bytes.
    pub fn set_half_life(&mut self, half_life: Duration) {
        self.half_life = half_life;
    }

    /// Counts `bytes` sent to `to`.
    pub fn add(&mut self, now: Duration, to: Id, bytes: u64) {
        if self.weights.len() >= CAPACITY && !self.weights.contains_key(&to) {
            let kept = self.heaviest(now, CAPACITY / 2).into_iter();
            self.weights = kept.map(|(id, weight)| (id, (now, weight))).collect();
        }
        let entry = self.weights.entry(to).or_insert((now, 0.0));
        let weight = decayed(*entry, now, self.half_life) + bytes as f64;
        *entry = (now.max(entry.0), weight);
    }

    /// Up to [`MAX_ROW`] destinations, heaviest first. Less than half a byte is forgotten.
    pub fn rows(&self, now: Duration) -> Vec<(Id, f64)> {
        self.heaviest(now, MAX_ROW)
    }

    fn heaviest(&self, now: Duration, length: usize) -> Vec<(Id, f64)> {
        let mut row: Vec<_> = (self.weights.iter())
            .map(|(&id, &entry)| (id, decayed(entry, now, self.half_life)))
            .filter(|&(_, weight)| weight >= 0.5)
            .collect();
        keep_heaviest(&mut row, length);
        row
    }
}

fn decayed((then, weight): (Duration, f64), now: Duration, half_life: Duration) -> f64 {
    let half_life = half_life.max(Duration::from_nanos(1));
    weight * (-now.saturating_sub(then).div_duration_f64(half_life)).exp2()
}
