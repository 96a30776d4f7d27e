//! A stream's place in its session.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::Instant;

use super::connection::Session;

/// Shared by both halves of a stream. The session is in use until it is dropped.
pub struct Slot {
    pub session: Arc<Session>,
    /// QUIC's number for the stream.
    pub index: u64,
    /// The limits that the stream counts toward.
    pub permits: Mutex<Vec<OwnedSemaphorePermit>>,
}

impl Slot {
    pub fn new(session: Arc<Session>, index: u64) -> Self {
        session.usage.lock().streams += 1;
        Self {
            session,
            index,
            permits: Mutex::default(),
        }
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let mut usage = self.session.usage.lock();
        usage.streams -= 1;
        usage.last = Instant::now();
    }
}
