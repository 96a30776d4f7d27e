//! A read buffer that a connection holds only while it is busy.
//!
//! TLS reads 4 KiB at a time, and the buffer makes one system call of many records. But it would
//! be most of the memory of an idle link, and a member may hold a thousand of those.

use std::io::{self, IoSlice};
use std::ops::Range;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures::{AsyncRead, AsyncWrite};

const BUFFER: usize = 128 << 10;
/// A read of this many bytes earns the buffer.
const LARGE: usize = 4 << 10;
/// The buffer goes after this many smaller reads in a row, which heartbeats alone bring about.
const SMALL_READS: u32 = 16;

pub struct ReadAhead<S> {
    stream: S,
    buffer: Box<[u8]>,
    unread: Range<usize>,
    /// The small reads that are left before the buffer goes.
    grace: u32,
}

impl<S> ReadAhead<S> {
    pub fn new(stream: S) -> Self {
        Self {
            stream,
            buffer: Box::default(),
            unread: 0..0,
            grace: 0,
        }
    }

    fn note_read(&mut self, count: usize) {
        self.grace = match count {
            LARGE.. => SMALL_READS,
            _ => self.grace.saturating_sub(1),
        };
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for ReadAhead<S> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        into: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let this = self.get_mut();
        if this.unread.is_empty() {
            if this.grace == 0 {
                this.buffer = Box::default();
                let count = ready!(Pin::new(&mut this.stream).poll_read(cx, into))?;
                this.note_read(count);
                return Poll::Ready(Ok(count));
            }
            if this.buffer.is_empty() {
                this.buffer = vec![0; BUFFER].into();
            }
            let count = ready!(Pin::new(&mut this.stream).poll_read(cx, &mut this.buffer))?;
            this.note_read(count);
            this.unread = 0..count;
        }
        let count = this.unread.len().min(into.len());
        into[..count].copy_from_slice(&this.buffer[this.unread.start..][..count]);
        this.unread.start += count;
        Poll::Ready(Ok(count))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for ReadAhead<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(cx, slices)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_close(cx)
    }
}

#[cfg(test)]
mod tests {
    use futures::{AsyncReadExt, TryStreamExt, stream};

    use super::*;

    #[tokio::test]
    async fn the_buffer_comes_with_a_burst_and_goes_after_it_and_no_byte_is_lost() {
        let (small, burst) = ([20; 2 * SMALL_READS as usize], [3 * BUFFER + 1]);
        let sizes = [&small[..], &burst, &small, &burst, &small].concat();
        let bytes = |size| Vec::from_iter((0..size).map(|_| rand::random::<u8>()));
        let arrivals = Vec::from_iter(sizes.into_iter().map(bytes));
        let source = stream::iter(arrivals.iter().map(io::Result::Ok)).into_async_read();
        let mut reader = ReadAhead::new(source);

        let (mut read, mut held, mut piece) = (Vec::new(), Vec::new(), [0; LARGE]);
        while let count @ 1.. = reader.read(&mut piece).await.unwrap() {
            read.extend_from_slice(&piece[..count]);
            held.push(reader.buffer.len());
        }
        held.dedup();
        assert_eq!(held, [0, BUFFER, 0, BUFFER, 0]);
        assert!(read == arrivals.concat());
    }
}
