//! The bytes that this node's applications send to each destination.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use laslin_overlay::Id;
use laslin_overlay::host::Event;
use laslin_planner::live::Counts;
use parking_lot::Mutex;
use tokio::sync::{Notify, mpsc};

use crate::limits;

/// How fast counts fade, until a planner says otherwise.
const HALF_LIFE: Duration = Duration::from_secs(600);

/// How often the overlay hears of traffic, for its shortcuts.
const REPORT_GAP: Duration = Duration::from_secs(1);

/// A smaller packet may be a mere acknowledgment.
const WORTH_AN_OFFER: usize = 256;

/// The recent traffic from one node to another.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Flow {
    /// The sender.
    pub src: Id,
    /// The destination.
    pub dst: Id,
    /// Payload bytes, which fade with age.
    pub weight: f64,
}

/// Counts payloads only: neither the overlay's upkeep nor reports to a planner pass through here.
pub struct Traffic {
    me: Id,
    started: Instant,
    counts: Mutex<Counts>,
    unreported: Mutex<HashMap<Id, u64>>,
    active: Notify,
}

impl Traffic {
    /// Empty counts for the node `me`.
    pub fn new(me: Id) -> Self {
        let counts = Mutex::new(Counts::new(HALF_LIFE));
        Self {
            me,
            started: Instant::now(),
            counts,
            unreported: Mutex::default(),
            active: Notify::new(),
        }
    }

    /// Counts `bytes` sent to `node`.
    pub fn count(&self, node: Id, bytes: usize) {
        if node == self.me || bytes == 0 {
            return;
        }
        self.counts
            .lock()
            .add(self.started.elapsed(), node, bytes as u64);
        self.add_unreported(node, bytes as u64);
    }

    /// Notes that `node` has sent this node a packet of `bytes`. A member cannot tell that its
    /// destination is a leaf, so a leaf must offer the shortcut even if it sends nothing itself.
    pub fn hear(&self, node: Id, bytes: usize) {
        if bytes >= WORTH_AN_OFFER && node != self.me {
            self.add_unreported(node, 0);
        }
    }

    fn add_unreported(&self, node: Id, bytes: u64) {
        let mut unreported = self.unreported.lock();
        if unreported.is_empty() {
            self.active.notify_one();
        }
        if unreported.len() < limits::COUNTED_DESTINATIONS || unreported.contains_key(&node) {
            *unreported.entry(node).or_default() += bytes;
        }
    }

    /// This node's row of the demand, heaviest first.
    pub fn row(&self) -> Vec<(Id, f64)> {
        self.counts.lock().rows(self.started.elapsed())
    }

    /// Follows a planner's wish, within reason.
    pub fn set_half_life(&self, half_life: Duration) {
        self.counts.lock().set_half_life(half_life.max(REPORT_GAP));
    }

    /// Tells the overlay what was sent, for as long as it listens. It sleeps while nothing is.
    pub async fn report(&self, events: &mpsc::Sender<Event>, is_leaf: impl Fn() -> bool) {
        loop {
            self.active.notified().await;
            tokio::time::sleep(REPORT_GAP).await;
            let least = u64::from(is_leaf());
            let unreported = std::mem::take(&mut *self.unreported.lock()).into_iter();
            let sent = unreported
                .map(|(node, bytes)| (node, bytes.max(least)))
                .collect();
            if events.send(Event::Traffic(sent)).await.is_err() {
                return;
            }
        }
    }
}
