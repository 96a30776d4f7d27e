//! How the TCP socket at either end of a forwarded connection is ended, by whichever program holds
//! it. A reset discards what the kernel has not sent yet, so that must go out first.

use std::io;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use socket2::SockRef;
use tokio::io::Interest;
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

/// After the far end of a connection has gone, how long its last data waits for a program that is
/// not reading.
const LAST_DATA_TO_READER: Duration = Duration::from_secs(600);
/// The same for a program that keeps writing, and may never read until a reset stops it.
const LAST_DATA_TO_WRITER: Duration = Duration::from_secs(2);

/// Makes any close a reset, even that of a killed process, until [`allow_clean_close`].
pub fn prepare(socket: &TcpStream) {
    // These fail only on a socket that is already broken, which its first read reports.
    let _ = SockRef::from(socket).set_linger(Some(Duration::ZERO));
    let _ = socket.set_nodelay(true);
}

/// For a connection whose two directions have both ended cleanly.
pub fn allow_clean_close(socket: &TcpStream) {
    let _ = SockRef::from(socket).set_linger(None);
}

/// Waits until the socket has room, and returns how many bytes it will take without blocking.
pub async fn room(socket: &TcpStream) -> io::Result<usize> {
    writable(socket).await?;
    // A writable socket has a third of its buffer free, of which some goes to bookkeeping.
    Ok(SockRef::from(socket).send_buffer_size()? / 4)
}

/// Waits until the kernel has sent all that was written, or the connection has broken. Only Linux
/// tells; elsewhere this waits for room.
pub async fn flush(socket: &TcpStream) -> io::Result<()> {
    require_empty_queue(socket);
    writable(socket).await
}

/// The same, for an implementation of `AsyncWrite`.
pub fn poll_flush(socket: &TcpStream, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
    require_empty_queue(socket);
    loop {
        ready!(socket.poll_write_ready(cx))?;
        match socket.try_io(Interest::WRITABLE, || check_writable(socket)) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            outcome => return Poll::Ready(outcome),
        }
    }
}

/// Whether [`flush`] would return at once.
pub fn is_flushed(socket: &TcpStream) -> bool {
    require_empty_queue(socket);
    check_writable(socket).is_ok()
}

/// For a socket whose input is no longer read: returns when its owner has had enough time to make room
/// for the last data.
pub async fn abandoned(socket: &TcpStream) {
    let still_writing = async {
        match socket.peek(&mut [0]).await {
            Ok(1..) => sleep(LAST_DATA_TO_WRITER).await,
            _ => std::future::pending().await,
        }
    };
    let _ = timeout(LAST_DATA_TO_READER, still_writing).await;
}

/// The bytes that the kernel has accepted from the other end, and that nobody has read.
pub fn unread(socket: &TcpStream) -> u64 {
    rustix::io::ioctl_fionread(socket).unwrap_or(0)
}

/// From now on the socket counts as writable only with nothing left to send.
fn require_empty_queue(_socket: &TcpStream) {
    #[cfg(target_os = "linux")]
    let _ = SockRef::from(_socket).set_tcp_notsent_lowat(1);
}

/// Asks the kernel, because Tokio takes a socket for writable until a write has failed.
async fn writable(socket: &TcpStream) -> io::Result<()> {
    let check = || check_writable(socket);
    socket.async_io(Interest::WRITABLE, check).await
}

fn check_writable(socket: &TcpStream) -> io::Result<()> {
    let mut sockets = [PollFd::new(socket, PollFlags::OUT)];
    match rustix::io::retry_on_intr(|| poll(&mut sockets, Some(&Timespec::default())))? {
        0 => Err(io::ErrorKind::WouldBlock.into()),
        _ => Ok(()),
    }
}
