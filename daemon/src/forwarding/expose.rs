//! TCP connections carried over sessions, at the node that exposes the service.

use std::io;
use std::pin::pin;
use std::sync::Arc;

use laslin_node::{Access, Incoming, Listener};
use laslin_proto::tcp;
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::carrier::{Broken, carry};
use super::connections::Connections;
use crate::limits;
use crate::refusals::Refusals;

/// Where a service listens, and who may use it.
pub struct Terms {
    /// `HOST:PORT`.
    pub address: String,
    pub access: Access,
}

/// One `--expose`.
struct Service {
    name: String,
    terms: watch::Receiver<Terms>,
    connections: Connections,
    unanswered: Refusals,
}

/// Connects each stream of `listener` to the service, until the node stops. A connection is reset once
/// the `terms` no longer admit it, or their sender is dropped.
pub async fn run(
    mut listener: Listener,
    name: String,
    terms: watch::Receiver<Terms>,
    connections: Connections,
) {
    let service = Arc::new(Service {
        name,
        terms,
        connections: connections.clone(),
        unanswered: Refusals::new(),
    });
    while let Ok(incoming) = listener.next().await {
        let service = service.clone();
        tokio::spawn(connections.track(async move {
            let from = incoming.from();
            match service.serve_while_admitted(incoming).await {
                Ok(()) => {}
                Err(Broken::Stopped(loss)) => service.connections.record(loss),
                Err(error) => tracing::debug!("a connection from {from} ended early: {error}"),
            }
        }));
    }
}

impl Service {
    async fn serve_while_admitted(&self, incoming: Incoming) -> Result<(), Broken> {
        let (from, mut terms) = (incoming.from(), self.terms.clone());
        let stop = self.connections.stop_token();
        let mut serve = pin!(self.serve(incoming, &stop));
        let barred = async { drop(terms.wait_for(|terms| !terms.access.admits(from)).await) };
        tokio::select! {
            biased;
            () = barred => stop.cancel(),
            outcome = &mut serve => return outcome,
        }
        serve.await
    }

    async fn serve(&self, incoming: Incoming, stop: &CancellationToken) -> Result<(), Broken> {
        let _place = match self.connections.admit() {
            Ok(place) => place,
            Err(reason) => return Ok(incoming.refuse(reason).await?),
        };
        let address = self.terms.borrow().address.clone();
        let connect = timeout(limits::SERVICE_TIMEOUT, TcpStream::connect(&address));
        let Some(connected) = stop.run_until_cancelled(connect).await else {
            let reason = "it is shutting down, or has withdrawn that service";
            return Ok(incoming.refuse(reason).await?);
        };
        let socket = match connected.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into())) {
            Ok(socket) => socket,
            Err(error) => {
                let (from, name) = (incoming.from(), &self.name);
                self.unanswered.record(format_args!(
                    "refused node {from} the service {name:?}: it does not answer at {address}: {error}"
                ));
                let reason = format!("its service {name} does not answer: {error}");
                return Ok(incoming.refuse(reason).await?);
            }
        };
        tcp::prepare(&socket);
        carry(socket, incoming.accept().await?, stop).await
    }
}
