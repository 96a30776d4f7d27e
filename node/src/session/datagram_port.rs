//! One stream's access to the datagrams of its session.

use std::future::poll_fn;
use std::sync::Arc;

use bytes::{BufMut, Bytes, BytesMut};
use parking_lot::Mutex;

use super::datagrams::{HEADER, Unread};
use super::slot::Slot;
use crate::limits;
use crate::metrics::Dropped;

/// Sends and receives the datagrams of one stream, until it is dropped.
pub struct DatagramPort {
    slot: Arc<Slot>,
    unread: Arc<Mutex<Unread>>,
}

impl DatagramPort {
    pub(super) fn new(slot: Arc<Slot>) -> Self {
        let unread = slot.session.datagram_readers.add(slot.index);
        Self { slot, unread }
    }

    /// The payload that suits the path now.
    pub fn best_size(&self) -> usize {
        let session = &self.slot.session;
        let fits = session.connection.max_datagram_size().unwrap_or_default();
        let best = session.scheduler.piece().min(fits.saturating_sub(HEADER));
        best.clamp(limits::SURE_DATAGRAM, limits::LARGEST_DATAGRAM)
    }

    /// Queues one datagram, which is `parts` back to back.
    pub fn send(&self, flow: u32, parts: &[&[u8]]) {
        let length: usize = parts.iter().map(|part| part.len()).sum();
        let mut datagram = BytesMut::with_capacity(HEADER + length);
        datagram.put_u64(self.slot.index);
        parts.iter().for_each(|part| datagram.put_slice(part));
        let session = &self.slot.session;
        let dropped = session.scheduler.push_datagram(flow, datagram.freeze());
        session.node.metrics.dropped(Dropped::QueueFull, dropped);
    }

    /// The next datagram. Dropping the future loses nothing.
    pub async fn receive(&self) -> Bytes {
        poll_fn(|cx| self.unread.lock().poll_next(cx)).await
    }

    /// Resolves when the overlay says that the other node is gone.
    pub async fn dead_end(&self) {
        self.slot.session.path.dead_end.notified().await;
    }
}

impl Drop for DatagramPort {
    fn drop(&mut self) {
        self.slot.session.datagram_readers.remove(self.slot.index);
    }
}
