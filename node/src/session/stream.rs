//! The two halves of a session's stream, and the frames on them.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};

use bytes::{Bytes, BytesMut};
use futures::FutureExt;
use laslin_overlay::Id;
use quinn::{ReadError, ReadExactError, RecvStream, SendStream, WriteError};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, timeout};

use super::connection::Session;
use crate::error::{Error, Refusal};
use crate::limits;
use crate::text::printable;
use crate::wire::session::{Code, Reply};
use crate::wire::{Malformed, frame_length};

/// Both halves.
pub struct Stream {
    pub writer: Writer,
    pub reader: Reader,
}

/// The sending half. Dropped before [`Writer::finish`], it resets the stream, so that an
/// interruption never looks like the end.
pub struct Writer {
    stream: SendStream,
    session: Arc<Session>,
    finished: bool,
}

/// The receiving half.
pub struct Reader {
    stream: RecvStream,
    session: Arc<Session>,
    /// `Some` while the session's window includes one for this stream.
    window: Option<Option<OwnedSemaphorePermit>>,
}

impl Stream {
    pub(super) fn new(session: &Arc<Session>, (send, receive): (SendStream, RecvStream)) -> Self {
        session.count_stream(1);
        Self {
            writer: Writer {
                stream: send,
                session: session.clone(),
                finished: false,
            },
            reader: Reader {
                stream: receive,
                session: session.clone(),
                window: None,
            },
        }
    }

    /// The node at the other end.
    pub fn peer(&self) -> Id {
        self.reader.session.peer
    }
}

impl Writer {
    /// Sends `bytes`, waiting for the other end to have room.
    pub async fn write(&mut self, bytes: Bytes) -> Result<(), Error> {
        let written = self.stream.write_chunk(bytes).await;
        written.map_err(|error| self.failure(error))
    }

    /// Sends as much of `bytes` as there is room for.
    pub fn poll_write(&mut self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<Result<usize, Error>> {
        let written = Pin::new(&mut self.stream).poll_write(cx, bytes);
        written.map_err(|error| self.failure(error))
    }

    fn failure(&self, error: WriteError) -> Error {
        match error {
            WriteError::ConnectionLost(error) => self.session.lost(&error),
            _ => self.session.broken(),
        }
    }

    /// Sends a reply frame.
    pub async fn reply(&mut self, reply: Reply) -> Result<(), Error> {
        self.write(reply.encode(self.session.path.hops.load(Relaxed)))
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
        self.finished = true;
        let _ = self.stream.finish();
    }

    /// Waits until the other end has everything after a finish (`Ok`), or wants no more.
    pub fn stopped(&self) -> impl Future<Output = Result<(), Error>> + use<> {
        let (stopped, session) = (self.stream.stopped(), self.session.clone());
        async move {
            stopped
                .await
                .ok()
                .filter(Option::is_none)
                .map(drop)
                .ok_or_else(|| session.broken())
        }
    }

    /// Undoes [`Self::raise_priority`].
    pub fn reset_priority(&self) {
        let _ = self.stream.set_priority(0);
    }

    /// Lets this stream's data overtake that of the session's other streams.
    pub fn raise_priority(&self) {
        let _ = self.stream.set_priority(1);
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        if !self.finished {
            let _ = self.stream.reset(0u32.into());
        }
    }
}

impl Reader {
    /// Widens the session's window by this stream's, so that it runs at full speed, and holds up no
    /// other stream when it stalls. For streams that someone here asked for or allowed.
    pub fn widen(&mut self) {
        self.grant(None);
    }

    /// The same for a stream that anyone may open, as far as the budget for those goes.
    pub fn widen_unsolicited(&mut self) {
        if let Ok(permit) = self.session.unsolicited_windows.clone().try_acquire_owned() {
            self.grant(Some(permit));
        }
    }

    fn grant(&mut self, permit: Option<OwnedSemaphorePermit>) {
        if self.window.is_none() {
            self.window = Some(permit);
            self.session.count_window(1);
        }
    }

