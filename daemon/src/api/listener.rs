//! The API's socket, and the connections to it.

use std::io;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};

use anyhow::{anyhow, ensure};
use futures::{Stream, StreamExt};
use laslin_proto::api::short_socket_path;
use laslin_proto::handoff;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream, UnixListener, UnixStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Sleep, sleep};
use tokio_util::either::Either;

use super::group;
use crate::config::ApiAddress;
use crate::limits;

type Socket = Either<UnixStream, TcpStream>;

/// A bound API socket. A Unix socket's file goes with it.
pub enum Listener {
    Unix(UnixListener, PathBuf),
    Tcp(TcpListener),
}

impl Listener {
    /// Binds `address`, without taking it from a live daemon.
    pub async fn bind(address: &ApiAddress) -> anyhow::Result<Self> {
        match address {
            ApiAddress::Tcp(address) => TcpListener::bind(address).await.map(Self::Tcp).map_err(|error| {
                anyhow!("cannot serve the API on {address}: {error}; choose another address with --api")
            }),
            ApiAddress::Unix(path) => {
                let (_directory, short) = short_socket_path(path);
                remove_stale(path, &short).await?;
                UnixListener::bind(short).map(|socket| Self::Unix(socket, path.clone())).map_err(|error| {
                    anyhow!(
                        "cannot serve the API on {}: {error}; give a short, writable path with --api unix:PATH",
                        path.display()
                    )
                })
            }
        }
    }

    /// Lets the users in a group connect to a Unix socket.
    pub fn share_with(&self, group: u32, data_dir: &Path) -> anyhow::Result<()> {
        match self {
            Self::Unix(_, path) => group::share(path, group, data_dir),
            Self::Tcp(_) => Ok(()),
        }
    }

    /// The address as `laslinctl --api` takes it.
    pub fn address(&self) -> String {
        match self {
            Self::Unix(_, path) => format!("unix:{}", path.display()),
            Self::Tcp(socket) => socket
                .local_addr()
                .map_or(String::new(), |address| address.to_string()),
        }
    }

    /// The gRPC connections. One that asks for a handoff goes to `on_handoff` with its place, and
    /// those past the limit are closed at once.
    pub(super) fn clients(
        self: Arc<Self>,
        on_handoff: impl Fn(UnixStream, OwnedSemaphorePermit),
    ) -> impl Stream<Item = io::Result<Client>> {
        let sorted = self.connections().map(|(socket, place)| async {
            let is_handoff = match &socket {
                Either::Left(socket) => handoff::is_requested(socket).await.unwrap_or(false),
                Either::Right(_) => false,
            };
            (socket, place, is_handoff)
        });
        // Every place may wait for its first byte at once, so a silent client holds up no other.
        let sorted = sorted.buffer_unordered(limits::API_CLIENTS + 1);
        sorted.filter_map(move |sorted| {
            std::future::ready(match sorted {
                (Either::Left(channel), place, true) => {
                    on_handoff(channel, place);
                    None
                }
                (socket, place, _) => Some(Ok(Client::new(socket, place))),
            })
        })
    }

    fn connections(self: Arc<Self>) -> impl Stream<Item = (Socket, OwnedSemaphorePermit)> {
        let places = Arc::new(Semaphore::new(limits::API_CLIENTS));
        futures::stream::unfold((self, places), |(listener, places)| async {
            loop {
                let Ok(socket) = listener.accept().await else {
                    // Most likely out of file descriptors, which takes time to pass.
                    sleep(limits::ACCEPT_PAUSE).await;
                    continue;
                };
                if let Ok(place) = places.clone().try_acquire_owned() {
                    return Some(((socket, place), (listener, places)));
                }
            }
        })
    }

    async fn accept(&self) -> io::Result<Socket> {
        Ok(match self {
            Self::Unix(listener, _) => Either::Left(listener.accept().await?.0),
            Self::Tcp(listener) => {
                let (socket, _) = listener.accept().await?;
                socket.set_nodelay(true)?;
                notice_silence(&socket)?;
                Either::Right(socket)
            }
        })
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Self::Unix(_, path) = self {
            let _ = std::fs::remove_file(path);
        }
    }
}

