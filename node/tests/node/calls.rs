//! The handle's calls, and the errors that a program can match.

use laslin_node::{
    Access, Error, Id, Refusal, RoleSetting, SendOptions, StartError, StopError, StoreError,
    Subscription,
};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::harness::{PATIENCE, node, pair, pair_with, within};

fn refusal<T: std::fmt::Debug>(outcome: Result<T, Error>) -> (Refusal, String) {
    match outcome {
        Err(Error::Refused {
            refusal, reason, ..
        }) => (refusal, reason),
        other => panic!("{other:?} is no refusal"),
    }
}

#[tokio::test]
async fn messages_come_in_order_and_again_unless_acknowledged() {
    let (first, second) = pair().await;
    let batches = futures::stream::iter([vec!["a".into(), "b".into()], vec!["c".into()]]);
    let options = SendOptions::new().topic("t").timeout(PATIENCE);
    let receipt = second
        .send_all(first.id(), batches, &options, drop)
        .await
        .unwrap();
    assert_eq!((receipt.messages, receipt.hops), (3, 1));

    let mut receiver = first.receive(&Subscription::new().limit(2)).unwrap();
    for due in ["a", "b"] {
        let message = receiver.next().await.unwrap().unwrap();
        assert_eq!(
            (message.from(), message.topic(), &message.payload()[..]),
            (second.id(), "t", due.as_bytes())
        );
    }
    assert_eq!(receiver.next().await, Ok(None));
    assert_eq!(receiver.acknowledge_oldest(3), Err(Error::NotDelivered));
    receiver.acknowledge_oldest(1).unwrap();
    drop(receiver);
    let again = first.receive(&Subscription::new()).unwrap().next().await;
    let id = again.unwrap().unwrap().id();
    assert_eq!((id.channel, id.number), (receipt.channel, 1));
}

#[tokio::test]
async fn a_request_is_answered_failed_or_refused() {
    let (first, second) = pair().await;
    let ask = || second.request(first.id(), "shout", "hi", PATIENCE);
    assert_eq!(refusal(ask().await).0, Refusal::Denied);

    let mut server = first.serve("shout").unwrap();
    let serve = async {
        let request = server.next().await.unwrap();
        let answer = request.payload().to_ascii_uppercase();
        request.answer(answer).unwrap();
        server.next().await.unwrap().fail("hoarse");
    };
    let (answer, failure) = tokio::join!(serve, async { (ask().await, ask().await) }).1;
    assert_eq!(answer.unwrap().payload, "HI");
    assert_eq!(refusal(failure), (Refusal::Failed, "hoarse".into()));
}

#[tokio::test(flavor = "current_thread")]
async fn a_stream_half_closes_and_a_dropped_one_is_a_reset() {
    let (first, second) = pair().await;
    let mut listener = first
        .listen("echo", Access::Only(vec![second.id()]))
        .unwrap();
    assert_eq!(
        first.listen("echo", Access::Everyone).err(),
        Some(Error::NameInUse)
    );
    assert_eq!(
        refusal(first.open(first.id(), "echo", PATIENCE).await).0,
        Refusal::Denied
    );
    let mut connect = async || {
        let accept = async { listener.next().await?.accept().await };
        tokio::try_join!(second.open(first.id(), "echo", PATIENCE), accept).unwrap()
    };

    let (near, far) = connect().await;
    let sent: Vec<u8> = (0..3_000_000u32).map(|i| (i % 251) as u8).collect();
    let ((mut input, mut output), (mut from, mut to)) = (near.split(), far.split());
    let mut echoed = Vec::new();
    let write = async { output.write_all(&sent).await.and(output.shutdown().await) };
    let echo = async {
        tokio::io::copy(&mut from, &mut to)
            .await
            .and(to.shutdown().await)
    };
    within("the echo", async {
        tokio::try_join!(write, echo, input.read_to_end(&mut echoed))
    })
    .await
    .unwrap();
    assert!(echoed == sent);

    let (mut near, far) = connect().await;
    drop(far);
    let error = within("the reset", near.read_u8()).await.unwrap_err();
    assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset);
}

