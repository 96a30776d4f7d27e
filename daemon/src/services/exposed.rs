//! The services that are on offer now.

use std::collections::BTreeMap;

use laslin_node::Node;
use tokio::sync::watch;
use tokio_util::task::AbortOnDropHandle;
use tracing::{Instrument, debug_span, info, warn};

use crate::config::{NetworkKind, Offer, Offers, access};
use crate::forwarding::Connections;
use crate::forwarding::expose::{self, Terms};

/// One node's services. Dropping it withdraws them.
pub struct Exposed {
    node: Node,
    connections: Connections,
    running: BTreeMap<String, Running>,
}

struct Running {
    offer: Offer,
    terms: watch::Sender<Terms>,
    task: AbortOnDropHandle<()>,
}

impl Exposed {
    pub fn new(node: Node, connections: Connections) -> Self {
        Self {
            node,
            connections,
            running: BTreeMap::new(),
        }
    }

    /// Offers exactly `wanted`, and ends the connections that have lost their right. It returns a line
    /// for each change, and waits only if it withdraws a service.
    pub async fn apply(
        &mut self,
        mut wanted: Offers,
        network: NetworkKind,
    ) -> anyhow::Result<Vec<String>> {
        // What was remembered in another kind of network could let strangers in.
        wanted.retain(|name, offer| {
            let checked = offer.check(name, network);
            checked
                .inspect_err(|why| warn!("not offering {name}: {why}"))
                .is_ok()
        });
        let mut changes = Vec::new();
        for (name, offer) in &wanted {
            if self.running.get(name).is_none_or(|it| it.offer != *offer) {
                self.offer(name, offer)?;
                if let Some(port) = offer.port() {
                    self.node.set_port(name, port);
                }
                changes.push(format!("offering {name} at {offer}"));
            }
        }
        let withdrawn = self
            .running
            .extract_if(.., |name, _| !wanted.contains_key(name));
        for (name, Running { task, .. }) in Vec::from_iter(withdrawn) {
            // The name is free again once the task has dropped its listener.
            task.abort();
            let _ = task.await;
            changes.push(format!("no longer offering {name}"));
        }
        changes.iter().for_each(|change| info!("{change}"));
        Ok(changes)
    }

    fn offer(&mut self, name: &str, offer: &Offer) -> anyhow::Result<()> {
        let terms = Terms {
            address: offer.address.clone(),
            access: access(&offer.allow, &self.node)?,
        };
        if let Some(running) = self.running.get_mut(name) {
            self.node.set_access(name, terms.access.clone());
            running.terms.send_replace(terms);
            running.offer = offer.clone();
            return Ok(());
        }
        let listener = self.node.listen(name, terms.access.clone())?;
        let (terms, watched) = watch::channel(terms);
        let serve = expose::run(listener, name.into(), watched, self.connections.clone());
        let running = Running {
            offer: offer.clone(),
            terms,
            task: AbortOnDropHandle::new(tokio::spawn(
                serve.instrument(debug_span!("service", name)),
            )),
        };
        self.running.insert(name.into(), running);
        Ok(())
    }
}
