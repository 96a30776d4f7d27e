//! Starts the node and its front ends, and runs them until the node has left.

use std::time::Duration;

use anyhow::anyhow;
use laslin_node::Node;
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tracing::{Instrument, debug_span, info};

use crate::config::{Services, Settings};
use crate::forwarding::{Connections, expose};
use crate::signals::Signals;
use crate::stop::Stop;
use crate::{api, monitor};

/// How long the API's calls get to end once the node has stopped. An open health watch never would.
const API_LINGER: Duration = Duration::from_millis(500);

/// Returns once the node has left the overlay.
pub async fn run(settings: Settings) -> anyhow::Result<()> {
    let mut signals = Signals::catch()?;

    let bound = settings.node().bind().await?;
    let listener = api::Listener::bind(&settings.api).await?;
    let monitor = match &settings.flags.metrics {
        Some(address) => Some(TcpListener::bind(address).await.map_err(|error| {
            anyhow!(
                "cannot serve metrics on {address}: {error}; choose another address with --metrics"
            )
        })?),
        None => None,
    };
    let node = bound.start()?;
    info!(
        id = %node.id(),
        height = %node.status().height,
        api = %listener.address(),
        "laslind {} started", env!("CARGO_PKG_VERSION")
    );

    let connections = Connections::new();
    let stop = Stop::new(node.clone(), connections.clone());
    // The node now holds the unread messages, so even a failure must end in a stop that stores them.
    let front_ends = start_front_ends(&node, &connections, settings.services, monitor);
    let calls = api::Api {
        node: node.clone(),
        connections,
        stop: stop.clone(),
        prediction_origin: settings.flags.prediction_origin,
    };
    let api = api::run(calls, listener, settings.api_token);
    let api = tokio::spawn(api.instrument(debug_span!("api")));

    if front_ends.is_ok() {
        tokio::select! {
            () = signals.stop_requested() => {}
            _ = node.stopped() => {}
        }
    }
    let outcome = stop.run().await;
    let _ = tokio::time::timeout(API_LINGER, api).await;
    outcome?;
    front_ends.map(drop)
}

/// Starts the exposed services and the metrics port, which end when the result is dropped.
fn start_front_ends(
    node: &Node,
    connections: &Connections,
    services: Services,
    monitor: Option<TcpListener>,
) -> anyhow::Result<JoinSet<()>> {
    let mut front_ends = JoinSet::new();
    for (name, service) in services {
        let (listener, span) = (
            node.listen(&name, service.access)?,
            debug_span!("service", name),
        );
        let exposed = expose::run(listener, name, service.address, connections.clone());
        front_ends.spawn(exposed.instrument(span));
    }
    if let Some(listener) = monitor {
        info!(
            "serving metrics on http://{}/metrics",
            listener.local_addr()?
        );
        front_ends.spawn(monitor::run(node.clone(), listener).instrument(debug_span!("metrics")));
    }
    Ok(front_ends)
}
