//! A byte stream between two nodes, as applications use it.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::{fmt, io};

use bytes::Bytes;
use laslin_overlay::Id;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::context::TrafficMeter;
use crate::error::Error;
use crate::session::{Reader, Stream, Writer};

/// Bytes in both directions, in order and encrypted from end to end, across any change of route.
///
/// Each direction ends by itself, as in TCP. Dropping the stream before its writing side has been
/// shut down resets it, so that an interruption never looks like the end.
pub struct ByteStream {
    reader: StreamReader,
    writer: StreamWriter,
}

/// The receiving half of a [`ByteStream`].
pub struct StreamReader {
    reader: Reader,
    peer: Id,
    meter: TrafficMeter,
}

/// The sending half of a [`ByteStream`].
pub struct StreamWriter {
    writer: Writer,
    peer: Id,
    meter: TrafficMeter,
}

impl ByteStream {
    pub(super) fn new(stream: Stream, [meter, inbound_meter]: [TrafficMeter; 2]) -> Self {
        let (peer, Stream { writer, reader, .. }) = (stream.peer(), stream);
        Self {
            reader: StreamReader {
                reader,
                peer,
                meter: inbound_meter,
            },
            writer: StreamWriter {
                writer,
                peer,
                meter,
            },
        }
    }

    /// The node at the other end.
    pub fn peer(&self) -> Id {
        self.writer.peer
    }

    /// The two directions, to be used at the same time.
    pub fn split(self) -> (StreamReader, StreamWriter) {
        (self.reader, self.writer)
    }
}

impl StreamReader {
    /// Fills the start of `chunks` with what has arrived, without copying it, and returns how many
    /// it filled. `None` is the clean end of the stream. Dropping the future loses nothing.
    pub async fn read_chunks(&mut self, chunks: &mut [Bytes]) -> Result<Option<usize>, Error> {
        let filled = poll_fn(|cx| self.reader.poll_chunks(cx, chunks, usize::MAX)).await?;
        let read = &chunks[..filled.unwrap_or(0)];
        (self.meter)(self.peer, read.iter().map(Bytes::len).sum());
        Ok(filled)
    }

    /// The same for one chunk of up to `most` bytes.
    pub async fn read_chunk(&mut self, most: usize) -> Result<Option<Bytes>, Error> {
        poll_fn(|cx| self.poll_chunk(cx, most)).await
    }

    fn poll_chunk(
        &mut self,
        cx: &mut Context<'_>,
        most: usize,
    ) -> Poll<Result<Option<Bytes>, Error>> {
        let chunk = ready!(self.reader.poll_chunk(cx, most))?;
        (self.meter)(self.peer, chunk.as_ref().map_or(0, Bytes::len));
        Poll::Ready(Ok(chunk))
    }
}

impl StreamWriter {
    /// Waits until the other end and the path have room, and says how many bytes a write can take
    /// at once. A program that reads no more than that from its source holds no data while it waits.
    pub async fn ready(&mut self) -> Result<usize, Error> {
        poll_fn(|cx| self.writer.poll_ready(cx)).await
    }

    /// Sends all of `bytes` without copying them, and waits while the other end has no room.
    pub async fn write_chunk(&mut self, bytes: Bytes) -> Result<(), Error> {
        (self.meter)(self.peer, bytes.len());
        self.writer.write(bytes).await
    }

    /// Half-closes: the other end reads an end of file, and can still answer.
    pub fn finish(&mut self) {
        self.writer.finish_and_linger();
    }

    /// Delivers what was written, and then resets the stream: the other end reads every byte, and
    /// then an error. Dropping the writer resets it at once, and may lose the last bytes.
    pub async fn abort(self) {
        self.writer.abort().await;
    }

    /// Succeeds once the other node has every byte after a [`finish`](Self::finish). Fails as soon
    /// as it stops reading, or the session is lost.
    pub fn delivered(&self) -> impl Future<Output = Result<(), Error>> + Send + use<> {
        self.writer.stopped()
    }
}

impl AsyncRead for StreamReader {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if let Some(chunk) = ready!(self.poll_chunk(cx, buffer.remaining()))? {
            buffer.put_slice(&chunk);
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for StreamWriter {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = ready!(self.writer.poll_ready(cx))?.min(bytes.len());
        self.writer.push(Bytes::copy_from_slice(&bytes[..written]));
        (self.meter)(self.peer, written);
        Poll::Ready(Ok(written))
    }

    /// Whatever was written is already on its way.
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.finish();
        Poll::Ready(Ok(()))
    }
}

impl AsyncRead for ByteStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.reader).poll_read(cx, buffer)
    }
}

impl AsyncWrite for ByteStream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.writer).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.writer).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.writer).poll_shutdown(cx)
    }
}

impl fmt::Debug for ByteStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ByteStream(with {})", self.peer())
    }
}
