//! The API's socket, and the connections to it.

use std::io;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};

use anyhow::{anyhow, ensure};
use futures::Stream;
use laslin_proto::api::short_socket_path;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream, UnixListener, UnixStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Sleep, sleep};
use tokio_util::either::Either;

use crate::config::ApiAddress;
use crate::limits;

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

    /// The address as `laslinctl --api` takes it.
    pub fn address(&self) -> String {
        match self {
            Self::Unix(_, path) => format!("unix:{}", path.display()),
            Self::Tcp(socket) => socket
                .local_addr()
                .map_or(String::new(), |address| address.to_string()),
        }
    }

    /// The connections, of which those past the limit are closed at once.
    pub(super) fn clients(self) -> impl Stream<Item = io::Result<Client>> {
        let places = Arc::new(Semaphore::new(limits::API_CLIENTS));
        futures::stream::unfold((self, places), |(listener, places)| async {
            loop {
                let Ok(socket) = listener.accept().await else {
                    // Most likely out of file descriptors, which takes time to pass.
                    sleep(limits::ACCEPT_PAUSE).await;
                    continue;
                };
                if let Ok(place) = places.clone().try_acquire_owned() {
                    let login = matches!(socket, Either::Right(_))
                        .then(|| Box::pin(sleep(limits::API_LOGIN)));
                    let client = Client {
                        socket,
                        login,
                        trusted: Trusted::default(),
                        _place: place,
                    };
                    return Some((Ok(client), (listener, places)));
                }
            }
        })
    }

    async fn accept(&self) -> io::Result<Either<UnixStream, TcpStream>> {
        Ok(match self {
            Self::Unix(listener, _) => Either::Left(listener.accept().await?.0),
            Self::Tcp(listener) => {
                let (socket, _) = listener.accept().await?;
                socket.set_nodelay(true)?;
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

/// Set once a connection has shown the token.
pub type Trusted = Arc<AtomicBool>;

/// One connection. Over TCP it fails unless it shows the token in time, which frees its place.
pub struct Client {
    socket: Either<UnixStream, TcpStream>,
    login: Option<Pin<Box<Sleep>>>,
    trusted: Trusted,
    _place: OwnedSemaphorePermit,
}

impl tonic::transport::server::Connected for Client {
    type ConnectInfo = Trusted;

    fn connect_info(&self) -> Trusted {
        self.trusted.clone()
    }
}

impl AsyncRead for Client {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.trusted.load(Relaxed) {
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
