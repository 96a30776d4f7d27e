//! The receiving half of a stream, and the frames on it.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::{Bytes, BytesMut};
use parking_lot::Mutex;
use quinn::RecvStream;
use tokio::time::{Instant, timeout};

use super::connection::Session;
use super::credit::Credit;
use super::incoming::{Closed, Incoming};
use super::slot::Slot;
use crate::error::{Error, Refusal};
use crate::limits;
use crate::wire::session::{Code, Reply};
use crate::wire::{Malformed, frame_length};

/// Dropping it tells the other end to stop sending.
pub struct Reader {
    slot: Arc<Slot>,
    incoming: Arc<Mutex<Incoming>>,
    credit: Credit,
    /// What this stream has added to the session's window.
    counted: usize,
}

impl Reader {
    pub(super) fn new(slot: Arc<Slot>, stream: RecvStream) -> Self {
        let Slot { session, index, .. } = &*slot;
        let credit = Credit::new(session.node.budget.clone(), Instant::now().into_std());
        let incoming = Arc::new(Mutex::new(Incoming::new(credit.limit())));
        session.incoming.lock().insert(*index, incoming.clone());
        session.node.tasks.spawn(
            tracing::Span::none(),
            drain(session.clone(), stream, incoming.clone()),
        );
        Self {
            slot,
            incoming,
            credit,
            counted: 0,
        }
    }

    /// Fills the start of `chunks` with up to `most` bytes that have arrived, and says how many
    /// chunks those are; `None` at the end of the stream.
    pub fn poll_chunks(
        &mut self,
        cx: &Context<'_>,
        chunks: &mut [Bytes],
        most: usize,
    ) -> Poll<Result<Option<usize>, Error>> {
        let mut incoming = self.incoming.lock();
        if let Err(closed) = ready!(incoming.poll_ready(cx)) {
            drop(incoming);
            self.credit.finish();
            return Poll::Ready(match closed {
                Closed::Finished => Ok(None),
                Closed::Broken => Err(self.slot.session.broken()),
                Closed::Overrun => Err(self.malformed(Malformed("more than its credit"))),
            });
        }
        let (mut count, mut bytes) = (0, 0);
        while count < chunks.len() && bytes < most && incoming.unread > 0 {
            chunks[count] = incoming.take(most - bytes);
            bytes += chunks[count].len();
            count += 1;
        }
        drop(incoming);
        let connection = &self.slot.session.connection;
        let limit = self
            .credit
            .read(bytes, || (Instant::now().into_std(), connection.rtt()));
        self.grant(limit);
        Poll::Ready(Ok(Some(count)))
    }

    /// Up to `most` of the bytes that have arrived; `None` at the end of the stream.
    pub fn poll_chunk(
        &mut self,
        cx: &Context<'_>,
        most: usize,
    ) -> Poll<Result<Option<Bytes>, Error>> {
        let mut chunk = [Bytes::new()];
        let count = ready!(self.poll_chunks(cx, &mut chunk, most))?;
        Poll::Ready(Ok(count.map(|_| std::mem::take(&mut chunk[0]))))
    }

    fn grant(&mut self, limit: Option<u64>) {
        let Some(limit) = limit else { return };
        let Slot { session, index, .. } = &*self.slot;
        let window = self.credit.window() - limits::STREAM_SHARE;
        session.resize_window(std::mem::replace(&mut self.counted, window), window);
        let mut incoming = self.incoming.lock();
        incoming.limit = limit;
        if !session.has_credit {
            incoming.wake_task();
        } else if incoming.closed.is_none() {
            session.scheduler.grant(*index, limit);
        }
    }

    /// Marks a stream that someone here asked for or allowed. From a peer that takes no credit, such
    /// a stream gets its window even when the budget is spent.
    pub fn mark_solicited(&self) {
        let mut incoming = self.incoming.lock();
        incoming.solicited = true;
        incoming.wake_task();
    }

