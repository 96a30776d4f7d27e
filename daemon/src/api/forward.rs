//! `Forward`: one TCP connection, at the node that opens it.

use bytes::Bytes;
use laslin_node::{Node, StreamReader, StreamWriter};
use laslin_proto::api as pb;
use laslin_proto::api::forward_request::Kind;
use tonic::{Status, Streaming};

use super::arguments;
use super::call::{Responder, Responses, failed, stream};

pub async fn start(
    node: &Node,
    mut requests: Streaming<pb::ForwardRequest>,
) -> Result<Responses<pb::Chunk>, Status> {
    let Some(Kind::Open(wish)) = arguments::next(&mut requests)
        .await?
        .and_then(|first| first.kind)
    else {
        return Err(arguments::out_of_order("`open` first"));
    };
    let (to, timeout) = (
        arguments::id(&wish.to)?,
        arguments::timeout(wish.timeout_millis),
    );
    if wish.check {
        node.check_open(to, &wish.service, timeout)
            .await
            .map_err(failed)?;
        return Ok(stream(node, |_| async { Ok(()) }));
    }
    let opened = node.open(to, &wish.service, timeout).await;
    let (mut reader, mut writer) = opened.map_err(failed)?.split();
    Ok(stream(node, |chunks| async move {
        tokio::try_join!(upload(requests, &mut writer), download(&mut reader, chunks)).map(drop)
    }))
}

async fn upload(
    mut requests: Streaming<pb::ForwardRequest>,
    writer: &mut StreamWriter,
) -> Result<(), Status> {
    let mut stopped = std::pin::pin!(writer.delivered());
    loop {
        let request = tokio::select! {
            biased;
            request = arguments::next(&mut requests) => request?,
            outcome = &mut stopped => return outcome.map_err(failed),
        };
        let Some(Kind::Chunk(chunk)) = request.and_then(|request| request.kind) else {
            return Err(arguments::out_of_order("chunks, the last one with `end`"));
        };

        writer.write_chunk(chunk.data).await.map_err(failed)?;
        if chunk.end {
            writer.finish();
            // The call succeeds only once the other node has every byte.
            return stopped.await.map_err(failed);
        }
    }
}

async fn download(
    reader: &mut StreamReader,
    responses: Responder<pb::Chunk>,
) -> Result<(), Status> {
    let mut chunks = [const { Bytes::new() }; 16];
    while let Some(count) = reader.read_chunks(&mut chunks).await.map_err(failed)? {
        let data = chunks[..count].concat().into();
        chunks[..count].fill(Bytes::new());
        responses.send(pb::Chunk { data, end: false }).await;
    }
    responses
        .send(pb::Chunk {
            data: Bytes::new(),
            end: true,
        })
        .await;
    Ok(())
}
