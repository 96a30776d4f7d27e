//! Reading what callers send. The node checks the limits.

use std::time::Duration;

use laslin_node::limits::DEFAULT_TIMEOUT;
use laslin_node::{Error, Id, Node};
use tonic::{Code, Status, Streaming};

use super::call::{failed, failed_at};

/// The id that `text` is, names or abbreviates.
pub async fn id(node: &Node, text: &str) -> Result<Id, Status> {
    match text.parse() {
        Ok(id) => Ok(id),
        // Boxed, so that calls by id do not carry the room for a search.
        Err(_) => Box::pin(node.resolve(text)).await.map_err(failed_at(node)),
    }
}

pub fn timeout(millis: u64) -> Duration {
    match millis {
        0 => DEFAULT_TIMEOUT,
        _ => Duration::from_millis(millis),
    }
}

/// The caller's next message; `None` once it has closed its side.
pub async fn next<T>(requests: &mut Streaming<T>) -> Result<Option<T>, Status> {
    requests
        .message()
        .await
        .map_err(|status| match status.code() {
            Code::OutOfRange => failed(Error::TooLarge),
            _ => Status::aborted(format!("the call broke off: {}", status.message())),
        })
}

/// The error for a message that the call does not expect at this point.
pub fn out_of_order(expected: &str) -> Status {
    Status::invalid_argument(format!(
        "expected {expected}; api.proto describes this call"
    ))
}
