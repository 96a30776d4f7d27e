//! `Send`, `SendStream` and `Receive`.

use std::convert::Infallible;

use futures::{StreamExt, stream};
use laslin_node::{Node, Receipt, Receiver, SendOptions, Subscription, Wait};
use laslin_proto::api as pb;
use laslin_proto::api::receive_request::Kind;
use tokio::sync::watch;
use tonic::{Status, Streaming};

use super::arguments;
use super::call::{Responder, failed, failed_at, name_of};

fn options(topic: String, wait: i32, timeout_millis: u64) -> Result<SendOptions, Status> {
    let wait = match pb::Wait::try_from(wait) {
        Ok(pb::Wait::Inbox) => Wait::Inbox,
        Ok(pb::Wait::Read) => Wait::Read,
        Err(_) => return Err(arguments::out_of_order("WAIT_INBOX or WAIT_READ")),
    };
    let timeout = arguments::timeout(timeout_millis);
    Ok(SendOptions::new().topic(topic).wait(wait).timeout(timeout))
}

fn channel_name(channel: u128) -> String {
    format!("{channel:032x}")
}

fn encode(receipt: Receipt) -> pb::Receipt {
    pb::Receipt {
        messages: receipt.messages,
        bytes: receipt.bytes,
        hops: receipt.hops,
        channel: channel_name(receipt.channel),
    }
}

pub async fn send(node: &Node, request: pb::SendRequest) -> Result<pb::Receipt, Status> {
    let options = options(request.topic, request.wait, request.timeout_millis)?;
    let sent = node.send(
        arguments::id(node, &request.to).await?,
        request.payload,
        &options,
    );
    sent.await.map(encode).map_err(failed_at(node))
}

pub async fn send_stream(
    node: Node,
    mut batches: Streaming<pb::SendBatch>,
    receipts: Responder<pb::Receipt>,
) -> Result<(), Status> {
    let Some(first) = arguments::next(&mut batches).await? else {
        return Ok(());
    };
    let (to, options) = (
        arguments::id(&node, &first.to).await?,
        options(first.topic, first.wait, first.timeout_millis)?,
    );
    // An error ends the input. What came before it is still delivered, so that the receipts tell the
    // caller exactly how far it got.
    let mut input_outcome = Ok(());
    let later = stream::unfold(
        (batches, &mut input_outcome),
        |(mut batches, outcome)| async {
            match arguments::next(&mut batches).await {
                Ok(batch) => Some((batch?.payloads, (batches, outcome))),
                Err(status) => {
                    *outcome = Err(status);
                    None
                }
            }
        },
    );
    let (progress, mut seen) = watch::channel(Receipt::default());
    let on_receipt = move |receipt| {
        progress.send_replace(receipt);
    };
    let sending = node.send_all(
        to,
        stream::iter([first.payloads]).chain(later),
        &options,
        on_receipt,
    );
    // Receipts are cumulative, so a caller that is slow to read them holds up nothing.
    let report = async {
        while seen.changed().await.is_ok() {
            let send = receipts.reserve().await;
            send(encode(*seen.borrow_and_update()));
        }
    };
    tokio::join!(biased; sending, report)
        .0
        .map_err(failed_at(&node))?;
    input_outcome
}

pub async fn receive(
    node: Node,
    mut requests: Streaming<pb::ReceiveRequest>,
    deliveries: Responder<pb::Delivery>,
) -> Result<(), Status> {
    let first = arguments::next(&mut requests).await?;
    let Some(Kind::Subscribe(wish)) = first.and_then(|first| first.kind) else {
        return Err(arguments::out_of_order("`subscribe` first"));
    };
    let mut subscription = Subscription::new();
    if let Some(topic) = wish.topic {
        subscription = subscription.topic(topic);
    }
    if wish.limit > 0 {
        subscription = subscription.limit(wish.limit);
    }
    let mut receiver = node.receive(&subscription).map_err(failed)?;
    loop {
        let request = tokio::select! {
            biased;
            request = arguments::next(&mut requests) => request?,
            Err(status) = deliver(&mut receiver, &node, &deliveries) => return Err(status),
        };
        match request.map(|request| request.kind) {
            None => return Ok(()),
            Some(Some(Kind::Acknowledge(count))) if receiver.acknowledge_oldest(count).is_ok() => {}
            Some(_) => {
                return Err(arguments::out_of_order(
                    "`acknowledge`, for no more than was delivered",
                ));
            }
        }
    }
}

/// Passes on batches. After the subscription's limit the call stays open for acknowledgments.
async fn deliver(
    receiver: &mut Receiver,
    node: &Node,
    deliveries: &Responder<pb::Delivery>,
) -> Result<Infallible, Status> {
    loop {
        let send = deliveries.reserve().await;
        let Some(batch) = receiver.next_batch().await.map_err(failed)? else {
            return std::future::pending().await;
        };
        send(pb::Delivery {
            from: batch.from().to_string(),
            from_name: name_of(&node.names(), batch.from()),
            topic: batch.topic().into(),
            channel: channel_name(batch.channel()),
            first: batch.first(),
            payloads: batch.payloads(),
        });
    }
}