/// Makes the connection fail if its host vanishes. The kernel answers these probes, so unlike HTTP/2's
/// pings they spare a client that is merely busy or suspended.
fn notice_silence(socket: &TcpStream) -> io::Result<()> {
    let socket = SockRef::from(socket);
    let probes = TcpKeepalive::new()
        .with_time(limits::API_KEEPALIVE)
        .with_interval(limits::API_KEEPALIVE)
        .with_retries((limits::API_SILENCE.as_secs() / limits::API_KEEPALIVE.as_secs() - 1) as u32);
    // No probes go out while data is unacknowledged.
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(limits::API_SILENCE))?;
    socket.set_tcp_keepalive(&probes)
}

/// Removes the socket file of a daemon that was killed.
async fn remove_stale(path: &Path, short: &Path) -> anyhow::Result<()> {
    let Ok(found) = path.symlink_metadata() else {
        return Ok(());
    };
    let shown = path.display();
    ensure!(
        found.file_type().is_socket(),
        "{shown} exists and is no socket; choose another path with --api"
    );
    let stale = UnixStream::connect(short)
        .await
        .is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused);
    ensure!(
        stale,
        "another program is serving on the socket {shown}; stop it, or choose another path with --api"
    );
    std::fs::remove_file(path)
        .map_err(|error| anyhow!("cannot remove the stale socket {shown}: {error}"))
}

/// What is known of the other end of a connection.
#[derive(Clone)]
pub struct Caller {
    /// Set once it has shown the token.
    pub trusted: Arc<AtomicBool>,
    /// Whether the kernel says that it is root, or the daemon's own user.
    pub is_owner: bool,
}

/// One connection. Over TCP it fails unless it shows the token in time, which frees its place.
pub struct Client {
    socket: Socket,
    login: Option<Pin<Box<Sleep>>>,
    caller: Caller,
    _place: OwnedSemaphorePermit,
}

impl Client {
    fn new(socket: Socket, place: OwnedSemaphorePermit) -> Self {
        let login = matches!(socket, Either::Right(_)).then(|| Box::pin(sleep(limits::API_LOGIN)));
        let owners = [0, rustix::process::geteuid().as_raw()];
        let is_owner = match &socket {
            Either::Left(socket) => socket
                .peer_cred()
                .is_ok_and(|it| owners.contains(&it.uid())),
            Either::Right(_) => false,
        };
        Self {
            socket,
            login,
            caller: Caller {
                trusted: Arc::default(),
                is_owner,
            },
            _place: place,
        }
    }
}

impl tonic::transport::server::Connected for Client {
    type ConnectInfo = Caller;

    fn connect_info(&self) -> Caller {
        self.caller.clone()
    }
}

impl AsyncRead for Client {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.caller.trusted.load(Relaxed) {
            self.login = None;
        }
        if self
            .login
            .as_mut()
            .is_some_and(|login| login.as_mut().poll(cx).is_ready())
        {
            return Poll::Ready(Err(io::ErrorKind::TimedOut.into()));
        }
        Pin::new(&mut self.socket).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Client {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        match &mut self.socket {
            Either::Left(socket) => Pin::new(socket).poll_write_vectored(cx, slices),
            Either::Right(socket) => Pin::new(socket).poll_write_vectored(cx, slices),
        }
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(cx)
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_tcp_client_that_falls_silent_is_probed_and_given_up() {
        let address = ApiAddress::Tcp("127.0.0.1:0".into());
        let listener = Listener::bind(&address).await.unwrap();
        let _client = TcpStream::connect(listener.address()).await.unwrap();
        let Either::Right(socket) = listener.accept().await.unwrap() else {
            panic!("not a TCP connection");
        };
        let socket = SockRef::from(&socket);
        assert!(socket.keepalive().unwrap());
        assert_eq!(socket.tcp_keepalive_time().unwrap(), limits::API_KEEPALIVE);
        assert_eq!(
            socket.tcp_user_timeout().unwrap(),
            Some(limits::API_SILENCE)
        );
    }
}
