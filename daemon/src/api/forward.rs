//! `Forward`: one TCP connection, at the node that opens it.

use std::pin::pin;

use bytes::Bytes;
use futures::FutureExt;
use laslin_node::{ByteStream, Error, Node, StreamWriter};
use laslin_proto::api as pb;
use laslin_proto::api::forward_request::Kind;
use tokio::time::timeout;
use tonic::{Status, Streaming};

use super::arguments;
use super::call::{Responder, Responses, failed, failed_at, stream};
use crate::forwarding::{Batches, Connections, Loss};
use crate::limits;

/// The most bytes in one response. A paused call holds about four, in queues that gRPC owns.
const CHUNK: usize = 64 << 10;

pub async fn start(
    node: &Node,
    connections: &Connections,
    mut requests: Streaming<pb::ForwardRequest>,
) -> Result<Responses<pb::Chunk>, Status> {
    let Some(Kind::Open(wish)) = arguments::next(&mut requests)
        .await?
        .and_then(|first| first.kind)
    else {
        return Err(arguments::out_of_order("`open` first"));
    };
    let (to, timeout) = (
        arguments::id(node, &wish.to).await?,
        arguments::timeout(wish.timeout_millis),
    );
    if wish.check {
        node.check_open(to, &wish.service, timeout)
            .await
            .map_err(failed_at(node))?;
        return Ok(stream(node, |_| async { Ok(()) }));
    }
    let opened = node.open(to, &wish.service, timeout).await;
    let opened = opened.map_err(failed_at(node))?;
    Ok(stream(node, |responses| {
        connections.track(relay(opened, requests, responses, connections.clone()))
    }))
}

/// Why the upload ended early.
enum Failure {
    /// The caller broke off, or broke the protocol.
    Caller(Status),
    /// The other node takes no more data.
    Stream(Error),
}

async fn relay(
    stream: ByteStream,
    requests: Streaming<pb::ForwardRequest>,
    responses: Responder<pb::Chunk>,
    connections: Connections,
) -> Result<(), Status> {
    let (reader, writer) = stream.split();
    let mut batches = Batches::new(reader);
    let mut upload = Upload {
        requests,
        writer,
        held: 0,
        finished: false,
    };
    let stop = connections.stop_token();
    let exchange = exchange(&mut upload, download(&mut batches, &responses));
    match stop.run_until_cancelled(exchange).await {
        Some(Ok(())) => Ok(()),
        Some(Err(Failure::Stream(error))) => Err(failed(error)),
        Some(Err(Failure::Caller(status))) => {
            // What the caller sent before it broke off still arrives, after the call has ended.
            let abort = async move { stop.run_until_cancelled(upload.writer.abort()).await };
            tokio::spawn(connections.track(abort));
            Err(status)
        }
        None => {
            connections.record(upload.cut_off(batches.discard()).await);
            Err(failed(Error::ShuttingDown))
        }
    }
}

async fn exchange(
    upload: &mut Upload,
    download: impl Future<Output = Result<(), Error>>,
) -> Result<(), Failure> {
    let mut download = pin!(download);
    let uploaded = {
        let mut upload = pin!(upload.run());
        tokio::select! {
            uploaded = &mut upload => uploaded,
            downloaded = &mut download => {
                downloaded.map_err(Failure::Stream)?;
                return upload.await;
            }
        }
    };
    let downloaded = match uploaded {
        Ok(()) => download.await,
        Err(Failure::Caller(_)) => return uploaded,
        // The call's status comes after the service's last data. A caller that reads only once it
        // has finished writing must be able to get that far.
        Err(Failure::Stream(_)) => tokio::select! {
            downloaded = &mut download => downloaded,
            () = upload.discard() => download.await,
        },
    };
    uploaded.and(downloaded.map_err(Failure::Stream))
}

/// From the caller to the stream.
struct Upload {
    requests: Streaming<pb::ForwardRequest>,
    writer: StreamWriter,
    /// Bytes that were taken from the caller and that the stream has not taken yet.
    held: u64,
    finished: bool,
}

impl Upload {
    /// Succeeds once the other node has every byte.
    async fn run(&mut self) -> Result<(), Failure> {
        let mut delivered = pin!(self.writer.delivered());
        while !self.finished {
            let request = tokio::select! {
                biased;
                request = arguments::next(&mut self.requests) => request.map_err(Failure::Caller)?,
                outcome = &mut delivered => return outcome.map_err(Failure::Stream),
            };
            let Some(Kind::Chunk(mut chunk)) = request.and_then(|request| request.kind) else {
                let expected = "chunks, the last one with `end`";
                return Err(Failure::Caller(arguments::out_of_order(expected)));
            };
            self.held = chunk.data.len() as u64;
            while self.held > 0 {
                let room = self.writer.ready().await.map_err(Failure::Stream)?;
                let piece = chunk.data.split_to(room.min(chunk.data.len()));
                let written = self.writer.write_chunk(piece).await;
                written.map_err(Failure::Stream)?;
                self.held = chunk.data.len() as u64;
            }
            if chunk.end {
                self.writer.finish();
                self.finished = true;
            }
        }
        delivered.await.map_err(Failure::Stream)
    }

    /// Reads and drops what the caller still sends, up to a limit.
    async fn discard(&mut self) {
        let mut discarded = 0;
        while discarded < limits::DISCARDED_UPLOAD
            && let Ok(Some(request)) = self.requests.message().await
        {
            discarded += size(request);
        }
    }

    /// Counts what never went out beside the `unread` bytes of the download, and gives what the
    /// stream has already taken a moment to arrive.
    async fn cut_off(mut self, unread: u64) -> Loss {
        let mut bytes = unread + self.held;
        while let Some(Ok(Some(request))) = self.requests.message().now_or_never() {
            bytes += size(request);
        }
        if self.finished {
            let delivered = timeout(limits::STOP_DELIVERY, self.writer.delivered()).await;
            return Loss::of_connection(bytes, delivered.is_err());
        }
        let _ = timeout(limits::STOP_DELIVERY, self.writer.abort()).await;
        Loss::of_connection(bytes, false)
    }
}

fn size(request: pb::ForwardRequest) -> u64 {
    match request.kind {
        Some(Kind::Chunk(chunk)) => chunk.data.len() as u64,
        _ => 0,
    }
}

async fn download(batches: &mut Batches, responses: &Responder<pb::Chunk>) -> Result<(), Error> {
    loop {
        // Data stays in the stream, under the node's budget, until the caller has room for it.
        let send = responses.reserve().await;
        let (data, end) = match batches.next(CHUNK).await? {
            Some(mut batch) if batch.len() == 1 => (batch.remove(0), false),
            Some(batch) => (batch.concat().into(), false),
            None => (Bytes::new(), true),
        };
        send(pb::Chunk { data, end });
        if end {
            return Ok(());
        }
    }
}
