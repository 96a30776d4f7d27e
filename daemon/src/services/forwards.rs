//! The ports of `--forward` that are open now.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::anyhow;
use laslin_node::Node;
use tokio::net::TcpListener;
use tokio_util::sync::DropGuard;
use tracing::{Instrument, debug_span, info, warn};

use crate::config::Forward;
use crate::forwarding::{Connections, port};

/// Ports that are open, and carry nothing yet.
pub struct Opened(Vec<(Forward, Arc<TcpListener>)>);

/// The forwards, by their local address. Dropping one closes its port and resets its connections.
#[derive(Default)]
pub struct Forwards(BTreeMap<String, Running>);

struct Running {
    forward: Forward,
    socket: Arc<TcpListener>,
    _stop: DropGuard,
}

impl Forwards {
    /// Opens the ports of `wanted` that are not open yet. If one fails, nothing has changed.
    pub async fn open(&self, wanted: &[Forward]) -> anyhow::Result<Opened> {
        let mut opened = Vec::new();
        for forward in wanted {
            let local = &forward.local;
            let socket = match self.0.get(local) {
                Some(running) => running.socket.clone(),
                None => Arc::new(port::listen(local).await.map_err(|error| {
                    anyhow!("cannot listen on {local}: {error}; give --forward another port")
                })?),
            };
            opened.push((forward.clone(), socket));
        }
        Ok(Opened(opened))
    }

    /// Forwards exactly the `opened` ports, and returns a line for each change.
    pub fn apply(&mut self, opened: Opened, node: &Node, connections: &Connections) -> Vec<String> {
        let (mut earlier, mut changes) = (std::mem::take(&mut self.0), Vec::new());
        for (forward, socket) in opened.0 {
            let unchanged = earlier
                .remove(&forward.local)
                .filter(|it| it.forward == forward);
            let running = unchanged.unwrap_or_else(|| {
                changes.push(describe(&forward, &socket));
                let stop = connections.stop_token();
                let (node, connections) = (node.clone(), connections.clone());
                let run = port::run(
                    socket.clone(),
                    forward.clone(),
                    node,
                    connections,
                    stop.clone(),
                );
                tokio::spawn(run.instrument(debug_span!("forward", local = forward.local)));
                Running {
                    forward,
                    socket,
                    _stop: stop.drop_guard(),
                }
            });
            self.0.insert(running.forward.local.clone(), running);
        }
        changes.extend(
            earlier
                .keys()
                .map(|local| format!("no longer forwarding {local}")),
        );
        changes.iter().for_each(|change| info!("{change}"));
        changes
    }
}

fn describe(forward: &Forward, socket: &TcpListener) -> String {
    let Forward { node, service, .. } = forward;
    let bound = socket.local_addr().ok();
    let local = bound.map_or(forward.local.clone(), |bound| bound.to_string());
    if bound.is_some_and(|bound| !bound.ip().is_loopback()) {
        warn!("anyone who can reach {local} can use {service} on {node} as this node");
    }
    format!("forwarding {local} to {service} on {node}")
}
