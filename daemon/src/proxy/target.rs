//! From a host and a port to a stream. The proxy has no way to dial anything outside the overlay.

use std::net::Ipv6Addr;

use laslin_node::limits::DEFAULT_TIMEOUT;
use laslin_node::text::printable;
use laslin_node::{ByteStream, Error, ErrorKind, Name, Node};
use laslin_proto::api::DOMAIN;

use crate::host_names;

/// Why a request leads nowhere.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    Outside,
    UnknownHost,
    /// The node exposes nothing from that port, or not to us.
    Denied,
    /// The service is exposed, and does not answer.
    Refused,
    TimedOut,
    Unavailable,
}

/// A cause, and a sentence about it for people.
pub struct Failure(pub Cause, pub String);

/// Opens a stream to the service that `host` exposes from `port`.
pub async fn open(node: &Node, host: &str, port: u16) -> Result<ByteStream, Failure> {
    let failed = |error: Error| {
        let cause = match error.kind() {
            ErrorKind::Invalid | ErrorKind::NoSuchNode => Cause::UnknownHost,
            ErrorKind::Denied => Cause::Denied,
            ErrorKind::Aborted => Cause::Refused,
            ErrorKind::TimedOut => Cause::TimedOut,
            _ => Cause::Unavailable,
        };
        let said = match cause {
            Cause::Denied => format!(
                "{host} exposes nothing from port {port} to this node; check its --expose and --allow"
            ),
            _ => node.names().substitute(&error.to_string()).into(),
        };
        Failure(cause, said)
    };
    let address = host.trim_matches(['[', ']']).parse::<Ipv6Addr>().ok();
    let address = address.filter(|address| node.ip_prefix().contains(*address));
    // Without the domain, only a member's name is surely ours.
    let member = || node.names().members().remove(&host.parse::<Name>().ok()?);
    let id = match (host_names::label(host), address) {
        (Some(label), _) => host_names::resolve(node, &label).await.map_err(failed)?,
        (_, Some(address)) => node
            .locate(address, DEFAULT_TIMEOUT)
            .await
            .map_err(failed)?,
        _ => member().ok_or_else(|| {
            let host = printable(host);
            let said =
                format!("{host} is outside the overlay; this proxy leads only to NAME.{DOMAIN}");
            Failure(Cause::Outside, said)
        })?,
    };
    node.open_port(id, port, DEFAULT_TIMEOUT)
        .await
        .map_err(failed)
}
