//! A forwarder that reads and changes what it passes on.

use std::time::Duration;

use laslin_node::internal::link::Link;
use parking_lot::Mutex;
use tokio::task::JoinSet;

use super::*;
use crate::harness::{Net, patient, within};

/// Stands between two daemons that know nothing of each other, until it is dropped. `meddle` gets
/// each packet, and whether it comes from `left`.
async fn between(
    id: u64,
    ends: [&Daemon; 2],
    meddle: impl Fn(&mut Packet, bool) + Send + Sync + 'static,
) -> JoinSet<()> {
    between_as(Stranger::new(None).await, id, ends, meddle).await
}

/// The same for any stranger. It is taller than both, so it parts two that were neighbors.
pub(super) async fn between_as(
    stranger: Stranger,
    id: u64,
    [left, right]: [&Daemon; 2],
    meddle: impl Fn(&mut Packet, bool) + Send + Sync + 'static,
) -> JoinSet<()> {
    let (me, meddle) = (peer(id, 7), Arc::new(meddle));
    let connections = [
        stranger.befriend(left, me.clone()).await,
        stranger.befriend(right, me).await,
    ];
    let links = Arc::new(
        connections
            .each_ref()
            .map(|connection| Link::new(connection, Arc::default())),
    );
    let mut tasks = JoinSet::new();
    for (side, (daemon, mut connection)) in [left, right].into_iter().zip(connections).enumerate() {
        let (links, meddle, transport) =
            (links.clone(), meddle.clone(), stranger.transport.clone());
        tasks.spawn(async move {
            let pass_on = |mut packet| {
                meddle(&mut packet, side == 0);
                links[1 - side].outbox.forward(packet);
            };
            links[side]
                .run(&mut connection, pass_on, |_| async { Ok(()) })
                .await;
            drop(transport);
        });
        let is_only_neighbor = |status: &laslin_client::Status| matches!(&status.neighbors[..], [only] if only.id == Id::assigned(id));
        daemon.reaches("its new neighbor", is_only_neighbor).await;
    }
    tasks
}

#[tokio::test]
async fn a_forwarder_sees_no_plaintext() {
    let net = Net::small();
    let (sender, receiver) = (net.node(1).start().await, net.node(3).start().await);
    let seen = Arc::new(Mutex::new(Vec::new()));
    let record = seen.clone();
    let _forwarder = between(2, [&sender, &receiver], move |packet, _| {
        record.lock().extend_from_slice(&packet.payload)
    })
    .await;

    let text = "attack at dawn ".repeat(10_000);
    sender
        .client
        .send(receiver.id, text.clone(), &patient().topic("secret-topic"))
        .await
        .unwrap();
    assert_eq!(receiver.take(1).await[0].payload(), &text);
    let seen = String::from_utf8_lossy(&seen.lock()).into_owned();
    assert!(seen.len() > text.len());
    assert!(!seen.contains("at dawn") && !seen.contains("secret-topic"));
}

#[tokio::test]
async fn an_altered_packet_is_never_delivered() {
    let net = Net::small();
    let (sender, receiver) = (net.node(1).start().await, net.node(3).start().await);
    // How many more of the sender's packets to alter, in every datagram.
    let left_to_alter = Arc::new(Mutex::new(0));
    let left = left_to_alter.clone();
    let _forwarder = between(2, [&sender, &receiver], move |packet, outward| {
        if outward && *left.lock() > 0 {
            *left.lock() -= 1;
            let mut bytes = packet.payload.to_vec();
            bytes
                .chunks_mut(packet.stride as usize)
                .for_each(|datagram| datagram[datagram.len() / 2] ^= 1);
            packet.payload = bytes.into();
        }
    })
    .await;
    sender.delivers_to(&receiver).await;

    let text = "pay 100 ".repeat(1000);
    *left_to_alter.lock() = 2;
    sender
        .client
        .send(receiver.id, text.clone(), &patient())
        .await
        .unwrap();
    assert_eq!(*left_to_alter.lock(), 0);
    assert_eq!(receiver.take(1).await[0].payload(), &text);

    *left_to_alter.lock() = u32::MAX;
    let hasty = patient().timeout(Duration::from_secs(1));
    sender
        .client
        .send(receiver.id, text, &hasty)
        .await
        .unwrap_err();
    assert_eq!(receiver.metric("laslin_messages_received_total").await, 2.0);
}

#[tokio::test]
async fn no_node_can_pose_as_a_derived_id_at_either_end_of_a_session() {
    let net = Net::small();
    let (victim, impostor) = (net.node(1).start().await, net.node(3).start().await);
    let (stolen, real) = (Identity::generate().derived_id(), impostor.id);
    let _forwarder = between(
        2,
        [&victim, &impostor],
        move |packet, to_impostor| match to_impostor {
            true => packet.destination = real,
            false => packet.source = stolen,
        },
    )
    .await;

    let error = victim
        .client
        .send(stolen, "for your eyes only", &patient())
        .await
        .unwrap_err();
    assert!(error.to_string().contains("does not hold"), "{error}");
    let hasty = patient().timeout(Duration::from_secs(1));
    let started = std::time::Instant::now();
    let send = impostor.client.send(victim.id, "trust me", &hasty);
    within("the send to time out", send).await.unwrap_err();
    rejected(&victim, "false_id", 2).await;
    // The sender pauses between sessions that are ended at once.
    let attempts = victim.metric(r#"laslin_peers_rejected_total{reason="false_id"}"#);
    assert!(attempts.await <= 2.0 + 7.0 * started.elapsed().as_secs_f64());
    for daemon in [victim, impostor] {
        assert_eq!(daemon.metric("laslin_messages_received_total").await, 0.0);
    }
}
