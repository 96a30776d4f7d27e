//! The bytes of one stream that wait for their turn.

use std::collections::VecDeque;
use std::pin::pin;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use bytes::{Buf, Bytes};
use quinn::SendStream;

/// A stream that sends no more than this much in this time goes first: keystrokes, receipts, pings.
const SPARSE: (usize, Duration) = (512, Duration::from_millis(100));

/// How a stream ends once its queue has been sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum End {
    Finish,
    /// The peer resets it after the last byte.
    Abort,
}

/// What one stream has queued, and how far it has come.
pub struct Outgoing {
    pub stream: SendStream,
    pub queue: VecDeque<Bytes>,
    pub queued: usize,
    /// The bytes that the writer has given, and how far the peer lets that go.
    pub written: u64,
    pub limit: u64,
    /// What is left of its turn.
    pub turn: usize,
    /// When its current period of [`SPARSE`] began, and what it has sent first in that.
    sparse: (Instant, usize),
    pub end: Option<End>,
    pub scheduled: bool,
    pub failed: bool,
    /// Whether the writer is gone, so that the entry goes once the queue has.
    pub released: bool,
    pub writer: Option<Waker>,
}

impl Outgoing {
    /// A stream that may send up to `limit`.
    pub fn new(stream: SendStream, limit: u64) -> Self {
        Self {
            queue: VecDeque::new(),
            queued: 0,
            written: 0,
            limit,
            turn: 0,
            sparse: (Instant::now(), 0),
            end: None,
            scheduled: false,
            failed: false,
            released: false,
            writer: None,
            stream,
        }
    }

    /// Hands quinn up to `most` bytes, and returns how many it took before it had to wait.
    pub fn write(&mut self, cx: &mut Context<'_>, most: usize) -> usize {
        let mut taken = 0;
        while taken < most
            && let Some(front) = self.queue.front_mut()
        {
            let mut piece = [front.slice(..front.len().min(most - taken))];
            let outcome = pin!(self.stream.write_chunks(&mut piece)).poll(cx);
            match outcome {
                Poll::Pending => break,
                Poll::Ready(Err(_)) => self.fail(),
                Poll::Ready(Ok(written)) => {
                    front.advance(written.bytes);
                    self.queue.pop_front_if(|front| front.is_empty());
                    self.queued -= written.bytes;
                    taken += written.bytes;
                }
            }
        }
        if taken > 0 {
            self.wake_writer();
        }
        taken
    }

    /// Resets the stream, and drops its queue.
    pub fn fail(&mut self) {
        let _ = self.stream.reset(0u32.into());
        (self.queue, self.queued, self.failed) = (VecDeque::new(), 0, true);
        self.wake_writer();
    }

    pub fn wake_writer(&mut self) {
        if let Some(writer) = self.writer.take() {
            writer.wake();
        }
    }

    /// Counts the queue toward the stream's allowance, and says whether it may go first.
    pub fn is_sparse(&mut self, now: Instant) -> bool {
        if now - self.sparse.0 >= SPARSE.1 {
            self.sparse = (now, 0);
        }
        self.sparse.1 += self.queued;
        self.sparse.1 <= SPARSE.0
    }
}
