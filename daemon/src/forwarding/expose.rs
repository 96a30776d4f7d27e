//! TCP connections carried over sessions, at the node that exposes the service.

use std::io;
use std::sync::Arc;

use laslin_node::{Incoming, Listener};
use laslin_proto::tcp;
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::carrier::{Broken, carry};
use super::connections::Connections;
use crate::limits;

/// One `--expose`.
struct Service {
    name: String,
    address: String,
    connections: Connections,
}

/// Connects each stream of `listener` to the service at `address`, until the node stops.
pub async fn run(mut listener: Listener, name: String, address: String, connections: Connections) {
    let service = Arc::new(Service {
        name,
        address,
        connections: connections.clone(),
    });
    let mut tasks = JoinSet::new();
    while let Ok(incoming) = listener.next().await {
        while tasks.try_join_next().is_some() {}
        let service = service.clone();
        tasks.spawn(connections.track(async move {
            let from = incoming.from();
            match service.serve(incoming).await {
                Ok(()) => {}
                Err(Broken::Stopped(loss)) => service.connections.record(loss),
                Err(error) => tracing::debug!("a connection from {from} ended early: {error}"),
            }
        }));
    }
}

impl Service {
    async fn serve(&self, incoming: Incoming) -> Result<(), Broken> {
        let _place = match self.connections.admit() {
            Ok(place) => place,
            Err(reason) => return Ok(incoming.refuse(reason).await?),
        };
        let stop = self.connections.stop_token();
        let connect = timeout(limits::SERVICE_TIMEOUT, TcpStream::connect(&self.address));
        let Some(connected) = stop.run_until_cancelled(connect).await else {
            return Ok(incoming.refuse("it is shutting down").await?);
        };
        let socket = match connected.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into())) {
            Ok(socket) => socket,
            Err(error) => {
                let reason = format!("its service {} does not answer: {error}", self.name);
                return Ok(incoming.refuse(reason).await?);
            }
        };
        tcp::prepare(&socket);
        carry(socket, incoming.accept().await?, &stop).await
    }
}