#[tokio::test]
async fn a_trace_and_the_topology_show_who_is_there() {
    let (first, second) = pair().await;
    let trace = second.trace(first.id(), PATIENCE).await.unwrap();
    assert_eq!(
        (trace.path, trace.reached),
        (vec![second.id(), first.id()], true)
    );
    let nobody = Id::assigned(9);
    assert!(!first.trace(nobody, PATIENCE).await.unwrap().reached);
    assert_eq!(
        first.ping(nobody, PATIENCE).await,
        Err(Error::NoSuchNode(nobody))
    );
    let nodes = first.topology(PATIENCE).await.unwrap().nodes;
    assert_eq!(nodes[1].neighbors, [first.id()]);
    assert_eq!(first.status().neighbors[0].id, second.id());
}

#[tokio::test]
async fn a_shutdown_ends_the_calls_that_wait_and_keeps_what_is_unread() {
    let dir = tempfile::tempdir().unwrap();
    let settings = node(1).data_dir(dir.path());
    let first = settings.clone().start().await.unwrap();
    first
        .send(first.id(), "kept", &SendOptions::new().timeout(PATIENCE))
        .await
        .unwrap();
    let twin = settings.clone().start().await;
    assert!(matches!(
        twin,
        Err(StartError::Store(StoreError::InUse { .. }))
    ));

    let mut receiver = first.receive(&Subscription::new().topic("other")).unwrap();
    let (waited, stopped) = within("the stop", async {
        tokio::join!(receiver.next(), first.shutdown())
    })
    .await;
    stopped.unwrap();
    assert_eq!(waited, Err(Error::ShuttingDown));
    assert_eq!(
        first.ping(first.id(), PATIENCE).await,
        Err(Error::ShuttingDown)
    );

    // A start that is given up halfway must not lose the message either.
    drop(settings.clone().bind().await.unwrap());
    assert_eq!(settings.start().await.unwrap().status().inbox_messages, 1);
}

#[tokio::test]
async fn a_node_whose_last_handle_is_dropped_leaves() {
    let (first, second) = pair().await;
    drop(second);
    let gone = async {
        while !first.status().neighbors.is_empty() {
            tokio::time::sleep(PATIENCE / 1000).await;
        }
    };
    within("the leave", gone).await;
    assert!(first.metrics().contains("laslin_neighbors_lost_total 0\n"));
}

#[tokio::test]
async fn a_member_or_a_leaf_that_stops_ends_its_streams_at_the_far_end() {
    for role in [RoleSetting::Member, RoleSetting::Leaf] {
        let (first, second) = pair_with(node(1).shortcuts(0)).await;
        let third = node(3).role(role).bootstrap(second.status().addresses);
        let third = third.start().await.unwrap();
        within("the join", third.joined()).await.unwrap();
        let mut listener = third.listen("idle", Access::Everyone).unwrap();
        let accept = async { listener.next().await?.accept().await };
        let open = first.open(third.id(), "idle", PATIENCE);
        let (_held, mut stream) = tokio::try_join!(accept, open).unwrap();

        third.shutdown().await.unwrap();
        let read = within("the stream's end", stream.read_u8()).await;
        assert!(read.is_err(), "{role:?}: {read:?}");
    }
}

#[tokio::test]
async fn a_taken_id_and_a_bad_setting_are_errors_and_not_exits() {
    let (first, _second) = pair().await;
    let twin = node(2)
        .bootstrap(first.status().addresses)
        .start()
        .await
        .unwrap();
    let outcome = within("the refusal", twin.stopped()).await;
    assert!(
        matches!(outcome, Err(StopError::IdInUse { .. })),
        "{outcome:?}"
    );
    let flat = node(3).max_height(0).start().await;
    assert!(matches!(
        flat,
        Err(StartError::Setting {
            setting: "max_height",
            ..
        })
    ));
}
