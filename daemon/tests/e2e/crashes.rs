//! Nodes crash and freeze, and the others mend the overlay.

use std::time::Duration;

use laslin_client::{Bytes, Error, ErrorKind};
use rustix::process::Signal;

use crate::forming::all_pairs_deliver;
use crate::harness::{Net, Stream, exact, expect, patient, until, within};

#[tokio::test]
async fn the_rest_are_exact_again_after_half_and_the_bootstrap_peer_are_killed() {
    let net = Net::big().await;
    let mut survivors = net.grown((0..48).map(|_| net.derived())).await;
    // Derived ids are random, so the first 25 are a random choice of places on the line.
    let victims: Vec<_> = survivors.drain(..25).collect();
    for victim in &victims {
        victim.signal(Signal::KILL);
    }
    exact(&survivors).await;
    for (from, to) in survivors.iter().zip(survivors.iter().rev()) {
        from.delivers_to(to).await;
    }
}

#[tokio::test]
async fn the_crash_of_the_tallest_node_does_not_split_the_overlay() {
    let net = Net::small();
    let mut daemons = net.shaped(&[2, 1, 7, 1, 2]).await;
    daemons.remove(2).kill().await;
    exact(&daemons).await;
    all_pairs_deliver(&daemons).await;
}

#[tokio::test]
async fn a_node_frozen_past_every_timeout_rejoins_and_costs_no_healthy_link() {
    let net = Net::small();
    let mut others = net.shaped(&[2, 1, 7, 1, 2]).await;
    let frozen = others.remove(2);
    others[0].delivers_to(&frozen).await;
    frozen.delivers_to(&others[0]).await;

    frozen.signal(Signal::STOP);
    exact(&others).await;
    // A session is the last thing to time out.
    until("the sessions to end", async || {
        let sessions = others[0].metric("laslin_sessions").await;
        expect(sessions == 0.0, sessions)
    })
    .await;
    frozen.signal(Signal::CONT);

    exact(others.iter().chain([&frozen])).await;
    frozen.delivers_to(&others[0]).await;
    others[0].delivers_to(&frozen).await;
    for daemon in &others {
        for line in daemon.log().lines().filter(|line| line.contains("lost a")) {
            assert!(line.ends_with("node=2"), "node {}: {line}", daemon.id);
        }
    }
}

#[tokio::test]
async fn a_late_peer_comes_back_on_its_connection_with_no_dial() {
    for quic in [false, true] {
        let net = Net::small();
        let launch = |id| {
            let launch = net.node(id).set("--log-level", "debug");
            if quic { launch.quic() } else { launch }
        };
        // A dial that was waiting for the second to wake would replace the connection.
        let undialable = launch(2)
            .set("--advertise", crate::harness::tcp(net.port()))
            .set("--role", "member");
        let daemons = net.overlay([launch(1), undialable]).await;
        daemons[1].signal(Signal::STOP);
        daemons[0].logged("routing around 2").await;
        daemons[0]
            .reaches("no neighbor", |status| status.neighbors.is_empty())
            .await;
        daemons[1].signal(Signal::CONT);
        daemons[1].logged("the link to 1 resumed").await;
        exact(&daemons).await;
        daemons[0].delivers_to(&daemons[1]).await;
    }
}

#[tokio::test]
async fn a_flood_toward_a_node_that_stops_reading_is_bounded_and_stalls_nothing_else() {
    const MIB: u64 = 1 << 20;
    let net = Net::big().await;
    // Everything from node 0 passes node 1, which has a link of its own to each of the others.
    let daemons = net.shaped(&[1, 7, 1, 6]).await;
    let [source, forwarder, stalled, bystander] = &daemons[..] else {
        unreachable!()
    };
    let mut other_flow = Stream::brisk(source, bystander).await;
    source.delivers_to(stalled).await;
    let before = [source.resident(), forwarder.resident()];

    stalled.signal(Signal::STOP);
    let options = patient().timeout(Duration::from_secs(5));
    let mut sender = source.client.sender(stalled.id, &options).unwrap();
    let flood = async {
        let payload = Bytes::from(vec![7; MIB as usize]);
        for _ in 0..1024 {
            sender.send(payload.clone()).await?;
        }
        Ok::<(), Error>(())
    };
    let watch = async {
        loop {
            other_flow.flows().await;
            for (daemon, before) in [source, forwarder].into_iter().zip(before) {
                let grown = daemon.resident().saturating_sub(before);
                assert!(grown < 64 * MIB, "node {} grew by {grown}", daemon.id);
            }
        }
    };
    let error = tokio::select! {
        outcome = within("the sender to be told", flood) => outcome.unwrap_err(),
        () = watch => unreachable!(),
    };

    // Some of it may sit in the frozen node's socket, so the outcome is unknown.
    assert_eq!(error.kind(), ErrorKind::TimedOut, "{error}");
    assert_eq!(sender.receipt().messages, 0);
    other_flow.finish().await;
}
