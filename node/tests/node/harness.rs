//! Nodes on loopback.

use std::time::Duration;

use laslin_node::{Builder, Node};

/// The deadline of every wait. It is long enough for a machine that is busy with other work.
pub const PATIENCE: Duration = Duration::from_secs(60);

pub const ANY_PORT: &str = "/ip4/127.0.0.1/tcp/0";

/// Waits for a future that has no deadline of its own.
pub async fn within<T>(what: &str, future: impl Future<Output = T>) -> T {
    let outcome = tokio::time::timeout(PATIENCE, future).await;
    outcome.unwrap_or_else(|_| panic!("gave up waiting for {what}"))
}

pub fn node(id: u64) -> Builder {
    Node::builder().id(id).listen([ANY_PORT.parse().unwrap()])
}

/// Nodes 1 and 2, joined.
pub async fn pair() -> (Node, Node) {
    pair_with(node(1)).await
}

/// The same with other settings for the first.
pub async fn pair_with(first: Builder) -> (Node, Node) {
    let first = first.start().await.unwrap();
    let second = node(2).bootstrap(first.status().addresses);
    let second = second.start().await.unwrap();
    within("the join", second.joined()).await.unwrap();
    (first, second)
}
