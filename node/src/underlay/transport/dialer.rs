//! The handle on the swarm, which dials by name or by address.

use std::io;
use std::sync::Arc;

use futures::FutureExt;
use futures::future::select_ok;
use libp2p::identity::Keypair;
use tokio::sync::{mpsc, oneshot, watch};

use super::behaviour::Connection;
use super::listen::{self, ListenError};
use super::swarm::{DialReply, SwarmTask};
use crate::limits;
use crate::metrics::Metrics;
use crate::tasks::Tasks;
use crate::underlay::tls::Tls;
use crate::wire::Endpoint;

/// A handle on the listeners and the dialer. They stop when the last one is dropped.
#[derive(Clone)]
pub struct Transport {
    dials: mpsc::Sender<(Endpoint, DialReply)>,
    /// The listening addresses that others can dial.
    pub addresses: watch::Receiver<Vec<Endpoint>>,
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
        let (accepted, inbound) = mpsc::channel(limits::PENDING_HELLOS);
        let endpoints = listen::choose(endpoints)?;
        let mut task =
            SwarmTask::new(keypair, tls, accepted, metrics, tasks.clone()).map_err(|cause| {
                ListenError {
                    endpoint: endpoints[0].clone().into(),
                    cause,
                }
            })?;
        task.listen(&endpoints).await?;
        let addresses = task.addresses.subscribe();
        let (dials, requests) = mpsc::channel(64);
        tasks.spawn(tracing::debug_span!("swarm"), task.run(requests));
        Ok((Self { dials, addresses }, inbound))
    }

    /// The first of `endpoints` to answer, or why the last one did not.
    pub async fn dial(&self, endpoints: &[Endpoint]) -> Result<Connection, String> {
        race(endpoints, async |endpoint| {
            let resolved = resolve(endpoint).await;
            let resolved =
                resolved.map_err(|error| format!("the name does not resolve: {error}"))?;
            race(&resolved, |endpoint| self.dial_ip(endpoint)).await
        })
        .await
    }

    async fn dial_ip(&self, endpoint: &Endpoint) -> Result<Connection, String> {
        let (reply, outcome) = oneshot::channel();
        let _ = self.dials.send((endpoint.clone(), reply)).await;
        outcome
            .await
            .unwrap_or_else(|_| Err("the daemon is stopping".into()))
    }
}

/// The IP endpoints that `endpoint` stands for now. A name is looked up anew on every call.
async fn resolve(endpoint: &Endpoint) -> io::Result<Vec<Endpoint>> {
    let Some(name) = endpoint.name() else {
        return Ok(vec![endpoint.clone()]);
    };
    let found = tokio::time::timeout(limits::NAME_LOOKUP, tokio::net::lookup_host(name))
        .await
        .map_err(|_| io::Error::other("no answer from the name server"))??;
    let resolved: Vec<Endpoint> = found
        .filter_map(|socket| endpoint.resolved_to(socket.ip()))
        .filter(Endpoint::is_dialable)
        .take(limits::RESOLVED_ADDRESSES)
        .collect();
    if resolved.is_empty() {
        return Err(io::Error::other("it has no address of that family"));
    }
    Ok(resolved)
}

/// Starts an attempt on each endpoint in turn, without waiting for the one before to fail.
async fn race<'a, F>(
    endpoints: &'a [Endpoint],
    attempt: impl Fn(&'a Endpoint) -> F,
) -> Result<Connection, String>
where
    F: Future<Output = Result<Connection, String>> + Send,
{
    if endpoints.is_empty() {
        return Err("it has no address".into());
    }
    let attempts: Vec<_> = (0..)
        .zip(endpoints)
        .map(|(turn, endpoint)| {
            let attempt = attempt(endpoint);
            let staggered = async move {
                if turn > 0 {
                    tokio::time::sleep(limits::DIAL_STAGGER * turn).await;
                }
                attempt.await
            };
            staggered.boxed()
        })
        .collect();
    Ok(select_ok(attempts).await?.0)
}
