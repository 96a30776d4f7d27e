//! Inbound connections, from a listener to a link stream.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::{Semaphore, mpsc, watch};
use tracing::{debug, debug_span};

use super::admission::{Place, Places};
use super::connection::{Accepted, Connection, Secured};
use super::interfaces::Interfaces;
use super::patience::Patience;
use super::quic::Port;
use super::streams::Responder;
use super::upgrade::Upgrade;
use crate::limits;
use crate::metrics::{Metrics, Rejected};
use crate::wire::Endpoint;

/// The pause after a failed accept, so that a lack of file descriptors does not spin.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub struct Acceptor {
    responder: Responder,
    interfaces: watch::Receiver<Interfaces>,
    inbound: mpsc::Sender<Connection>,
    metrics: Arc<Metrics>,
    in_handshake: Places,
    /// Multiplexed connections with no link stream yet.
    unlinked: Places,
    established: Arc<Semaphore>,
}

impl Acceptor {
    pub fn new(
        responder: Responder,
        interfaces: watch::Receiver<Interfaces>,
        inbound: mpsc::Sender<Connection>,
        metrics: Arc<Metrics>,
    ) -> Arc<Self> {
        Arc::new(Self {
            responder,
            interfaces,
            inbound,
            metrics,
            in_handshake: Places::new(limits::PENDING_CONNECTIONS),
            unlinked: Places::new(limits::PENDING_HELLOS),
            established: Arc::new(Semaphore::new(limits::INBOUND_CONNECTIONS)),
        })
    }

    pub async fn serve_tcp(self: Arc<Self>, listener: TcpListener, upgrade: Arc<Upgrade>) {
        loop {
            match listener.accept().await {
                Ok((socket, from)) => {
                    let to = socket.local_addr().ok().map(|local| local.ip());
                    let upgrade = upgrade.clone();
                    self.admit(from, to, false, |mut patience| async move {
                        Ok((upgrade.accept(socket, &mut patience).await?, patience))
                    });
                }
                Err(error) => {
                    debug!("cannot accept a connection: {error}");
                    self.metrics.rejected(Rejected::Crowded);
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            }
            // A newcomer gets to speak before a flood behind it is let in.
            tokio::task::yield_now().await;
        }
    }

    pub async fn serve_quic(self: Arc<Self>, port: Arc<Port>) {
        while let Some(incoming) = port.endpoint.accept().await {
            // A source address can be forged. In a crowd, it must first show that packets reach it.
            if !incoming.remote_address_validated() && self.in_handshake.is_half_full() {
                let _ = incoming.retry();
            } else {
                let (from, to) = (incoming.remote_address(), incoming.local_ip());
                let port = port.clone();
                self.admit(from, to, true, |mut patience| async move {
                    Ok((port.accept(incoming, &mut patience).await?, patience))
                });
            }
            tokio::task::yield_now().await;
        }
    }

    fn admit<F>(
        self: &Arc<Self>,
        from: SocketAddr,
        to: Option<IpAddr>,
        quic: bool,
        handshake: impl FnOnce(Patience) -> F,
    ) where
        F: Future<Output = io::Result<((Secured, Accepted), Patience)>> + Send + 'static,
    {
        if to.is_some_and(|to| self.interfaces.borrow().is_excluded(to)) {
            return debug!("no connection with {from}: it came to an excluded interface");
        }
        let place = self.in_handshake.take(from.ip());
        let handshake = handshake(Patience::new(limits::INBOUND_SILENCE));
        let this = self.clone();
        let task = async move {
            match this.unless_displaced(place, handshake).await {
                Some(Ok((secured, patience))) => this.link(from, quic, secured, patience).await,
                Some(Err(error)) => {
                    let error = crate::text::printable(&error.to_string());
                    debug!("no connection with {from}: {error}");
                    this.metrics.rejected(Rejected::Handshake);
                }
                None => {}
            }
        };
        self.responder.tasks.spawn(debug_span!("accept"), task);
    }

    /// Waits for the connection's link stream, hands it over, and counts it until it is dropped.
    async fn link(
        &self,
        from: SocketAddr,
        quic: bool,
        (secured, accepted): (Secured, Accepted),
        mut patience: Patience,
    ) {
        let Ok(permit) = self.established.clone().try_acquire_owned() else {
            return self.metrics.rejected(Rejected::Crowded);
        };
        let address = Endpoint::at(from, quic).to_multiaddr();
        let connection = match accepted {
            Accepted::Unmultiplexed(stream) => secured.carrying(stream, address, None),
            Accepted::Multiplexed(streams) => {
                let (driver, link) = self.responder.serve(streams, &address);
                let link = patience.step(async { link.await.map_err(io::Error::other) });
                let place = self.unlinked.take(from.ip());
                let Some(Ok(stream)) = self.unless_displaced(place, link).await else {
                    return;
                };
                secured.carrying(stream, address, Some(driver))
            }
        };
        if self.inbound.try_send(connection.counted(permit)).is_err() {
            self.metrics.rejected(Rejected::Crowded);
        }
    }

    async fn unless_displaced<T>(&self, place: Place, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            outcome = work => Some(outcome),
            _ = place => {
                self.metrics.rejected(Rejected::Crowded);
                None
            }
        }
    }
}
