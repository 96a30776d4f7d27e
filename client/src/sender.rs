//! Sending messages: one at a time, or pipelined.

use std::future::poll_fn;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use laslin_proto::api;
use tokio::sync::watch;

use crate::batch::Queue;
use crate::client::Api;
use crate::limits::{check_payload, checked_name, timeout_millis};
use crate::{Client, DEFAULT_TIMEOUT, Error, Id, MessageId};

/// What a sender waits for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wait {
    /// The message is in the destination's inbox.
    #[default]
    Inbox,
    /// An application at the destination has acknowledged it.
    Read,
}

/// How to send.
#[derive(Debug, Clone)]
pub struct SendOptions {
    topic: String,
    wait: Wait,
    timeout: Duration,
}

impl Default for SendOptions {
    fn default() -> Self {
        Self {
            topic: String::new(),
            wait: Wait::Inbox,
            timeout: DEFAULT_TIMEOUT,
        }
    }
}

impl SendOptions {
    /// The empty topic, [`Wait::Inbox`] and [`DEFAULT_TIMEOUT`].
    pub fn new() -> Self {
        Self::default()
    }

    /// Messages from one sender to one node and topic arrive in order.
    #[must_use]
    pub fn topic(mut self, topic: impl Into<String>) -> Self {
        self.topic = topic.into();
        self
    }

    /// When a message counts as acknowledged.
    #[must_use]
    pub fn wait(mut self, wait: Wait) -> Self {
        self.wait = wait;
        self
    }

    /// The longest time to wait without progress. On a slow line, a large message may take far longer.
    #[must_use]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    fn first_batch(&self, to: Id) -> Result<api::SendBatch, Error> {
        let wait = match self.wait {
            Wait::Inbox => api::Wait::Inbox,
            Wait::Read => api::Wait::Read,
        };
        Ok(api::SendBatch {
            to: to.to_string(),
            topic: checked_name(&self.topic)?,
            wait: wait.into(),
            timeout_millis: timeout_millis(self.timeout)?,
            payloads: Vec::new(),
        })
    }
}

/// What the destination has acknowledged.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Receipt {
    /// How many messages, counted from the first.
    pub messages: u64,
    /// Their bytes.
    pub bytes: u64,
    /// The links that the latest packet crossed; 0 for a node that sends to itself.
    pub hops: u32,
    channel: Arc<str>,
}

impl Receipt {
    /// The id that the receiver sees on the message with this number, counted from 0.
    pub fn message_id(&self, number: u64) -> MessageId {
        MessageId::new(self.channel.clone(), number)
    }

    fn parse(receipt: api::Receipt) -> Self {
        Self {
            messages: receipt.messages,
            bytes: receipt.bytes,
            hops: receipt.hops,
            channel: receipt.channel.into(),
        }
    }
}

impl Client {
    /// Sends one message, and returns once the destination has it.
    pub async fn send(
        &self,
        to: Id,
        payload: impl Into<Bytes>,
        options: &SendOptions,
    ) -> Result<Receipt, Error> {
        let payload = payload.into();
        check_payload(&payload)?;
        let head = options.first_batch(to)?;
        let request = api::SendRequest {
            to: head.to,
            topic: head.topic,
            wait: head.wait,
            timeout_millis: head.timeout_millis,
            payload,
        };
        let receipt = self
            .patient_response(options.timeout, self.api().send(request))
            .await?;
        Ok(Receipt::parse(receipt))
    }

    /// Starts a pipeline of messages to one node and topic.
    ///
    /// ```no_run
    /// # use laslin_client::{Client, Error, Id, SendOptions};
    /// # async fn example(client: Client) -> Result<(), Error> {
    /// let mut sender = client.sender(Id::assigned(7), &SendOptions::new())?;
    /// for number in 0..1_000_000 {
    ///     sender.send(format!("reading {number}")).await?;
    /// }
    /// assert_eq!(sender.finish().await?.messages, 1_000_000);
    /// # Ok(())
    /// # }
    /// ```
    pub fn sender(&self, to: Id, options: &SendOptions) -> Result<Sender, Error> {
        let queue = Queue::new(options.first_batch(to)?);
        let (reporter, progress) = watch::channel(Progress::default());
        let (api, source) = (self.api(), queue.clone());
        tokio::spawn(async move {
            let error = carry(api, source.clone(), &reporter).await.err();
            reporter.send_modify(|progress| progress.error = error.map(Error::from_status));
            source.close();
        });
        Ok(Sender {
            queue,
            progress,
            queued: 0,
        })
    }
}

/// Sends messages in order without waiting for each. Made by [`Client::sender`].
///
/// Messages that are queued together travel as one batch; none waits for a later one. After an
/// error, [`Sender::receipt`] says how many are known to have arrived.
#[derive(Debug)]
pub struct Sender {
    queue: Queue,
    progress: watch::Receiver<Progress>,
    queued: u64,
}

#[derive(Debug, Default)]
struct Progress {
    receipt: Receipt,
    error: Option<Error>,
}

impl Sender {
    /// Queues a message, waiting only while the pipeline is full. If the future is dropped before
    /// it completes, the message was not queued.
    pub async fn send(&mut self, payload: impl Into<Bytes>) -> Result<(), Error> {
        let mut payload = payload.into();
        check_payload(&payload)?;
        if !poll_fn(|cx| self.queue.poll_push(cx, &mut payload)).await {
            return Err(self.failed().await);
        }
        self.queued += 1;
        Ok(())
    }

    /// What has been acknowledged so far.
    pub fn receipt(&self) -> Receipt {
        self.progress.borrow().receipt.clone()
    }

    /// Waits until every message queued so far has been acknowledged.
    pub async fn flush(&mut self) -> Result<Receipt, Error> {
        let queued = self.queued;
        let complete = |progress: &Progress| progress.receipt.messages >= queued;
        if self.progress.wait_for(complete).await.is_ok() {
            return Ok(self.receipt());
        }
        Err(self.failed().await)
    }

    /// Ends the pipeline, and waits until every message has been acknowledged.
    pub async fn finish(mut self) -> Result<Receipt, Error> {
        self.queue.close();
        self.flush().await
    }

    /// Completes only when the pipeline fails: for a `select!` beside a slow source of messages.
    pub async fn failed(&mut self) -> Error {
        while self.progress.changed().await.is_ok() {}
        let error = self.progress.borrow().error.clone();
        error.unwrap_or_else(Error::ended_early)
    }
}

/// What was queued is still sent, but nobody learns the outcome.
impl Drop for Sender {
    fn drop(&mut self) {
        self.queue.close();
    }
}

async fn carry(
    mut api: Api,
    queue: Queue,
    progress: &watch::Sender<Progress>,
) -> tonic::Result<()> {
    let batches = futures::stream::poll_fn(move |cx| queue.poll_take(cx));
    let mut receipts = api.send_stream(batches).await?.into_inner();
    while let Some(receipt) = receipts.message().await? {
        progress.send_modify(|progress| progress.receipt = Receipt::parse(receipt));
    }
    Ok(())
}
