//! The bytes of one stream that have arrived and are unread.
//!
//! quinn ends a whole connection when one stream holds over 1,024 unread chunks, and its window for
//! the connection is shared. So a task always drains each stream, and credit bounds what it holds.

use std::collections::VecDeque;
use std::pin::pin;
use std::task::{Context, Poll, Waker};

use bytes::{Bytes, BytesMut};
use quinn::RecvStream;

/// Smaller chunks are copied together, because each would keep its whole packet in memory.
const SMALL_CHUNK: usize = 4 << 10;

/// Why no more will arrive.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Closed {
    Finished,
    /// The stream was reset, or the session lost.
    Broken,
    /// The peer sent more than its credit.
    Overrun,
}

/// What lies between the task that drains a stream and the stream's reader.
#[derive(Default)]
pub struct Incoming {
    chunks: VecDeque<Bytes>,
    /// Small chunks that come after all of `chunks`.
    tail: BytesMut,
    pub unread: usize,
    pub received: u64,
    /// Draining stops past this offset.
    pub limit: u64,
    /// The length after which the peer wants the stream reset.
    pub abort_at: Option<u64>,
    pub closed: Option<Closed>,
    /// Whether someone here asked for the stream, or allowed it.
    pub solicited: bool,
    /// Whether the reader is gone.
    pub abandoned: bool,
    reader: Option<Waker>,
    task: Option<Waker>,
}

impl Incoming {
    pub fn new(limit: u64) -> Self {
        Self {
            limit,
            ..Self::default()
        }
    }

    /// Moves what quinn has of `stream` here, until that passes the limit.
    pub fn drain(&mut self, cx: &mut Context<'_>, stream: &mut RecvStream) {
        self.task = Some(cx.waker().clone());
        let mut chunks = [const { Bytes::new() }; 16];
        while self.closed.is_none() && self.received <= self.limit {
            if self.abort_at.is_some_and(|length| self.received >= length) {
                self.closed = Some(Closed::Broken);
                break;
            }
            let outcome = pin!(stream.read_chunks(&mut chunks)).poll(cx);
            match outcome {
                Poll::Pending => break,
                Poll::Ready(Ok(Some(count))) => chunks[..count]
                    .iter_mut()
                    .map(std::mem::take)
                    .for_each(|chunk| self.push(chunk)),
                Poll::Ready(Ok(None)) => self.closed = Some(Closed::Finished),
                Poll::Ready(Err(_)) => self.closed = Some(Closed::Broken),
            }
        }
    }

    fn push(&mut self, chunk: Bytes) {
        self.unread += chunk.len();
        self.received += chunk.len() as u64;
        if chunk.len() < SMALL_CHUNK {
            self.tail.extend_from_slice(&chunk);
            if self.tail.len() >= SMALL_CHUNK {
                self.seal_tail();
            }
            return;
        }
        self.seal_tail();
        // A reader that is not waiting may not come back for long.
        let waiting = self.reader.is_some();
        self.chunks.push_back(if waiting {
            chunk
        } else {
            Bytes::copy_from_slice(&chunk)
        });
    }

    fn seal_tail(&mut self) {
        if !self.tail.is_empty() {
            self.chunks
                .push_back(Bytes::copy_from_slice(&std::mem::take(&mut self.tail)));
        }
    }

    /// Waits until something is unread, or nothing more will be.
    pub fn poll_ready(&mut self, cx: &Context<'_>) -> Poll<Result<(), Closed>> {
        match self.closed {
            _ if self.unread > 0 => Poll::Ready(Ok(())),
            Some(closed) => Poll::Ready(Err(closed)),
            None => {
                self.reader = Some(cx.waker().clone());
                Poll::Pending
            }
        }
    }

    /// Up to `most` of the oldest unread bytes, or none if there are none.
    pub fn take(&mut self, most: usize) -> Bytes {
        if self.chunks.is_empty() {
            self.chunks
                .push_back(std::mem::take(&mut self.tail).freeze());
        }
        let front = &mut self.chunks[0];
        let taken = front.split_to(most.min(front.len()));
        self.chunks.pop_front_if(|front| front.is_empty());
        self.unread -= taken.len();
        taken
    }

    /// Wakes the reader if there is news for it.
    pub fn wake_reader(&mut self) {
        if let Some(reader) = self
            .reader
            .take_if(|_| self.unread > 0 || self.closed.is_some())
        {
            reader.wake();
        }
    }

    pub fn wake_task(&mut self) {
        if let Some(task) = self.task.take() {
            task.wake();
        }
    }
}
