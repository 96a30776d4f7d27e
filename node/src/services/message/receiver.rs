//! An application's side of the inbox.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use laslin_overlay::Id;

use super::inbox::{Inbox, Lease};
use super::options::{MessageId, Subscription};
use crate::error::Error;
use crate::services::check;
use crate::tasks::Tasks;
use crate::wire::Batch;

/// A message from the inbox.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message(Batch);

impl Message {
    /// The node that sent it.
    pub fn from(&self) -> Id {
        self.0.from
    }

    /// Its topic, which is empty unless the sender chose one.
    pub fn topic(&self) -> &str {
        &self.0.topic
    }

    /// Its id, which stays the same if it is delivered again.
    pub fn id(&self) -> MessageId {
        MessageId {
            channel: self.0.channel,
            number: self.0.first,
        }
    }

    /// Its content.
    pub fn payload(&self) -> &Bytes {
        &self.0.data
    }
}

/// Takes messages from the inbox. Made by [`Node::receive`](crate::Node::receive).
///
/// A message leaves the inbox only when it is [acknowledged](Self::acknowledge). The others go back,
/// in order, when the receiver is dropped. Delivery pauses while
/// [too many](crate::limits::LEASED_MESSAGES) are unacknowledged.
pub struct Receiver {
    lease: Lease,
    tasks: Tasks,
}

impl Receiver {
    pub(crate) fn new(
        inbox: &Arc<Inbox>,
        subscription: &Subscription,
        tasks: Tasks,
    ) -> Result<Self, Error> {
        let topic = subscription.topic.as_deref().map(check::name).transpose()?;
        let lease = inbox.lease(topic, subscription.limit.unwrap_or(u64::MAX));
        Ok(Self { lease, tasks })
    }

    /// Waits for the next message; `None` once the subscription's limit is reached. Dropping the
    /// future loses nothing.
    pub async fn next(&mut self) -> Result<Option<Message>, Error> {
        Ok(self.take(1).await?.map(Message))
    }

    /// The same for all the messages that arrived together, which is much faster for small ones.
    pub async fn next_batch(&mut self) -> Result<Option<Batch>, Error> {
        self.take(u64::MAX).await
    }

    async fn take(&mut self, most: u64) -> Result<Option<Batch>, Error> {
        let next = async { Ok(self.lease.next(most).await) };
        self.tasks.until_stopped(next).await
    }

    /// Acknowledges every message returned so far.
    pub fn acknowledge(&mut self) {
        self.lease.acknowledge(self.lease.held());
    }

    /// Acknowledges `count` of the messages returned so far, the oldest first.
    pub fn acknowledge_oldest(&mut self, count: u64) -> Result<(), Error> {
        self.lease
            .acknowledge(count)
            .then_some(())
            .ok_or(Error::NotDelivered)
    }
}

impl fmt::Debug for Receiver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver").finish_non_exhaustive()
    }
}
