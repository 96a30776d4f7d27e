//! TCP connections carried over sessions, at a local port of the daemon's own.

use std::io;
use std::sync::Arc;

use laslin_node::Node;
use laslin_node::limits::DEFAULT_TIMEOUT;
use laslin_proto::tcp;
use socket2::SockRef;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::OnceCell;
use tokio_util::sync::CancellationToken;
use tracing::debug;

use super::carrier::{Broken, carry};
use super::connections::Connections;
use super::loss::Loss;
use crate::config::Forward;
use crate::limits;
use crate::refusals::Refusals;

/// One `--forward`.
struct Port {
    forward: Forward,
    node: Node,
    /// Looked up for the first connection, since the daemon may start before the other node.
    to: OnceCell<laslin_node::Id>,
    stop: CancellationToken,
    refusals: Refusals,
}

/// A socket with room for a burst of clients.
pub async fn listen(address: &str) -> io::Result<TcpListener> {
    let socket = TcpListener::bind(address).await?;
    SockRef::from(&socket).listen(limits::FORWARD_BACKLOG)?;
    Ok(socket)
}

/// Carries each connection to `socket` until `stop` is canceled, which resets them.
pub async fn run(
    socket: Arc<TcpListener>,
    forward: Forward,
    node: Node,
    connections: Connections,
    stop: CancellationToken,
) {
    let port = Arc::new(Port {
        forward,
        node,
        to: OnceCell::new(),
        stop,
        refusals: Refusals::new(),
    });
    accept(&socket, &connections, &port.stop, |client| {
        let port = port.clone();
        async move { port.serve(client).await }
    })
    .await;
}

/// Runs `serve` on each connection to `socket` that there is a place for, until `stop` is canceled.
pub async fn accept<F: Future<Output = Result<(), Broken>> + Send + 'static>(
    socket: &TcpListener,
    connections: &Connections,
    stop: &CancellationToken,
    serve: impl Fn(TcpStream) -> F,
) {
    while let Some(accepted) = stop.run_until_cancelled(socket.accept()).await {
        let Ok((client, from)) = accepted else {
            tokio::time::sleep(limits::ACCEPT_PAUSE).await;
            continue;
        };
        let Ok(place) = connections.admit() else {
            tcp::prepare(&client);
            continue;
        };
        let (served, shared) = (Box::pin(serve(client)), connections.clone());
        tokio::spawn(connections.track(async move {
            match served.await {
                Ok(()) => {}
                Err(Broken::Stopped(loss)) => shared.record(loss),
                Err(error) => debug!("a connection from {from} ended early: {error}"),
            }
            drop(place);
        }));
    }
}

impl Port {
    async fn serve(&self, client: TcpStream) -> Result<(), Broken> {
        let Forward {
            local,
            node,
            service,
        } = &self.forward;
        tcp::prepare(&client);
        // Boxed, so that a connection does not keep this future's memory for as long as it lives.
        let open = Box::pin(async {
            let to = self.to.get_or_try_init(|| self.node.resolve(node)).await?;
            self.node.open(*to, service, DEFAULT_TIMEOUT).await
        });
        let Some(stream) = self.stop.run_until_cancelled(open).await else {
            let loss = Loss::of_connection(tcp::unread(&client), false);
            return Err(Broken::Stopped(loss));
        };
        let stream = stream.inspect_err(|error| {
            self.refusals.record(format_args!(
                "cannot forward {local} to {service} on {node}: {error}"
            ));
        })?;
        carry(client, stream, &self.stop).await
    }
}
