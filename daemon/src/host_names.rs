//! The host names under `laslin.internal`, as DNS and the proxy take them.

use laslin_node::{Error, Id, Node};
use laslin_proto::api::DOMAIN;

/// What comes before the domain in `host`, if that is under it.
pub fn label(host: &str) -> Option<String> {
    let host = host.to_ascii_lowercase();
    let inside = host
        .strip_suffix('.')
        .unwrap_or(&host)
        .strip_suffix(DOMAIN)?;
    inside.strip_suffix('.').map(str::to_owned)
}

/// The node whose name or whole id is `label`.
pub async fn resolve(node: &Node, label: &str) -> Result<Id, Error> {
    match node.name() {
        Some(_) => node.resolve(label).await,
        None => node.names().id_of(label),
    }
}

/// The host name of the node `id`.
pub fn of(node: &Node, id: Id) -> String {
    let name = node.names().name_of(id);
    let label = name.map_or_else(|| id.to_string(), |name| name.to_string());
    format!("{label}.{DOMAIN}")
}
