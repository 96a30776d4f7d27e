//! Garbage, lies, silence and floods, aimed at a daemon that forwards an honest stream.

use std::time::Duration;

use futures::AsyncWriteExt;
use futures::future::join_all;
use laslin_node::internal::wire::link::Packet;
use laslin_overlay::Address;

use super::*;
use crate::harness::{Net, Stream, exact, tcp};

/// Runs `abuse` against the middle one of three daemons, which must go on forwarding, stay small,
/// and end up with its true neighbors.
async fn withstands(abuse: impl AsyncFnOnce(&Net, &Daemon, Stranger)) {
    let net = Net::big().await;
    let shape = [(1000, 1), (2000, 7), (3000, 1)];
    let daemons = net
        .overlay(shape.map(|(id, height)| net.node(id).set("--prediction", height)))
        .await;
    let mut stream = Stream::brisk(&daemons[0], &daemons[2]).await;
    abuse(&net, &daemons[1], Stranger::new(None).await).await;
    stream.flows().await;
    stream.finish().await;
    exact(&daemons).await;
    stays_small(&daemons[1]);
}

fn stays_small(daemon: &Daemon) {
    assert!(
        daemon.resident() < 100_000_000,
        "{} bytes",
        daemon.resident()
    );
}

#[tokio::test]
async fn garbage_and_oversized_frames_end_a_link_before_or_after_the_hello() {
    withstands(async |_, daemon, stranger| {
        let garbage = [&[0, 0, 0, 9][..], &[0xff; 9]].concat();
        for bytes in [
            &garbage[..],
            &u32::MAX.to_be_bytes(),
            &(256 * 1024 + 1u32).to_be_bytes(),
        ] {
            for mut connection in [
                stranger.connect(daemon).await,
                stranger.link(daemon, peer(1, 1)).await,
            ] {
                connection.stream.write_all(bytes).await.unwrap();
                until_closed(&mut connection).await;
            }
        }
        rejected(daemon, "malformed", 6).await;
    })
    .await;
}

#[tokio::test]
async fn a_false_derived_id_is_refused() {
    withstands(async |_, daemon, stranger| {
        let liar = Peer {
            id: Identity::generate().derived_id(),
            ..peer(0, 7)
        };
        let said = until_closed(&mut stranger.link(daemon, liar).await).await;
        assert_eq!(said, []);
        rejected(daemon, "false_id", 1).await;
    })
    .await;
}

#[tokio::test]
async fn silent_strangers_are_dropped_and_keep_no_newcomer_out() {
    withstands(async |net, daemon, stranger| {
        let mut connections = Vec::new();
        for id in 0..150 {
            connections.push(stranger.connect(daemon).await);
            connections.push(stranger.link(daemon, peer(id, 1)).await);
        }
        stays_small(daemon);
        let newcomer = net.node(2500).via(daemon).start().await;
        newcomer.joined().await;
        newcomer.leave().await;
        join_all(connections.iter_mut().map(until_closed)).await;
        rejected(daemon, "silent", 1).await;
    })
    .await;
}

#[tokio::test]
async fn a_peer_that_names_nodes_that_are_not_there_is_dropped() {
    withstands(async |net, daemon, stranger| {
        let (me, nowhere) = (peer(1999, 1), Address::new(&tcp(net.port())));
        let mut connection = stranger.link(daemon, me.clone()).await;
        for round in 0..100 {
            // Each is taller than the last, so that the daemon would see them all.
            let ghost = |i: u64| Peer {
                addresses: [nowhere.clone()].into(),
                ..peer(1990 - round * 5 - i, 2 + i as u32)
            };
            if write_frame(&mut connection.stream, view(&me, (0..5).map(ghost)))
                .await
                .is_err()
            {
                break;
            }
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        rejected(daemon, "false_hints", 1).await;
    })
    .await;
}

#[tokio::test]
async fn a_flood_toward_a_neighbor_that_does_not_read_is_dropped() {
    withstands(async |_, daemon, stranger| {
        let (deaf, loud) = (peer(1999, 1), peer(2001, 1));
        let mut unread = stranger.befriend(daemon, deaf.clone()).await;
        let mut flood = stranger.befriend(daemon, loud.clone()).await;
        let packet = Packet::session(loud.id, deaf.id, 16_000, vec![0; 160_000].into());
        for _ in 0..1000 {
            write_frame(&mut unread.stream, Frame::Heartbeat(Default::default()))
                .await
                .unwrap();
            write_frame(&mut flood.stream, Frame::Packet(packet.clone()))
                .await
                .unwrap();
        }
        assert!(
            daemon
                .metric("laslin_packets_dropped_total{reason=\"queue_full\"}")
                .await
                > 0.0
        );
        stays_small(daemon);
    })
    .await;
}
