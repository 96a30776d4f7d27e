//! The sender's end of a channel.

use std::convert::Infallible;

use bytes::Bytes;
use futures::{FutureExt, Stream, StreamExt};
use laslin_overlay::Id;
use laslin_proto::api::MAX_BATCH;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

use super::options::{Receipt, SendOptions, Wait};
use super::window::{Pending, Window};
use crate::error::Error;
use crate::limits;
use crate::services::check;
use crate::services::context::Context;
use crate::session::{Reader, Writer};
use crate::wire::session::{Open, OpenMessages, Reply};

/// Sends every payload of `input` to `to`, and returns once all are acknowledged. `on_receipt` hears
/// of each step on the way.
pub async fn send(
    context: &Context,
    to: Id,
    input: impl Stream<Item = Vec<Bytes>>,
    options: &SendOptions,
    on_receipt: impl Fn(Receipt) + Sync,
) -> Result<Receipt, Error> {
    check::name(&options.topic)?;
    check::timeout(options.timeout)?;
    let transfer = Transfer {
        context,
        to,
        options,
        window: Window::new(),
        receipt: Mutex::new(Receipt {
            channel: rand::random(),
            ..Receipt::default()
        }),
        on_receipt: &on_receipt,
    };
    let work = async { tokio::try_join!(transfer.gather(input).map(Ok), transfer.deliver()) };
    tokio::select! {
        biased;
        outcome = work => outcome.and_then(|(input, ())| input).map(|()| transfer.receipt()),
        () = transfer.time_out() => Err(Error::Unacknowledged {
            node: to,
            wait_read: options.wait == Wait::Read,
            timeout: options.timeout,
        }),
    }
}

/// One call to send.
struct Transfer<'a> {
    context: &'a Context,
    to: Id,
    options: &'a SendOptions,
    window: Window,
    receipt: Mutex<Receipt>,
    on_receipt: &'a (dyn Fn(Receipt) + Sync),
}

impl Transfer<'_> {
    fn receipt(&self) -> Receipt {
        *self.receipt.lock()
    }

    /// Fills the window. A bad batch ends the input, but what came before it is still delivered, so
    /// that the receipts tell the caller exactly how far it got.
    async fn gather(&self, input: impl Stream<Item = Vec<Bytes>>) -> Result<(), Error> {
        let (window, mut input) = (&self.window, std::pin::pin!(input));
        let outcome = loop {
            let Some(payloads) = input.next().await else {
                break Ok(());
            };
            if let Err(error) = check::payloads(&payloads) {
                break Err(error);
            }
            let mut rest = &payloads[..];
            while !rest.is_empty() {
                let mut bytes = 0;
                let fits = |payload: &&Bytes| {
                    bytes += payload.len();
                    bytes <= limits::BATCH_BYTES
                };
                let batch;
                (batch, rest) =
                    rest.split_at(rest.iter().take(MAX_BATCH).take_while(fits).count().max(1));
                window
                    .until(|pending| (pending.weight < limits::UNACKNOWLEDGED).then_some(()))
                    .await;
                (self.context.meter)(self.to, batch.iter().map(Bytes::len).sum());
                window.update(|pending| pending.push(batch));
            }
        };
        window.update(|pending| pending.input_ended = true);
        outcome
    }

    /// Empties the window, through as many sessions as it takes.
    async fn deliver(&self) -> Result<(), Error> {
        let window = &self.window;
        let mut began: Option<Instant> = None;
        loop {
            let oldest = |pending: &Pending| match pending.batches.front() {
                None => pending.input_ended.then_some(None),
                Some(batch) => Some(Some(batch.first)),
            };
            let Some(first) = window.until(oldest).await else {
                return Ok(());
            };
            let open = Open::Messages(OpenMessages {
                channel: self.receipt().channel,
                topic: self.options.topic.clone(),
                first,
                wait_read: self.options.wait == Wait::Read,
                // Less than our own, so that a full inbox is reported as that.
                patience: self.options.timeout * 4 / 5,
                resumed_after: began.map(|began| began.elapsed()),
            });
            let mut opened = match self.context.sessions.open(self.to, open).await {
                Ok(opened) => opened,
                // It was there a moment ago: it may be restarting, and may have what we sent.
                Err(Error::NoSuchNode(_)) if began.is_some() => {
                    tokio::time::sleep(limits::RETRY_PAUSE).await;
                    continue;
                }
                Err(failure) => return Err(failure),
            };
            let resumed = began.is_some();
            began.get_or_insert_with(Instant::now);
            let unreachable = opened.unreachable();
            let gone = async {
                let failure = unreachable.await;
                if resumed || self.receipt().messages > 0 {
                    std::future::pending::<()>().await;
                }
                failure
            };
            let done = window
                .until(|pending| (pending.input_ended && pending.batches.is_empty()).then_some(()));
            let stream = &mut opened.stream;
            let failure = tokio::select! {
                biased;
                Err(failure) = self.read_receipts(&mut stream.reader) => failure,
                () = done => {
                    stream.writer.finish();
                    return Ok(());
                }
                // When writing fails, the reader has the reason.
                () = write_batches(&mut stream.writer, window, first, resumed).then(|_| std::future::pending()) => continue,
                failure = gone => failure,
            };
            if !matches!(failure, Error::SessionLost { .. }) {
                return Err(failure);
            }
        }
    }

    async fn read_receipts(&self, reader: &mut Reader) -> Result<Infallible, Error> {
        loop {
            let (Reply::Receipt(messages), hops) = reader.reply().await? else {
                return Err(reader.unexpected());
            };
            if messages > self.window.state.lock().next {
                return Err(reader.unexpected());
            }
            let before = self.receipt();
            if messages > before.messages {
                let bytes = self.window.update(|pending| pending.acknowledge(messages));
                self.context
                    .metrics
                    .messages_sent
                    .inc_by(messages - before.messages);
                let receipt = Receipt {
                    messages,
                    bytes,
                    hops,
                    ..before
                };
                *self.receipt.lock() = receipt;
                (self.on_receipt)(receipt);
            }
        }
    }

    async fn time_out(&self) {
        let deadline = |pending: &Pending| {
            pending
                .batches
                .front()
                .map(|_| pending.waiting_since + self.options.timeout)
        };
        loop {
            let due = self.window.until(deadline).await;
            if due <= Instant::now() {
                return;
            }
            sleep_until(due).await;
        }
    }
}

async fn write_batches(
    writer: &mut Writer,
    window: &Window,
    mut next: u64,
    resumed: bool,
) -> Result<Infallible, Error> {
    // Every new stream takes its share unasked. If that counted as progress, a peer that ends each
    // session at once would keep the call from ever timing out.
    let mut unasked = if resumed { limits::STREAM_SHARE } else { 0 };
    loop {
        // No receipt runs ahead of its stream, so the next batch is still in the window.
        let mut batch = window
            .until(|pending| {
                let index = pending.batches.partition_point(|batch| batch.first < next);
                pending.batches.get(index).cloned()
            })
            .await;
        writer.write(batch.frame).await?;
        while !batch.data.is_empty() {
            let before = batch.data.len();
            writer.write_some(&mut batch.data).await?;
            unasked = unasked.saturating_sub(before - batch.data.len());
            if unasked == 0 {
                // On a slow line a large message takes longer than the timeout, and that is no failure.
                window.state.lock().note_progress(batch.first);
            }
        }
        next = batch.end;
    }
}
