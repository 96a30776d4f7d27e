//! What callers say about sending and receiving messages, and what they are told.

use std::fmt;
use std::time::Duration;

use crate::limits;

/// What a sender waits for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wait {
    /// The message is in the destination's inbox.
    Inbox,
    /// An application at the destination has acknowledged it.
    Read,
}

/// How to send.
#[derive(Debug, Clone)]
pub struct SendOptions {
    pub(super) topic: String,
    pub(super) wait: Wait,
    pub(super) timeout: Duration,
}

impl Default for SendOptions {
    fn default() -> Self {
        Self {
            topic: String::new(),
            wait: Wait::Inbox,
            timeout: limits::DEFAULT_TIMEOUT,
        }
    }
}

impl SendOptions {
    /// The empty topic, [`Wait::Inbox`] and [`limits::DEFAULT_TIMEOUT`].
    pub fn new() -> Self {
        Self::default()
    }

    /// The topic, by which receivers choose messages.
    pub fn topic(self, topic: impl Into<String>) -> Self {
        Self {
            topic: topic.into(),
            ..self
        }
    }

    /// When a message counts as acknowledged.
    pub fn wait(self, wait: Wait) -> Self {
        Self { wait, ..self }
    }

    /// The longest time to wait with messages outstanding and no progress.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }
}

/// What the destination has acknowledged.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Receipt {
    /// How many messages, counted from the first.
    pub messages: u64,
    /// Their bytes.
    pub bytes: u64,
    /// The links that the latest packet crossed; 0 for a node that sends to itself.
    pub hops: u32,
    /// The random name of this send, which is part of each [`MessageId`].
    pub channel: u128,
}

/// Names one message, for applications that must recognize it again after a crash.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct MessageId {
    /// The send that it came from.
    pub channel: u128,
    /// Its number in that send, counted from 0.
    pub number: u64,
}

impl fmt::Display for MessageId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}-{}", self.channel, self.number)
    }
}

/// Which messages to receive.
#[derive(Debug, Clone, Default)]
pub struct Subscription {
    pub(super) topic: Option<String>,
    pub(super) limit: Option<u64>,
}

impl Subscription {
    /// Every topic, without end.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only this topic. The empty one is where messages without a topic go.
    pub fn topic(self, topic: impl Into<String>) -> Self {
        Self {
            topic: Some(topic.into()),
            ..self
        }
    }

    /// At most this many messages; the rest stay free for other receivers.
    pub fn limit(self, limit: u64) -> Self {
        Self {
            limit: Some(limit),
            ..self
        }
    }
}
