//! No stream, topic or reader holds up another.

use bytes::Bytes;
use futures::FutureExt;
use futures::future::{join_all, try_join_all};
use laslin_node::limits::{SESSION_STREAMS, STREAM_SHARE};
use laslin_node::{Access, ByteStream, Error, Listener, Node, SendOptions};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::harness::{PATIENCE, node, pair, pair_with, within};

struct Service {
    server: Node,
    client: Node,
    listener: Listener,
}

impl Service {
    async fn start() -> Self {
        let (server, client) = pair().await;
        let listener = server.listen("s", Access::Everyone).unwrap();
        Self {
            server,
            client,
            listener,
        }
    }

    /// The opener's end and the listener's.
    async fn connect(&mut self) -> (ByteStream, ByteStream) {
        let accept = async { self.listener.next().await?.accept().await };
        tokio::try_join!(self.client.open(self.server.id(), "s", PATIENCE), accept).unwrap()
    }

    /// A round trip, after which all that was written before has had its turn.
    async fn ping(&self) {
        self.server.ping(self.client.id(), PATIENCE).await.unwrap();
        self.client.ping(self.server.id(), PATIENCE).await.unwrap();
    }
}

async fn passes_a_byte((near, far): &mut (ByteStream, ByteStream)) {
    far.write_u8(7).await.unwrap();
    assert_eq!(within("a byte", near.read_u8()).await.unwrap(), 7);
}

#[tokio::test]
async fn a_reader_that_pauses_behind_mixed_writes_loses_nothing_and_stalls_nobody() {
    let mut service = Service::start().await;
    let ((mut reader, mut writer), mut other) = (service.connect().await, service.connect().await);
    // A fast start earns a window that has room for thousands of separate chunks.
    let mut start = vec![0; 8 << 20];
    let zeros = start.clone();
    tokio::try_join!(writer.write_all(&zeros), reader.read_exact(&mut start)).unwrap();

    let mut written = Vec::new();
    for (number, size) in [300, 5].into_iter().cycle().take(3000).enumerate() {
        let piece = vec![number as u8; size];
        let Some(Ok(count)) = writer.write(&piece).now_or_never() else {
            break;
        };
        written.extend_from_slice(&piece[..count]);
        passes_a_byte(&mut other).await;
    }
    let mut read = vec![0; written.len()];
    within("the rest", reader.read_exact(&mut read))
        .await
        .unwrap();
    assert!(read == written && !written.is_empty());
}

#[tokio::test]
async fn readers_that_never_read_are_sent_only_their_share() {
    let mut service = Service::start().await;
    let mut paused = Vec::new();
    for _ in 0..20 {
        let (reader, writer) = service.connect().await;
        let (mut writer, mut sent) = (writer.split().1, 0);
        loop {
            service.ping().await;
            let Some(room) = writer.ready().now_or_never() else {
                break;
            };
            sent += *room.as_ref().unwrap();
            assert!(sent <= STREAM_SHARE);
            writer
                .write_chunk(vec![0; room.unwrap()].into())
                .await
                .unwrap();
        }
        paused.push((reader, writer));
    }
    passes_a_byte(&mut service.connect().await).await;
}

#[tokio::test]
async fn more_streams_than_a_new_session_allows_are_all_served() {
    let Service {
        server,
        client,
        mut listener,
    } = Service::start().await;
    let count = 5 * SESSION_STREAMS;
    let opens = try_join_all((0..count).map(|_| client.open(server.id(), "s", PATIENCE)));
    let accepts = async {
        let mut streams = Vec::new();
        for _ in 0..count {
            streams.push(listener.next().await?.accept().await?);
        }
        Ok(streams)
    };
    let (mut near, mut far) = tokio::try_join!(opens, accepts).unwrap();
    client.ping(server.id(), PATIENCE).await.unwrap();
    try_join_all(far.iter_mut().map(|stream| stream.write_u8(7)))
        .await
        .unwrap();
    let read = within(
        "the bytes",
        try_join_all(near.iter_mut().map(|stream| stream.read_u8())),
    );
    assert_eq!(read.await.unwrap(), vec![7; count as usize]);
}

#[tokio::test]
async fn sends_that_wait_for_a_full_topic_hold_up_no_other_topic_and_no_ping() {
    let (receiver, sender) = pair_with(node(1).inbox_size(1 << 20)).await;
    let full = SendOptions::new().topic("full").timeout(2 * PATIENCE);
    let large = Bytes::from(vec![0; 400 << 10]);
    receiver
        .send(receiver.id(), large.clone(), &full)
        .await
        .unwrap();
    let waiting = join_all((0..50).map(|_| sender.send(receiver.id(), large.clone(), &full)));
    let others = async {
        for _ in 0..20 {
            let options = SendOptions::new().topic("other").timeout(PATIENCE);
            sender.send(receiver.id(), "hello", &options).await.unwrap();
            sender.ping(receiver.id(), PATIENCE).await.unwrap();
        }
    };
    tokio::select! {
        biased;
        _ = waiting => panic!("the topic was not full"),
        () = others => {}
    }
}

#[tokio::test]
async fn an_aborted_stream_delivers_its_last_bytes_and_then_the_reset() {
    let mut service = Service::start().await;
    let (mut near, far) = service.connect().await;
    let (unwanted, mut writer) = far.split();
    writer.write_all(b"413").await.unwrap();
    drop(unwanted);
    within("the abort", writer.abort()).await;

    let upload = async { while near.write_all(&[0; 1000]).await.is_ok() {} };
    within("the upload to fail", upload).await;
    let mut answer = Vec::new();
    let error = near.read_to_end(&mut answer).await.unwrap_err();
    assert_eq!(answer, b"413");
    assert_eq!(
        error.downcast::<Error>().unwrap(),
        Error::Reset(service.server.id())
    );
}
