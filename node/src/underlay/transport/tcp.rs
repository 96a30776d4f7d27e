//! TCP sockets and their options.

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures::{AsyncRead, AsyncWrite};
use nix::libc::{MSG_EOR, MSG_NOSIGNAL};
use socket2::SockRef;
use tokio::io::{AsyncRead as _, AsyncWrite as _, Interest, ReadBuf};
use tokio::net::{TcpSocket, TcpStream};

use super::connection::UnsentLimit;
use super::read_ahead::ReadAhead;
use crate::limits;

/// Linux looks at `TCP_NOTSENT_LOWAT` only when it starts a new buffer, and fills one to this size.
const KERNEL_BUFFER: usize = 64 << 10;

/// Connects to `address`. Unless the path is known to be `wide`, both ends then send only packets
/// that fit every path: by default Linux never finds out that larger ones vanish, and a program
/// cannot change the size once the connection is made.
pub async fn connect(address: SocketAddr, wide: bool) -> io::Result<TcpStream> {
    let (socket, headers) = match address {
        SocketAddr::V4(_) => (TcpSocket::new_v4()?, 40),
        SocketAddr::V6(_) => (TcpSocket::new_v6()?, 60),
    };
    if !wide {
        SockRef::from(&socket).set_tcp_mss(limits::NARROWEST_PATH - headers)?;
    }
    socket.connect(address).await
}

/// A connected socket that holds no more unsent bytes than its limit, and one write.
pub struct Socket {
    stream: TcpStream,
    read_ahead: ReadAhead,
    unsent: UnsentLimit,
    /// The limit that the kernel was last told.
    applied: usize,
    /// Whether the last write had to wait.
    blocked: bool,
}

impl Socket {
    pub fn new(stream: TcpStream, unsent: UnsentLimit) -> Self {
        // Each option only improves a connection, so a kernel that lacks one is no error.
        let _ = stream.set_nodelay(true);
        let _ = SockRef::from(&stream).set_tcp_user_timeout(Some(limits::CONNECTION_IDLE));
        Self {
            stream,
            read_ahead: ReadAhead::default(),
            unsent,
            applied: 0,
            blocked: false,
        }
    }

    fn poll_send(&mut self, cx: &mut Context<'_>, slices: &[IoSlice]) -> Poll<io::Result<usize>> {
        let limit = self.unsent.get();
        if std::mem::replace(&mut self.applied, limit) != limit {
            let _ = SockRef::from(&self.stream).set_tcp_notsent_lowat(limit as u32);
        }
        if limit >= KERNEL_BUFFER {
            return Pin::new(&mut self.stream).poll_write_vectored(cx, slices);
        }
        // `MSG_EOR` ends the kernel's buffer, so that it looks at the limit on the next write.
        let Some(bytes) = slices.iter().find(|slice| !slice.is_empty()) else {
            return Poll::Ready(Ok(0));
        };
        let bytes = &bytes[..bytes.len().min(limit)];
        let send = || SockRef::from(&self.stream).send_with_flags(bytes, MSG_EOR | MSG_NOSIGNAL);
        loop {
            ready!(self.stream.poll_write_ready(cx))?;
            match self.stream.try_io(Interest::WRITABLE, send) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                outcome => return Poll::Ready(outcome),
            }
        }
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        // The stream is cut short anyway, and a reset keeps the kernel from holding what is unsent.
        if self.blocked {
            let _ = SockRef::from(&self.stream).set_linger(Some(Duration::ZERO));
        }
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let this = self.get_mut();
        this.read_ahead.poll_read(buffer, |into| {
            let mut into = ReadBuf::new(into);
            ready!(Pin::new(&mut this.stream).poll_read(cx, &mut into))?;
            Poll::Ready(Ok(into.filled().len()))
        })
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let outcome = self.poll_send(cx, slices);
        self.blocked = outcome.is_pending();
        outcome
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
