//! Unreliable datagrams beside a stream, which names them and ends them.
//!
//! Each QUIC datagram starts with its stream's index, in 8 bytes.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use bytes::{Buf, Bytes};
use parking_lot::Mutex;
use quinn::Connection;

use crate::limits;
use crate::metrics::{Dropped, Metrics};

/// The bytes before the payload.
pub const HEADER: usize = 8;

/// Smaller datagrams are copied, because each would keep its whole packet in memory.
const SMALL: usize = 4 << 10;

/// Memory that a datagram takes besides its bytes.
const OVERHEAD: usize = 64;

/// The datagrams of one stream that have arrived and are unread.
#[derive(Default)]
pub struct Unread {
    queue: VecDeque<Bytes>,
    bytes: usize,
    reader: Option<Waker>,
}

impl Unread {
    pub fn poll_next(&mut self, cx: &Context<'_>) -> Poll<Bytes> {
        let Some(datagram) = self.queue.pop_front() else {
            self.reader = Some(cx.waker().clone());
            return Poll::Pending;
        };
        self.bytes -= datagram.len() + OVERHEAD;
        Poll::Ready(datagram)
    }

    /// False if there is no room.
    fn push(&mut self, datagram: Bytes) -> bool {
        if self.bytes > limits::UNREAD_DATAGRAMS {
            return false;
        }
        self.bytes += datagram.len() + OVERHEAD;
        self.queue.push_back(match datagram.len() < SMALL {
            true => Bytes::copy_from_slice(&datagram),
            false => datagram,
        });
        if let Some(reader) = self.reader.take() {
            reader.wake();
        }
        true
    }
}

/// The streams of one session that take datagrams, by their index.
#[derive(Default)]
pub struct Readers(Mutex<HashMap<u64, Arc<Mutex<Unread>>>>);

impl Readers {
    pub fn add(&self, index: u64) -> Arc<Mutex<Unread>> {
        self.0.lock().entry(index).or_default().clone()
    }

    pub fn remove(&self, index: u64) {
        self.0.lock().remove(&index);
    }

    /// Hands out datagrams until the connection ends. Those that nobody asked for take no memory.
    pub async fn run(&self, connection: &Connection, metrics: &Metrics) {
        while let Ok(mut datagram) = connection.read_datagram().await {
            let index = datagram.try_get_u64().ok();
            let unread = index.and_then(|index| self.0.lock().get(&index).cloned());
            if unread.is_some_and(|unread| !unread.lock().push(datagram)) {
                metrics.dropped(Dropped::QueueFull, 1);
            }
        }
    }
}