    /// The next frame, without its length; `None` at the end of the stream.
    pub async fn frame(&mut self) -> Result<Option<Bytes>, Error> {
        let mut prefix = [0; 4];
        match self.stream.read_exact(&mut prefix).await {
            Ok(()) => {}
            Err(ReadExactError::FinishedEarly(0)) => return Ok(None),
            Err(ReadExactError::FinishedEarly(_)) => return Err(self.session.broken()),
            Err(ReadExactError::ReadError(error)) => return Err(self.failure(error)),
        }
        let length =
            frame_length(prefix, limits::SESSION_FRAME).map_err(|error| self.malformed(error))?;
        self.exactly(length).await.map(Some)
    }

    /// The next reply and its count of hops. A refusal is an error.
    pub async fn reply(&mut self) -> Result<(Reply, u32), Error> {
        let frame = self.frame().await?.ok_or_else(|| self.session.broken())?;
        self.session.usage.lock().replied = Some(Instant::now());
        match Reply::decode(frame).map_err(|error| self.malformed(error))? {
            (Reply::Refusal(code, reason), _) => {
                let refusal = match code {
                    Code::Failed => Refusal::Failed,
                    Code::Full => Refusal::Full,
                    Code::Denied => Refusal::Denied,
                    Code::Forgotten => Refusal::Forgotten,
                };
                Err(Error::Refused {
                    node: self.session.peer,
                    refusal,
                    reason,
                })
            }
            reply => Ok(reply),
        }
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
        while left > 0 {
            match timeout(limits::STREAM_STALL, self.stream.read_chunk(left, true)).await {
                Ok(Ok(Some(chunk))) => {
                    left -= chunk.bytes.len();
                    take(&chunk.bytes);
                }
                Ok(Err(error)) => return Err(self.failure(error)),
                Ok(Ok(None)) | Err(_) => return Err(self.session.broken()),
            }
        }
        Ok(())
    }

    /// Fills the start of `chunks` with what has arrived; `None` at the end of the stream.
    pub async fn chunks(&mut self, chunks: &mut [Bytes]) -> Result<Option<usize>, Error> {
        self.stream
            .read_chunks(chunks)
            .await
            .map_err(|error| self.failure(error))
    }

    /// Up to `most` of the bytes that have arrived; `None` at the end of the stream.
    pub fn poll_chunk(
        &mut self,
        cx: &mut Context<'_>,
        most: usize,
    ) -> Poll<Result<Option<Bytes>, Error>> {
        let chunk = pin!(self.stream.read_chunk(most, true)).poll(cx);
        chunk
            .map_ok(|chunk| Some(chunk?.bytes))
            .map_err(|error| self.failure(error))
    }

    /// The failure for a frame that breaks the protocol.
    pub fn malformed(&self, error: Malformed) -> Error {
        self.session
            .metrics
            .rejected(crate::metrics::Rejected::Malformed);
        Error::Malformed {
            node: self.session.peer,
            problem: error.0,
        }
    }

    /// The failure for a reply of the wrong kind.
    pub fn unexpected(&self) -> Error {
        self.malformed(Malformed("unexpected reply"))
    }

    fn failure(&self, error: ReadError) -> Error {
        match error {
            ReadError::ConnectionLost(error) => self.session.lost(&error),
            _ => self.session.broken(),
        }
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        // Unless its end has been read, quinn spends a packet on stopping the stream.
        let _ = self.stream.read_chunk(1, true).now_or_never();
        if self.window.is_some() {
            self.session.count_window(-1);
        }
        self.session.count_stream(-1);
    }
}

impl Session {
    pub(super) fn lost(&self, error: &quinn::ConnectionError) -> Error {
        Error::SessionLost {
            node: self.peer,
            reason: printable(&error.to_string()),
        }
    }

    fn broken(&self) -> Error {
        match self.connection.close_reason() {
            Some(error) => self.lost(&error),
            None => Error::Reset(self.peer),
        }
    }
}
