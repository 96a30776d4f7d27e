//! Stopping the daemon, and the account of what that lost.

use std::sync::Arc;

use laslin_node::{Node, StopError};
use tokio::sync::OnceCell;
use tracing::{error, info};

use crate::forwarding::{Connections, Loss};

/// Why a stop was not clean.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Unclean {
    #[error(transparent)]
    Node(StopError),
    #[error("stopping {0}; let transfers finish before you stop the daemon")]
    CutOff(Loss),
}

/// The one way to stop, whether a signal or the API asks. Clones share it.
#[derive(Clone)]
pub struct Stop {
    node: Node,
    connections: Connections,
    outcome: Arc<OnceCell<Result<(), Unclean>>>,
}

impl Stop {
    pub fn new(node: Node, connections: Connections) -> Self {
        Self {
            node,
            connections,
            outcome: Arc::default(),
        }
    }

    /// Resets the forwarded connections while their sessions can still tell the other ends, and then
    /// leaves the overlay. Every caller gets the same outcome.
    pub async fn run(self) -> Result<(), Unclean> {
        let stop = || async {
            let loss = self.connections.stop().await;
            let left = self.node.shutdown().await.map_err(Unclean::Node);
            match (&left, loss.has_data()) {
                (Ok(()), true) => return Err(Unclean::CutOff(loss)),
                (Err(_), true) => error!("{}", Unclean::CutOff(loss)),
                (_, false) if loss.connections > 0 => info!("stopping {loss}"),
                (_, false) => {}
            }
            left
        };
        self.outcome.get_or_init(stop).await.clone()
    }
}
