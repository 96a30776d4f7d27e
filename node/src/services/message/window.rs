//! What a sender has not had a receipt for.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;

use crate::wire::session::Lengths;

/// Batches that are not wholly acknowledged, kept for the next session if this one is lost.
pub struct Window {
    pub state: Mutex<Pending>,
    changed: Notify,
}

pub struct Pending {
    pub batches: VecDeque<Unacknowledged>,
    pub weight: usize,
    /// The number of the next message from the caller.
    pub next: u64,
    /// Payload bytes in the batches that have left.
    bytes_done: u64,
    /// Since when nothing has been acknowledged, and no more of the oldest batch has left.
    pub waiting_since: Instant,
    pub input_ended: bool,
}

#[derive(Clone)]
pub struct Unacknowledged {
    pub first: u64,
    pub end: u64,
    pub frame: Bytes,
    pub data: Bytes,
    /// The size of the first message, of the first two, and so on.
    sizes: Arc<[u32]>,
}

impl Unacknowledged {
    fn weight(&self) -> usize {
        256 + self.frame.len() + self.data.len() + 4 * self.sizes.len()
    }
}

impl Window {
    pub fn new() -> Self {
        let pending = Pending {
            batches: VecDeque::new(),
            weight: 0,
            next: 0,
            bytes_done: 0,
            waiting_since: Instant::now(),
            input_ended: false,
        };
        Self {
            state: Mutex::new(pending),
            changed: Notify::new(),
        }
    }

    /// Waits until `check` gives something.
    pub async fn until<T>(&self, mut check: impl FnMut(&Pending) -> Option<T>) -> T {
        loop {
            let changed = self.changed.notified();
            if let Some(found) = check(&self.state.lock()) {
                return found;
            }
            changed.await;
        }
    }

    pub fn update<T>(&self, change: impl FnOnce(&mut Pending) -> T) -> T {
        let outcome = change(&mut self.state.lock());
        self.changed.notify_waiters();
        outcome
    }
}

impl Pending {
    pub fn push(&mut self, payloads: &[Bytes]) {
        let data = match payloads {
            [only] => only.clone(),
            several => several.concat().into(),
        };
        let sizes = payloads.iter().scan(0, |sum, payload| {
            *sum += payload.len() as u32;
            Some(*sum)
        });
        let (first, end) = (self.next, self.next + payloads.len() as u64);
        let batch = Unacknowledged {
            first,
            end,
            frame: Lengths::frame_for(payloads),
            data,
            sizes: sizes.collect(),
        };
        if self.batches.is_empty() {
            self.waiting_since = Instant::now();
        }
        self.next = end;
        self.weight += batch.weight();
        self.batches.push_back(batch);
    }

    /// More has been sent of the batch that starts at message `first`.
    pub fn note_progress(&mut self, first: u64) {
        if self
            .batches
            .front()
            .is_some_and(|oldest| oldest.first == first)
        {
            self.waiting_since = Instant::now();
        }
    }

    /// Lets go of the batches below message `count`, and returns the bytes of all messages below it.
    pub fn acknowledge(&mut self, count: u64) -> u64 {
        self.waiting_since = Instant::now();
        while let Some(done) = self.batches.pop_front_if(|batch| batch.end <= count) {
            self.weight -= done.weight();
            self.bytes_done += done.data.len() as u64;
        }
        let part = self.batches.front().filter(|batch| batch.first < count);
        self.bytes_done
            + part.map_or(0, |batch| {
                batch.sizes[(count - batch.first - 1) as usize].into()
            })
    }
}
