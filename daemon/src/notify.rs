//! Tells systemd that the daemon is ready, as `sd_notify(3)` describes.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

/// Does nothing unless a service manager is listening.
pub fn ready() {
    if let Some(socket) = std::env::var_os("NOTIFY_SOCKET").filter(|it| !it.is_empty())
        && let Err(error) = send(&socket, b"READY=1")
    {
        tracing::warn!("cannot tell the service manager that the daemon is ready: {error}");
    }
}

fn send(socket: &OsStr, message: &[u8]) -> io::Result<usize> {
    let address = match socket.as_bytes() {
        #[cfg(target_os = "linux")]
        [b'@', name @ ..] => {
            <SocketAddr as std::os::linux::net::SocketAddrExt>::from_abstract_name(name)?
        }
        _ => SocketAddr::from_pathname(socket)?,
    };
    let sender = UnixDatagram::unbound()?;
    sender.set_nonblocking(true)?;
    sender.send_to_addr(message, &address)
}
