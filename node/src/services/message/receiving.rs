//! The destination's end of a channel.

use std::sync::Arc;

use laslin_overlay::Id;
use tokio::sync::{oneshot, watch};

use super::channel::Channel;
use super::inbox::Inbox;
use crate::error::Error;
use crate::services::context::Context;
use crate::session::{Reader, Stream, Writer};
use crate::wire::Batch;
use crate::wire::session::{Code, Lengths, OpenMessages, Reply};

/// Moves a stream's batches into the inbox, and answers with receipts.
pub async fn receive(
    inbox: &Inbox,
    context: &Context,
    open: OpenMessages,
    mut stream: Stream,
) -> Result<(), Error> {
    let from = stream.peer();
    let channel = inbox
        .channels
        .lock()
        .open((from, open.channel), open.first, open.resumed_after);
    let Some(channel) = channel else {
        let reason = "the session was lost, and it cannot tell which messages had arrived";
        return stream.writer.refuse(Code::Forgotten, reason).await;
    };
    let (refuse, refused) = oneshot::channel();
    let carried = watch::Sender::new(open.first);
    let read = async {
        if let Some(reason) = read_batches(
            inbox,
            context,
            &open,
            &channel,
            &carried,
            from,
            &mut stream.reader,
        )
        .await?
        {
            let _ = refuse.send(reason);
            return std::future::pending().await;
        }
        // A stale copy of a resumed channel's first stream may still be on its way.
        if open.resumed_after.is_none() {
            inbox.channels.lock().finish((from, open.channel));
        }
        Ok(())
    };
    let stopped = stream.writer.stopped();
    tokio::select! {
        biased;
        outcome = read => outcome?,
        outcome = write_receipts(&open, &channel, &carried, refused, &mut stream.writer) => return outcome,
        outcome = stopped => return outcome,
    }
    stream.writer.finish();
    Ok(())
}

/// Reads to the end of the stream, or until a batch finds no room: then it returns the reason.
async fn read_batches(
    inbox: &Inbox,
    context: &Context,
    open: &OpenMessages,
    channel: &Channel,
    carried: &watch::Sender<u64>,
    from: Id,
    reader: &mut Reader,
) -> Result<Option<String>, Error> {
    let topic: Arc<str> = open.topic.as_str().into();
    let mut first = open.first;
    while let Some(frame) = reader.frame().await? {
        let lengths = Lengths::decode(frame).map_err(|error| reader.malformed(error))?;
        let (count, bytes) = (lengths.each().len(), lengths.total());
        let end = first + count as u64;
        if end <= channel.borrow().accepted {
            // It holds its room already, and must not wait for more.
            reader.skip(bytes).await?;
        } else {
            let room = match inbox
                .reserve((from, &topic), count, bytes, open.patience)
                .await
            {
                Ok(room) => room,
                Err(reason) => return Ok(Some(reason)),
            };
            let data = reader.exactly(bytes).await?;
            let batch = Batch {
                from,
                topic: topic.clone(),
                channel: open.channel,
                first,
                lengths,
                data,
            };
            (context.inbound_meter)(from, bytes);
            (context.metrics.messages_received).inc_by(inbox.accept(batch, channel.clone(), room));
        }
        first = end;
        carried.send_replace(end);
    }
    Ok(None)
}

/// Reports progress until there is a refusal to end with. One receipt covers all that came since
/// the last.
async fn write_receipts(
    open: &OpenMessages,
    channel: &Channel,
    carried: &watch::Sender<u64>,
    mut refused: oneshot::Receiver<String>,
    writer: &mut Writer,
) -> Result<(), Error> {
    let mut marks = channel.subscribe();
    let mut carried = carried.subscribe();
    let mut reported = open.first;

    loop {
        let reached = {
            let marks = marks.borrow_and_update();
            let reached = if open.wait_read {
                marks.read
            } else {
                marks.accepted
            };
            // Messages are numbered by their order, so the sender cannot skip those that we have.
            reached.min(*carried.borrow_and_update())
        };
        if reached > reported {
            writer.reply(Reply::Receipt(reached)).await?;
            reported = reached;
        }
        tokio::select! {
            biased;
            _ = marks.changed() => {}
            _ = carried.changed() => {}
            reason = &mut refused => return writer.refuse(Code::Full, reason.unwrap_or_default()).await,
        }
    }
}
