//! What waits to be written to one link. Putting something here never waits.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bytes::buf::Chain;
use bytes::{Buf, Bytes, BytesMut};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::queue::FairQueue;
use crate::limits;
use crate::wire::link::{Frame, Packet};

/// A writer takes at most about this much at a time, so that a new control frame or flow waits for little.
pub(super) const WRITE_SIZE: usize = 64 << 10;

/// What each link may queue even when all links together are at their limit.
const GUARANTEED: usize = 192 << 10;

/// The bytes in all outboxes of a daemon.
#[derive(Default)]
pub struct Backlog(AtomicUsize);

/// Control frames, which go first, and packets.
pub struct Outbox {
    waiting: Mutex<Waiting>,
    ready: Notify,
    closing: Notify,
    backlog: Arc<Backlog>,
}

#[derive(Default)]
struct Waiting {
    control: BytesMut,
    packets: FairQueue,
    closed: bool,
}

impl Outbox {
    /// An empty outbox that counts toward `backlog`.
    pub fn new(backlog: Arc<Backlog>) -> Self {
        Self {
            waiting: Mutex::default(),
            ready: Notify::new(),
            closing: Notify::new(),
            backlog,
        }
    }

    /// Queues a frame ahead of all packets. A peer that has let too many pile up loses the link.
    pub fn send(&self, frame: Frame) {
        let mut waiting = self.waiting.lock();
        if waiting.control.len() > limits::CONTROL_QUEUE {
            drop(waiting);
            return self.close();
        }
        frame.encode(&mut waiting.control);
        self.ready.notify_one();
    }

    /// The bytes of control frames that wait.
    pub fn control_bytes(&self) -> usize {
        self.waiting.lock().control.len()
    }

    /// Queues a packet, and returns how many were dropped for lack of room.
    pub fn forward(&self, packet: Packet) -> u64 {
        let mut waiting = self.waiting.lock();
        let before = waiting.packets.bytes();
        let others = self.backlog.0.load(Relaxed).saturating_sub(before);
        let room = limits::ALL_LINK_QUEUES.saturating_sub(others);
        let dropped = waiting
            .packets
            .push(packet, room.clamp(GUARANTEED, limits::LINK_QUEUE));
        self.account(before, &waiting);
        self.ready.notify_one();
        dropped
    }

    /// Asks the writer to finish what is queued and stop.
    pub fn close(&self) {
        self.waiting.lock().closed = true;
        self.ready.notify_one();
        self.closing.notify_one();
    }

    /// Whether [`Self::close`] has been called.
    pub fn is_closed(&self) -> bool {
        self.waiting.lock().closed
    }

    /// Waits for [`Self::close`].
    pub async fn closing(&self) {
        self.closing.notified().await;
    }

    /// Drops the packets, which would be stale by the time that a late peer could take them.
    pub fn drop_packets(&self) {
        let mut waiting = self.waiting.lock();
        let before = std::mem::take(&mut waiting.packets).bytes();
        self.account(before, &waiting);
    }

    /// The next frames, about `size` bytes of them, if there are any. A payload that fills the write
    /// is not copied.
    pub fn take(&self, size: usize) -> Option<Chain<BytesMut, Bytes>> {
        let mut waiting = self.waiting.lock();
        let (mut frames, mut last) = (std::mem::take(&mut waiting.control), Bytes::new());
        let before = waiting.packets.bytes();
        while let Some(packet) = waiting.packets.pop(size) {
            packet.encode_head(&mut frames);
            if frames.len() + packet.payload.len() >= size.min(WRITE_SIZE) {
                last = packet.payload;
                break;
            }
            frames.extend_from_slice(&packet.payload);
        }
        self.account(before, &waiting);
        (!frames.is_empty()).then(|| frames.chain(last))
    }

    /// Waits until there may be more to take. False once the outbox is closed and empty.
    pub async fn more(&self) -> bool {
        {
            let waiting = self.waiting.lock();
            if waiting.closed {
                return !waiting.control.is_empty() || waiting.packets.bytes() > 0;
            }
        }
        self.ready.notified().await;
        true
    }

    fn account(&self, before: usize, waiting: &Waiting) {
        self.backlog
            .0
            .fetch_add(waiting.packets.bytes().wrapping_sub(before), Relaxed);
    }
}

impl Drop for Outbox {
    fn drop(&mut self) {
        self.backlog
            .0
            .fetch_sub(self.waiting.get_mut().packets.bytes(), Relaxed);
    }
}
