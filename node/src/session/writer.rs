//! The sending half of a stream.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use quinn::SendStream;

use super::outgoing::End;
use super::slot::Slot;
use crate::error::Error;
use crate::wire::session::{Code, Reply};

/// The time that a peer's application gets to read a stream's last bytes, where a reset would lose them.
const LAST_BYTES: Duration = Duration::from_millis(100);

/// Dropped before [`Writer::finish`], it resets the stream, so that an interruption never looks like
/// the end.
pub struct Writer {
    slot: Arc<Slot>,
    /// Ends a wait for room when the peer stops reading. It is made at the first such wait.
    stopped: Option<Pin<Box<dyn Future<Output = bool> + Send + Sync>>>,
}

impl Writer {
    pub(super) fn new(slot: Arc<Slot>, stream: SendStream) -> Self {
        slot.session.scheduler.add(stream);
        Self {
            slot,
            stopped: None,
        }
    }

    /// Waits until the other end and the path have room, and says for how many bytes.
    pub fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<usize, Error>> {
        let Slot { session, index, .. } = &*self.slot;
        if let Poll::Ready(room) = session.scheduler.poll_room(cx, *index) {
            return Poll::Ready(room.ok_or_else(|| session.broken()));
        }
        let stopped = self
            .stopped
            .get_or_insert_with(|| Box::pin(session.scheduler.delivered(*index)));
        ready!(stopped.as_mut().poll(cx));
        self.stopped = None;
        Poll::Ready(Err(session.broken()))
    }

    /// Queues `bytes`, which [`Self::poll_ready`] has just said that there is room for.
    pub fn push(&mut self, bytes: Bytes) {
        if !bytes.is_empty() {
            self.slot.session.scheduler.push(self.slot.index, bytes);
        }
    }

    /// Waits for room, and sends as much from the start of `bytes` as fits.
    pub async fn write_some(&mut self, bytes: &mut Bytes) -> Result<(), Error> {
        let room = poll_fn(|cx| self.poll_ready(cx)).await?;
        self.push(bytes.split_to(room.min(bytes.len())));
        Ok(())
    }

    /// Sends all of `bytes`.
    pub async fn write(&mut self, mut bytes: Bytes) -> Result<(), Error> {
        while !bytes.is_empty() {
            self.write_some(&mut bytes).await?;
        }
        Ok(())
    }

    /// Sends a reply frame.
    pub async fn reply(&mut self, reply: Reply) -> Result<(), Error> {
        self.write(reply.encode(self.slot.session.path.hops.load(Relaxed)))
            .await
    }

    /// Sends a reply frame as the last thing on the stream.
    pub async fn conclude(&mut self, reply: Reply) -> Result<(), Error> {
        self.reply(reply).await?;
        self.finish();
        Ok(())
    }

    /// Ends the stream with a refusal.
    pub async fn refuse(&mut self, code: Code, reason: impl Into<String>) -> Result<(), Error> {
        self.conclude(Reply::Refusal(code, reason.into())).await
    }

    /// Says that nothing more follows.
    pub fn finish(&mut self) {
        self.slot
            .session
            .scheduler
            .end(self.slot.index, End::Finish);
    }

    /// Finishes, and keeps the session in use until the other end has everything, even if both
    /// halves are dropped before that and the path is down.
    pub fn finish_and_linger(&mut self) {
        if self
            .slot
            .session
            .scheduler
            .end(self.slot.index, End::Finish)
        {
            let (slot, delivered) = (self.slot.clone(), self.stopped());
            self.slot
                .session
                .node
                .tasks
                .spawn(tracing::Span::none(), async move {
                    let _ = delivered.await;
                    drop(slot);
                });
        }
    }

    /// Delivers what was written, and then resets the stream.
    pub async fn abort(self) {
        let Slot { session, index, .. } = &*self.slot;
        session.scheduler.end(*index, End::Abort);
        // A peer of the first release never says that it has the last byte, so it only gets time.
        let patience = if session.has_credit {
            Duration::MAX
        } else {
            3 * session.connection.rtt() + LAST_BYTES
        };
        let _ = tokio::time::timeout(patience, session.scheduler.delivered(*index)).await;
    }

    /// Waits until the other end has everything after a finish (`Ok`), or wants no more.
    pub fn stopped(&self) -> impl Future<Output = Result<(), Error>> + use<> {
        let session = self.slot.session.clone();
        let delivered = session.scheduler.delivered(self.slot.index);
        async move {
            delivered
                .await
                .then_some(())
                .ok_or_else(|| session.broken())
        }
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.slot.session.scheduler.release(self.slot.index);
    }
}
