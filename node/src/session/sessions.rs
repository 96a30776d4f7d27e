//! The endpoint that all of a node's sessions share.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use quinn::Endpoint;

use super::arrivals::Arrivals;
use super::connection::Admission;
use super::endpoint::endpoint;
use super::inbound::Inbound;
use super::outbound::Outbound;
use super::socket::OverlaySocket;
use crate::identity::Identity;
use crate::metrics::Metrics;
use crate::network::Network;
use crate::routing::Router;
use crate::tasks::Tasks;
use crate::underlay::tls::Tls;

/// All of a node's sessions.
pub struct Sessions {
    endpoint: Endpoint,
    /// Those that this node opens.
    pub outbound: Arc<Outbound>,
    /// Those that others open.
    pub inbound: Arc<Inbound>,
}

impl Sessions {
    /// Starts the endpoint. It reads `arrivals` and writes to `router`.
    pub fn start(
        identity: &Identity,
        network: Option<Arc<Network>>,
        router: Arc<Router>,
        arrivals: Arc<Arrivals>,
        metrics: Arc<Metrics>,
        tasks: &Tasks,
    ) -> io::Result<Self> {
        // A named node never changes its key, so its stable keys can be secret ones.
        let id = match network {
            Some(_) => identity.derived_id(),
            None => router.id,
        };
        let tls = Tls::for_sessions(&identity.keypair(), network.clone());
        let tls = tls.map_err(io::Error::other)?;
        let socket = Arc::new(OverlaySocket::new(router, arrivals.clone()));
        let endpoint = endpoint(identity, id, tls, socket, tasks).map_err(io::Error::other)?;
        let admission = Arc::new(Admission {
            arrivals,
            metrics,
            tasks: tasks.clone(),
            budget: Arc::default(),
            network,
        });
        Ok(Self {
            outbound: Arc::new(Outbound::new(endpoint.clone(), admission.clone())),
            inbound: Arc::new(Inbound::new(endpoint.clone(), admission)),
            endpoint,
        })
    }

    /// The number of sessions, in both directions.
    pub fn count(&self) -> usize {
        self.outbound.count() + self.inbound.count()
    }

    /// Ends every session, and waits a moment for the peers to hear of it.
    pub async fn close(&self) {
        self.endpoint.close(0u32.into(), b"the node is stopping");
        let _ = tokio::time::timeout(Duration::from_millis(200), self.endpoint.wait_idle()).await;
    }
}
