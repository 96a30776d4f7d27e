//! Taking messages from the inbox.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::task::{Context, Poll};
use std::{fmt, vec};

use bytes::Bytes;
use futures::task::AtomicWaker;
use futures::{StreamExt, stream};
use laslin_proto::api::{self, receive_request};
use tonic::Streaming;

use crate::client::parse_name;
use crate::client::{drain, parse_id, response};
use crate::limits::checked_name;
use crate::{Client, DEFAULT_TIMEOUT, Error, Id};

/// Which messages to receive.
#[derive(Debug, Clone, Default)]
pub struct Subscription {
    topic: Option<String>,
    limit: Option<u64>,
}

impl Subscription {
    /// Every topic, without end.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only this topic. The empty one is where messages without a topic go.
    #[must_use]
    pub fn topic(mut self, topic: impl Into<String>) -> Self {
        self.topic = Some(topic.into());
        self
    }

    /// At most this many messages; the rest stay free for other receivers.
    #[must_use]
    pub fn limit(mut self, limit: u64) -> Self {
        self.limit = Some(limit);
        self
    }
}

/// Names one message, for applications that must recognize it again after a crash.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct MessageId {
    channel: Arc<str>,
    number: u64,
}

impl MessageId {
    pub(crate) fn new(channel: Arc<str>, number: u64) -> Self {
        Self { channel, number }
    }
}

impl fmt::Display for MessageId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.channel, self.number)
    }
}

/// A message from the inbox.
#[derive(Debug, Clone)]
pub struct Message {
    origin: Arc<Origin>,
    number: u64,
    payload: Bytes,
}

/// What the messages of one delivery share.
#[derive(Debug)]
struct Origin {
    from: Id,
    from_name: Option<String>,
    topic: String,
    channel: Arc<str>,
}

impl Message {
    /// The node that sent it.
    pub fn from(&self) -> Id {
        self.origin.from
    }

    /// That node's name, in a named network.
    pub fn from_name(&self) -> Option<&str> {
        self.origin.from_name.as_deref()
    }

    /// Its topic, which is empty unless the sender chose one.
    pub fn topic(&self) -> &str {
        &self.origin.topic
    }

    /// Its id, which stays the same if it is delivered again.
    pub fn id(&self) -> MessageId {
        MessageId::new(self.origin.channel.clone(), self.number)
    }

    /// Its content.
    pub fn payload(&self) -> &Bytes {
        &self.payload
    }

    /// Its content, which shares one allocation with the messages that came with it.
    pub fn into_payload(self) -> Bytes {
        self.payload
    }
}

impl Client {
    /// Subscribes to the inbox. Receivers share it: each message goes to one of them.
    pub async fn receive(&self, subscription: &Subscription) -> Result<Receiver, Error> {
        let subscribe = receive_request::Kind::Subscribe(receive_request::Subscribe {
            topic: subscription
                .topic
                .as_deref()
                .map(checked_name)
                .transpose()?,
            // On the wire, 0 means no limit.
            limit: subscription.limit.map_or(0, |limit| limit.max(1)),
        });
        let acknowledgments = Acknowledger(Arc::default());
        let owed = acknowledgments.0.clone();
        let requests = stream::iter([subscribe])
            .chain(stream::poll_fn(move |cx| owed.poll_take(cx)))
            .map(|kind| api::ReceiveRequest { kind: Some(kind) });
        Ok(Receiver {
            deliveries: response(DEFAULT_TIMEOUT, self.api().receive(requests)).await?,
            current: None,
            remaining: subscription.limit.unwrap_or(u64::MAX),
            unacknowledged: 0,
            acknowledgments,
        })
    }
}

/// Takes messages from the inbox. Made by [`Client::receive`].
///
/// A message leaves the inbox only when it is [acknowledged](Receiver::acknowledge). The others go
/// back, in order, when the receiver is closed or dropped. Delivery pauses while 65,536 messages or
/// 8 MiB are unacknowledged.
#[derive(Debug)]
pub struct Receiver {
    deliveries: Streaming<api::Delivery>,
    current: Option<Delivery>,
    remaining: u64,
    unacknowledged: u64,
    acknowledgments: Acknowledger,
}

#[derive(Debug)]
struct Delivery {
    origin: Arc<Origin>,
    number: u64,
    payloads: vec::IntoIter<Bytes>,
}

impl Receiver {
    /// Waits for the next message; `None` once the subscription's limit is reached. Dropping the
    /// future loses nothing.
    pub async fn next(&mut self) -> Result<Option<Message>, Error> {
        while self.remaining > 0 {
            if let Some(message) = self.next_buffered() {
                return Ok(Some(message));
            }
            let delivery = self.deliveries.message().await;
            let delivery = delivery.map_err(Error::from_status)?;
            let delivery = delivery.ok_or_else(Error::ended_early)?;
            self.current = Some(Delivery {
                origin: Arc::new(Origin {
                    from: parse_id(&delivery.from)?,
                    from_name: parse_name(delivery.from_name),
                    topic: delivery.topic,
                    channel: delivery.channel.into(),
                }),
                number: delivery.first,
                payloads: delivery.payloads.into_iter(),
            });
        }
        Ok(None)
    }

    /// The next message, if it came in the same batch as the last one.
    pub fn next_buffered(&mut self) -> Option<Message> {
        let delivery = self.current.as_mut().filter(|_| self.remaining > 0)?;
        let message = Message {
            payload: delivery.payloads.next()?,
            origin: delivery.origin.clone(),
            number: delivery.number,
        };
        delivery.number = delivery.number.wrapping_add(1);
        self.remaining -= 1;
        self.unacknowledged += 1;
        Some(message)
    }

    /// Acknowledges every message returned so far. It is cheap enough to call after each one.
    pub fn acknowledge(&mut self) {
        self.acknowledge_oldest(self.unacknowledged);
    }

    /// Acknowledges up to `count` of the messages returned so far, the oldest first.
    pub fn acknowledge_oldest(&mut self, count: u64) {
        let count = count.min(self.unacknowledged);
        self.unacknowledged -= count;
        let owed = &self.acknowledgments.0;
        // While the count is above zero, the connection has been woken already.
        if owed.count.fetch_add(count, Ordering::AcqRel) == 0 {
            owed.waker.wake();
        }
    }

    /// Ends the subscription, and returns once its acknowledgments have taken effect. A receiver
    /// that is only dropped may see its last acknowledged messages again.
    pub async fn close(mut self) -> Result<(), Error> {
        drop(self.acknowledgments);
        drain(&mut self.deliveries).await
    }
}

/// Acknowledgments that the connection has not taken yet. They add up, so they need no queue.
#[derive(Debug, Default)]
struct Owed {
    count: AtomicU64,
    closed: AtomicBool,
    waker: AtomicWaker,
}

impl Owed {
    fn poll_take(&self, cx: &Context<'_>) -> Poll<Option<receive_request::Kind>> {
        self.waker.register(cx.waker());
        let closed = self.closed.load(Ordering::Acquire);
        match self.count.swap(0, Ordering::AcqRel) {
            0 if closed => Poll::Ready(None),
            0 => Poll::Pending,
            count => Poll::Ready(Some(receive_request::Kind::Acknowledge(count))),
        }
    }
}

/// Closes the client's side of the call when dropped.
#[derive(Debug)]
struct Acknowledger(Arc<Owed>);

impl Drop for Acknowledger {
    fn drop(&mut self) {
        self.0.closed.store(true, Ordering::Release);
        self.0.waker.wake();
    }
}
