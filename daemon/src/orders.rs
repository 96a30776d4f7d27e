//! Changes to the daemon itself. The API asks for them, and the main task makes them one at a time.

use laslin_node::{Entry, Node};
use tokio::sync::oneshot;

use crate::config::Offer;

/// Where an order's outcome goes.
pub type Reply<T> = oneshot::Sender<Result<T, Failure>>;

pub enum Order {
    /// Starts the node anew in a named network, and answers with the new one.
    Enter(Entry, Reply<Node>),
    /// Offers the service of this name so, or withdraws it. The answer has a line for each change.
    Offer(String, Option<Offer>, Reply<Vec<String>>),
    Reload(Reply<Reloaded>),
}

/// Why an order changed nothing.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// The order or the config file is wrong.
    #[error("{0:#}")]
    Invalid(anyhow::Error),
    #[error("{0:#}")]
    Failed(anyhow::Error),
}

/// What a reload did.
pub struct Reloaded {
    /// A line for each change.
    pub changes: Vec<String>,
    /// The settings that changed in the file, and stay as they were.
    pub need_restart: Vec<String>,
}
