//! Consecutive messages of one channel, kept in one buffer.

use std::sync::Arc;

use bytes::Bytes;
use laslin_overlay::Id;

use super::session::{ChannelId, Lengths};

/// One or more consecutive messages of one send, which share a buffer.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Batch {
    pub(crate) from: Id,
    pub(crate) topic: Arc<str>,
    pub(crate) channel: ChannelId,
    /// The number of the first message in its channel.
    pub(crate) first: u64,
    pub(crate) lengths: Lengths,
    /// The payloads, back to back.
    pub(crate) data: Bytes,
}

impl Batch {
    /// The node that sent them.
    pub fn from(&self) -> Id {
        self.from
    }

    /// Their topic.
    pub fn topic(&self) -> &str {
        &self.topic
    }

    /// The random name of the send that they came from.
    pub fn channel(&self) -> u128 {
        self.channel
    }

    /// The number of the first message in that send, counted from 0.
    pub fn first(&self) -> u64 {
        self.first
    }

    /// The number of messages.
    pub fn count(&self) -> u64 {
        self.lengths.each().len() as u64
    }

    /// The number after its last message.
    pub(crate) fn end(&self) -> u64 {
        self.first + self.count()
    }

    /// Each message's bytes.
    pub fn payloads(&self) -> Vec<Bytes> {
        let mut data = self.data.clone();
        self.lengths
            .each()
            .iter()
            .map(|&length| data.split_to(length as usize))
            .collect()
    }

    /// Keeps the first `count` messages, which must leave some on both sides, and returns the rest.
    pub(crate) fn split_off(&mut self, count: u64) -> Self {
        let lengths = self.lengths.split_off(count as usize);
        let data = self.data.split_off(self.lengths.total());
        Self {
            topic: self.topic.clone(),
            first: self.first + count,
            lengths,
            data,
            ..*self
        }
    }
}
