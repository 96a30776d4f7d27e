//! The proxy's port. A client's first byte tells its protocol.

use std::sync::Arc;

use anyhow::anyhow;
use laslin_node::Node;
use laslin_proto::tcp;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use tracing::{info, warn};

use super::{http, socks};
use crate::forwarding::{Connections, carry, port};
use crate::limits;

/// Opens the port.
pub async fn listen(address: &str) -> anyhow::Result<Arc<TcpListener>> {
    let socket = port::listen(address).await.map_err(|error| {
        anyhow!("cannot listen on {address}: {error}; give --proxy another port")
    })?;
    let bound = socket.local_addr()?;
    if !bound.ip().is_loopback() {
        warn!(
            "anyone who can reach the proxy on {bound} can use the overlay's services as this node"
        );
    }
    info!("serving a SOCKS5 and HTTP proxy on {bound}");
    Ok(socket.into())
}

/// Serves clients until the node stops.
pub async fn run(socket: Arc<TcpListener>, node: Node, connections: Connections) {
    let stop = connections.stop_token();
    port::accept(&socket, &connections, &stop, |mut client| {
        let (node, stop) = (node.clone(), stop.clone());
        async move {
            // Boxed, so that a connection does not keep this future's memory for as long as it lives.
            let negotiation = Box::pin(negotiate(&node, &mut client));
            let Some(stream) = stop.run_until_cancelled(negotiation).await.flatten() else {
                return Ok(());
            };
            tcp::prepare(&client);
            carry(client, stream, &stop).await
        }
    })
    .await;
}

async fn negotiate(node: &Node, client: &mut TcpStream) -> Option<laslin_node::ByteStream> {
    let mut first = [0];
    client.set_nodelay(true).ok()?;
    timeout(limits::PROXY_REQUEST, client.peek(&mut first))
        .await
        .ok()?
        .ok()?;
    match first {
        [socks::VERSION] => socks::negotiate(node, client).await,
        _ => http::negotiate(node, client).await,
    }
}
