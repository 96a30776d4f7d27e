//! The limits on a call's arguments, checked before anything is sent.

use std::time::Duration;

use bytes::Bytes;
use laslin_proto::api::{MAX_BATCH, MAX_NAME, MAX_PAYLOAD};

use crate::error::Error;
use crate::limits;

/// A topic or a service name.
pub fn name(name: &str) -> Result<String, Error> {
    (name.len() <= MAX_NAME)
        .then(|| name.to_owned())
        .ok_or(Error::NameTooLong)
}

/// A call's timeout.
pub fn timeout(timeout: Duration) -> Result<Duration, Error> {
    (timeout <= limits::MAX_TIMEOUT)
        .then_some(timeout)
        .ok_or(Error::TimeoutTooLong)
}

/// One batch of messages, a request or an answer.
pub fn payloads(payloads: &[Bytes]) -> Result<(), Error> {
    let bytes: usize = payloads.iter().map(Bytes::len).sum();
    (payloads.len() <= MAX_BATCH && bytes <= MAX_PAYLOAD)
        .then_some(())
        .ok_or(Error::TooLarge)
}
