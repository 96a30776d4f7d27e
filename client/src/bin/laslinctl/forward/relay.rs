//! Copying sockets' data through gRPC calls, for a daemon that cannot take the sockets themselves.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll, ready};

use laslin_client::{Client, Endpoint, Error};
use laslin_proto::tcp;
use tokio::io::AsyncWrite;
use tokio::net::TcpStream;
use tokio::net::tcp::WriteHalf;
use tokio::sync::OnceCell;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::log::Log;
use super::target::Target;
use crate::output::counted;

/// Calls on one API connection. The daemon takes 1,024.
const CALLS: usize = 1000;

/// The connections that are being copied, and the API connections that they need.
pub struct Relay {
    shared: Arc<Shared>,
    /// Each call holds a clone of its API connection, which the first one opens.
    clients: Vec<Arc<OnceCell<Client>>>,
    tasks: JoinSet<()>,
}

struct Shared {
    endpoint: Endpoint,
    target: Target,
    log: Log,
    stop: CancellationToken,
    /// Connections that the stop found with data under way, and the bytes that could be counted.
    busy: AtomicU64,
    lost_bytes: AtomicU64,
}

impl Relay {
    pub fn new(endpoint: Endpoint, target: Target, log: Log) -> Self {
        Self {
            shared: Arc::new(Shared {
                endpoint,
                target,
                log,
                stop: CancellationToken::new(),
                busy: AtomicU64::new(0),
                lost_bytes: AtomicU64::new(0),
            }),
            clients: Vec::new(),
            tasks: JoinSet::new(),
        }
    }

    pub fn carry(&mut self, mut socket: TcpStream, peer: SocketAddr) {
        while self.tasks.try_join_next().is_some() {}
        let (shared, client) = (self.shared.clone(), self.client());
        self.tasks.spawn(async move {
            let copy = shared.copy(&client, &mut socket, peer);
            if shared.stop.run_until_cancelled(copy).await.is_none() {
                let unread = tcp::unread(&socket);
                let busy = unread > 0 || !tcp::is_flushed(&socket);
                shared.lost_bytes.fetch_add(unread, Relaxed);
                shared.busy.fetch_add(busy.into(), Relaxed);
            }
        });
    }

    fn client(&mut self) -> Arc<OnceCell<Client>> {
        let has_room = |client: &&Arc<_>| Arc::strong_count(client) <= CALLS;
        self.clients
            .iter()
            .find(has_room)
            .cloned()
            .unwrap_or_else(|| {
                let client = Arc::new(OnceCell::new());
                self.clients.push(client.clone());
                client
            })
    }

    /// Resets the connections, and returns whether that lost data.
    pub async fn end(self) -> bool {
        self.shared.stop.cancel();
        self.tasks.join_all().await;
        let busy = self.shared.busy.load(Relaxed);
        if busy > 0 {
            let amount = match self.shared.lost_bytes.load(Relaxed) {
                0 => "the data".into(),
                bytes => format!("at least {}", counted(bytes, "byte")),
            };
            let busy = counted(busy, "connection");
            (self.shared.log).note_loss(format_args!(
                "stopping lost {amount} that {busy} had under way"
            ));
        }
        busy > 0
    }
}

impl Shared {
    async fn copy(&self, client: &OnceCell<Client>, socket: &mut TcpStream, peer: SocketAddr) {
        let carried = async {
            let connect = || Client::connect(&self.endpoint);
            let tunnel = self
                .target
                .open(client.get_or_try_init(connect).await?)
                .await?;
            let (input, output) = socket.split();
            tunnel.carry(input, Output(output)).await
        };
        let outcome: Result<(), Error> = carried.await;
        let Err(error) = outcome else {
            return tcp::allow_clean_close(socket);
        };
        self.log
            .note(format_args!("connection from {peer}: {error}"));
        tokio::select! {
            _ = tcp::flush(socket) => {}
            () = tcp::abandoned(socket) => {}
        }
    }
}

/// A socket that is shut down only once the kernel has sent all its data. After the shutdown nobody
/// could tell, and a reset for the sake of the other direction would discard the rest.
struct Output<'a>(WriteHalf<'a>);

impl AsyncWrite for Output<'_> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        data: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, data)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(tcp::poll_flush(self.0.as_ref(), cx))?;
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}
