//! Starts the node and its front ends, and runs them until the node has left.

use std::time::Duration;

use anyhow::anyhow;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;
use tracing::{Instrument, debug_span, info};

use crate::config::Settings;
use crate::{api, expose, monitor};

/// How long the API's calls get to end once the node has stopped. An open health watch never would.
const API_LINGER: Duration = Duration::from_millis(500);

/// Returns once the node has left the overlay.
pub async fn run(settings: Settings) -> anyhow::Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;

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

    let mut front_ends = JoinSet::new();
    for (name, service) in settings.services {
        let (listener, span) = (
            node.listen(&name, service.access)?,
            debug_span!("service", name),
        );
        front_ends.spawn(expose::run(listener, name, service.address).instrument(span));
    }
    if let Some(listener) = monitor {
        info!(
            "serving metrics on http://{}/metrics",
            listener.local_addr()?
        );
        front_ends.spawn(monitor::run(node.clone(), listener).instrument(debug_span!("metrics")));
    }
    let api = api::run(node.clone(), listener, settings.api_token);
    let api = tokio::spawn(api.instrument(debug_span!("api")));

    tokio::select! {
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
        _ = node.stopped() => {}
    }
    let outcome = node.shutdown().await;
    let _ = tokio::time::timeout(API_LINGER, api).await;
    Ok(outcome?)
}