    /// The next frame, without its length; `None` at the end of the stream.
    pub async fn frame(&mut self) -> Result<Option<Bytes>, Error> {
        let Some(start) = poll_fn(|cx| self.poll_chunk(cx, 4)).await? else {
            return Ok(None);
        };
        let (mut prefix, mut filled) = ([0; 4], 0);
        let mut fill = |bytes: &[u8]| {
            prefix[filled..][..bytes.len()].copy_from_slice(bytes);
            filled += bytes.len();
        };
        fill(&start);
        self.pass(4 - start.len(), fill).await?;
        let length =
            frame_length(prefix, limits::SESSION_FRAME).map_err(|error| self.malformed(error))?;
        self.exactly(length).await.map(Some)
    }

    /// The next reply and its count of hops. A refusal is an error.
    pub async fn reply(&mut self) -> Result<(Reply, u32), Error> {
        let frame = self.frame().await?;
        let session = &self.slot.session;
        let frame = frame.ok_or_else(|| session.broken())?;
        session.usage.lock().replied = Instant::now();
        match Reply::decode(frame).map_err(|error| self.malformed(error))? {
            (Reply::Refusal(code, reason), _) => {
                let refusal = match code {
                    Code::Failed => Refusal::Failed,
                    Code::Full => Refusal::Full,
                    Code::Denied => Refusal::Denied,
                    Code::Forgotten => Refusal::Forgotten,
                };
                Err(Error::Refused {
                    node: session.peer,
                    refusal,
                    reason,
                })
            }
            reply => Ok(reply),
        }
    }

    /// Lets the other end send the next `length` bytes at once, as far as the budget allows.
    pub fn expect(&mut self, length: usize) {
        let limit = self.credit.expect(length);
        self.grant(limit);
    }

    /// The next `length` bytes, in a buffer of their own.
    pub async fn exactly(&mut self, length: usize) -> Result<Bytes, Error> {
        let mut bytes = BytesMut::with_capacity(length);
        self.pass(length, |chunk| bytes.extend_from_slice(chunk))
            .await?;
        Ok(bytes.freeze())
    }

    /// Discards the next `length` bytes.
    pub async fn skip(&mut self, length: usize) -> Result<(), Error> {
        self.pass(length, |_| ()).await
    }

    async fn pass(&mut self, mut left: usize, mut take: impl FnMut(&[u8])) -> Result<(), Error> {
        self.expect(left);
        while left > 0 {
            let chunk = timeout(
                limits::SESSION_TIMEOUT,
                poll_fn(|cx| self.poll_chunk(cx, left)),
            )
            .await;
            let chunk = chunk
                .unwrap_or(Ok(None))?
                .ok_or_else(|| self.slot.session.broken())?;
            left -= chunk.len();
            take(&chunk);
        }
        Ok(())
    }

    /// The error for a frame that breaks the protocol.
    pub fn malformed(&self, error: Malformed) -> Error {
        self.slot.session.malformed(error)
    }

    /// The error for a reply of the wrong kind.
    pub fn unexpected(&self) -> Error {
        self.malformed(Malformed("unexpected reply"))
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        let Slot { session, index, .. } = &*self.slot;
        session.resize_window(self.counted, 0);
        session.scheduler.cancel_grant(*index);
        let mut incoming = self.incoming.lock();
        incoming.abandoned = true;
        incoming.wake_task();
    }
}

/// Empties quinn's buffer for one stream until that has ended, or its reader is gone.
async fn drain(session: Arc<Session>, mut stream: RecvStream, incoming: Arc<Mutex<Incoming>>) {
    // A peer that takes no credit is held back by quinn instead, where the stream may fill its
    // whole window. The session's must then cover that, or the other streams would wait.
    let (mut covered, mut loan) = (0, None);
    poll_fn(|cx| {
        let mut incoming = incoming.lock();
        incoming.drain(cx, &mut stream);
        if incoming.received > incoming.limit && session.has_credit {
            incoming.closed = Some(Closed::Overrun);
        } else if incoming.received > incoming.limit && covered == 0 {
            if !incoming.solicited {
                loan = session.node.budget.lend();
            }
            if incoming.solicited || loan.is_some() {
                covered = limits::STREAM_WINDOW;
                session.resize_window(0, covered);
            }
        }
        incoming.wake_reader();
        if incoming.abandoned || incoming.closed.is_some() {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    })
    .await;
    session.resize_window(covered, 0);
    session.incoming.lock().remove(&stream.id().index());
}
