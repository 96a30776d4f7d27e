//! Starts the listeners, and gives the handle that dials.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use libp2p::identity::Keypair;
use tokio::sync::{mpsc, watch};
use tokio::time::timeout;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::accept::Acceptor;
use super::advertise::advertised;
use super::connection::Connection;
use super::dialer::{Approach, Dialer};
use super::interfaces::{self, Interfaces, source_toward};
use super::listen::{self, ListenError, Listener};
use super::patience::{History, no_answer};
use super::quic::Settings;
use super::streams::Responder;
use super::upgrade::Upgrade;
use crate::limits;
use crate::metrics::Metrics;
use crate::tasks::Tasks;
use crate::underlay::tls::Tls;
use crate::wire::Endpoint;

/// A handle on the listeners and the dialer. They stop when the last one is dropped.
#[derive(Clone)]
pub struct Transport {
    dialer: Arc<Dialer>,
    interfaces: watch::Sender<Interfaces>,
    /// The listening addresses that others can dial, the best first.
    pub addresses: watch::Receiver<Vec<Endpoint>>,
    /// What the listeners are bound to.
    pub bound: Arc<[Endpoint]>,
    _listening: Arc<DropGuard>,
}

impl Transport {
    /// Listens on `endpoints`, or on the defaults if there are none. Also returns the connections
    /// that others open.
    pub async fn start(
        keypair: &Keypair,
        tls: Tls,
        endpoints: &[Endpoint],
        metrics: Arc<Metrics>,
        tasks: &Tasks,
    ) -> Result<(Self, mpsc::Receiver<Connection>), ListenError> {
        let (bound, listeners): (Vec<_>, Vec<_>) = listen::bind(endpoints)?.into_iter().unzip();
        let failed = |at: usize| {
            let endpoint = Box::new(bound[at].clone());
            move |cause: io::Error| ListenError { endpoint, cause }
        };
        let stop = CancellationToken::new();
        let listening = Arc::new(stop.clone().drop_guard());

        let (interfaces, host) = watch::channel(Interfaces::default());
        let wildcard = bound.iter().position(|endpoint| !endpoint.is_dialable());
        match (interfaces::watch(interfaces.clone()).await, wildcard) {
            (Ok(follow), _) => spawn_until(&stop, tasks, follow),
            (Err(cause), Some(at)) => return Err(failed(at)(cause)),
            (Err(cause), None) => tracing::debug!("cannot read this host's addresses: {cause}"),
        }

        let upgrade = Arc::new(Upgrade::new(keypair, &tls).map_err(failed(0))?);
        let quic = Settings::new(keypair, tls, tasks.clone()).map_err(failed(0))?;
        let responder = Responder {
            key: keypair.public(),
            tasks: tasks.clone(),
        };
        let (accepted, inbound) = mpsc::channel(limits::PENDING_HELLOS);
        let acceptor = Acceptor::new(responder.clone(), host.clone(), accepted, metrics);
        let mut ports = Vec::new();
        for (at, listener) in listeners.into_iter().enumerate() {
            let acceptor = acceptor.clone();
            match listener {
                Listener::Tcp(listener) => {
                    spawn_until(&stop, tasks, acceptor.serve_tcp(listener, upgrade.clone()));
                }
                Listener::Quic(socket) => {
                    let port = quic.open(socket, true).map_err(failed(at))?;
                    ports.push(Arc::downgrade(&port));
                    spawn_until(&stop, tasks, acceptor.serve_quic(port));
                }
            }
        }

        let (publish, addresses) = watch::channel(advertised(&bound, &host.borrow()));
        spawn_until(
            &stop,
            tasks,
            advertise(bound.clone(), host.clone(), publish),
        );
        let dialer = Arc::new(Dialer {
            upgrade,
            quic,
            listening: ports,
            interfaces: host,
            responder,
            history: History::default(),
        });
        let transport = Self {
            dialer,
            interfaces,
            addresses,
            bound: bound.into(),
            _listening: listening,
        };
        Ok((transport, inbound))
    }

    /// The first of `endpoints` to answer, or why the last one did not. It needs no timeout around
    /// it. An answer with our own key is returned only if no other comes.
    pub async fn dial(
        &self,
        endpoints: &[Endpoint],
        approach: Approach,
    ) -> Result<Connection, String> {
        let outcome = timeout(
            limits::HANDSHAKE_TIMEOUT,
            self.dialer.dial(endpoints, approach),
        )
        .await;
        let outcome = outcome.unwrap_or_else(|_| Err(no_answer()));
        outcome.map_err(|error| crate::text::printable(&error.to_string()))
    }

    /// Whether `ip` is one of this host's addresses.
    pub fn is_own(&self, ip: IpAddr) -> bool {
        ip.is_loopback() || self.interfaces.borrow().holding(ip).is_some()
    }

    /// The address from which this host would send to `peer`.
    pub fn source_toward(&self, peer: SocketAddr) -> Option<IpAddr> {
        source_toward(peer).ok()
    }

    /// Waits until a connection to `peer` that has just been made cannot go on: this host has lost
    /// the address that it leaves from, or another interface now leads there.
    pub async fn route_lost(&self, peer: SocketAddr) {
        let mut host = self.interfaces.subscribe();
        let used = source_toward(peer).ok();
        let used = used.and_then(|source| host.borrow().holding(source).cloned());
        while let Some(used) = &used
            && host.changed().await.is_ok()
        {
            if host.borrow().has_left(used, source_toward(peer).ok()) {
                return;
            }
        }
        std::future::pending().await
    }

    /// Sends a byte, which QUIC ignores, from the listening port to `peer`. A router on the way then
    /// keeps the outside port that it gave to ours.
    pub fn refresh_mapping(&self, peer: SocketAddr) {
        let source = source_toward(peer).ok();
        if let Some(port) = source.and_then(|source| self.dialer.port_at(source)) {
            port.send_filler(peer);
        }
    }

    /// Keeps new links off the interface `name`, which need not exist yet. No wildcard stands for
    /// its addresses, no dial leaves from them, and no connection to them is accepted.
    pub fn exclude_interface(&self, name: &str) {
        self.interfaces.send_modify(|host| {
            host.excluded.insert(name.into());
        });
    }
}

fn spawn_until(
    stop: &CancellationToken,
    tasks: &Tasks,
    task: impl Future<Output = ()> + Send + 'static,
) {
    let stop = stop.clone();
    tasks.spawn(tracing::debug_span!("transport"), async move {
        stop.run_until_cancelled(task).await;
    });
}

/// Publishes the addresses of the `listeners` whenever they change.
async fn advertise(
    listeners: Vec<Endpoint>,
    mut host: watch::Receiver<Interfaces>,
    publish: watch::Sender<Vec<Endpoint>>,
) {
    while host.changed().await.is_ok() {
        let now = advertised(&listeners, &host.borrow());
        if *publish.borrow() != now {
            publish.send_replace(now);
        }
    }
}
