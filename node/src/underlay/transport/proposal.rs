//! multistream-select without its round trip: we name one protocol and speak it at once.
//!
//! The library has such a mode too, but its stream panics when it is used after the peer declined.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures::{AsyncRead, AsyncWrite, AsyncWriteExt};

use super::connection::Duplex;

/// A stream whose reads fail with [`io::ErrorKind::Unsupported`] if the peer declined the protocol.
pub struct Proposed<S> {
    stream: S,
    /// The peer agrees by repeating the proposal. This is the part that it has yet to repeat.
    expected: Vec<u8>,
    declined: bool,
}

pub async fn propose<S: Duplex>(mut stream: S, protocol: &str) -> io::Result<Proposed<S>> {
    let mut expected = Vec::new();
    for line in ["/multistream/1.0.0", protocol] {
        prost::encoding::encode_varint(line.len() as u64 + 1, &mut expected);
        expected.extend(line.bytes().chain([b'\n']));
    }
    stream.write_all(&expected).await?;
    stream.flush().await?;
    Ok(Proposed {
        stream,
        expected,
        declined: false,
    })
}

impl<S: Duplex> AsyncRead for Proposed<S> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let this = self.get_mut();
        while !this.expected.is_empty() {
            if this.declined {
                let cause = "it speaks another protocol; check the address and the port";
                return Poll::Ready(Err(io::Error::new(io::ErrorKind::Unsupported, cause)));
            }
            let mut answer = vec![0; this.expected.len()];
            match ready!(Pin::new(&mut this.stream).poll_read(cx, &mut answer))? {
                0 => return Poll::Ready(Ok(0)),
                count if answer[..count] == this.expected[..count] => {
                    this.expected.drain(..count);
                }
                _ => this.declined = true,
            }
        }
        Pin::new(&mut this.stream).poll_read(cx, buffer)
    }
}

impl<S: Duplex> AsyncWrite for Proposed<S> {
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
    use futures::AsyncReadExt;
    use multistream_select::listener_select_proto;
    use tokio_util::compat::TokioAsyncReadCompatExt;

    use super::*;

    #[tokio::test]
    async fn a_stock_listener_gets_the_early_bytes_or_declines() {
        for (spoken, expected) in [("/a", Ok(*b"hi")), ("/b", Err(io::ErrorKind::Unsupported))] {
            let (near, far) = tokio::io::duplex(1024);
            let mut near = propose(near.compat(), "/a").await.unwrap();
            near.write_all(b"hi").await.unwrap();
            near.close().await.unwrap();
            if let Ok((_, far)) = listener_select_proto(far.compat(), [spoken]).await {
                let (reader, mut writer) = far.split();
                futures::io::copy(reader, &mut writer).await.unwrap();
            }
            let mut echo = [0; 2];
            let outcome = near.read_exact(&mut echo).await;
            assert_eq!(outcome.map(|()| echo).map_err(|e| e.kind()), expected);
            assert_eq!(near.read(&mut echo).await.is_ok(), expected.is_ok());
        }
    }
}
