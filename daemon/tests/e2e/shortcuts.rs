//! Heavy flows earn direct links.

use std::time::Duration;

use futures::future::join_all;
use laslin_client::{Link, Status};

use crate::harness::{Daemon, Launch, Net, PATIENCE, Stream, exact, expect, holds, tcp, until};

/// Seven nodes whose heights rise, so that each is a neighbor only of the next.
fn line(net: &Net) -> Vec<Launch> {
    let launch = |id| net.node(id).set("--prediction", id + 1);
    (0..7).map(|id| launch(id).without("--shortcuts")).collect()
}

async fn shortcut(from: &Daemon, to: &Daemon) -> Link {
    let only =
        |other: &Daemon, status: &Status| status.shortcuts.iter().map(|l| l.id).eq([other.id]);
    to.reaches("a shortcut", |status| only(from, status)).await;
    let status = from.reaches("a shortcut", |status| only(to, status));
    status.await.shortcuts.remove(0)
}

async fn hops_become(from: &Daemon, to: &Daemon, due: usize) {
    until(&format!("a path of {due} hops"), async || {
        let trace = from.client.trace(to.id, PATIENCE).await.unwrap();
        expect(trace.reached && trace.path.len() == due + 1, trace)
    })
    .await;
}

#[tokio::test]
async fn a_heavy_flow_gets_a_direct_link_and_gives_it_back_when_idle() {
    let net = Net::small();
    let line = net.overlay(line(&net)).await;
    let (first, last) = (&line[0], &line[6]);
    line[1].delivers_to(&line[5]).await;

    let stream = Stream::brisk(first, last).await;
    shortcut(first, last).await;
    assert_eq!(first.delivers_to(last).await, 1);
    exact(&line).await;
    stream.finish().await;

    for daemon in &line[1..6] {
        assert!(!daemon.log().contains("opened a shortcut"), "{}", daemon.id);
    }
    for end in [first, last] {
        end.reaches("no shortcut", |s| s.shortcuts.is_empty()).await;
    }
}

#[tokio::test]
async fn a_shortcut_that_dies_in_mid_stream_loses_nothing() {
    let net = Net::small();
    let mut line = net.overlay(line(&net)).await;
    let heavy = Stream::brisk(&line[1], &line[5]).await;
    shortcut(&line[1], &line[5]).await;
    heavy.finish().await;

    // The ends of the line keep none of their own, so their stream takes that one.
    for at in [0, 6] {
        line[at].stop().await;
        let launch = line[at].launch.clone().set("--shortcuts", 0);
        line[at] = launch.via(&line[3]).start().await;
    }
    exact(&line).await;
    hops_become(&line[0], &line[6], 3).await;
    let mut stream = Stream::brisk(&line[0], &line[6]).await;

    line.remove(5).kill().await;
    stream.flows().await;
    exact(&line).await;
    assert!(line[1].status().await.shortcuts.is_empty());
    stream.finish().await;
}

#[tokio::test]
async fn a_flow_goes_on_through_the_overlay_when_its_peer_takes_no_shortcut() {
    let net = Net::small();
    let mut launches = line(&net);
    for at in [1, 5] {
        launches[at] = launches[at]
            .clone()
            .set("--role", "member")
            .set("--advertise", tcp(1));
    }
    launches[6] = launches[6].clone().set("--shortcuts", 0);
    let line = net.overlay(launches).await;
    let undialable = Stream::brisk(&line[1], &line[5]).await;
    let unwilling = Stream::brisk(&line[0], &line[6]).await;
    holds(Duration::from_secs(4), async || {
        for daemon in &line {
            assert_eq!(daemon.status().await.shortcuts, []);
        }
    })
    .await;
    undialable.finish().await;
    unwilling.finish().await;
}

#[tokio::test]
async fn a_hundred_nodes_that_send_to_one_never_push_it_past_its_limit() {
    let net = Net::big().await;
    let launch = |id| {
        net.node(id)
            .set("--shortcuts", 4)
            .set("--shortcut-threshold", 1)
    };
    let daemons = net.grown((0..=100).map(launch)).await;
    let target = &daemons[50];
    let within_limits = async || {
        let status = target.status().await;
        assert!(status.shortcuts.len() <= 4, "{:?}", status.shortcuts);
        let spare = status.links as usize - status.neighbors.len() - status.shortcuts.len();
        assert!(spare <= laslin_overlay::limits::MAX_GUESTS, "{status:?}");
        (status.shortcuts.len(), spare)
    };

    let gap = Duration::from_secs(2);
    let senders = daemons.iter().filter(|daemon| daemon.id != target.id);
    let starts = join_all(senders.map(|from| Stream::start(from, target, 2, gap)));
    let watch = holds(PATIENCE * 2, async || _ = within_limits().await);
    let streams = tokio::select! {
        streams = starts => streams,
        () = watch => panic!("the streams did not start"),
    };
    holds(Duration::from_secs(4), async || _ = within_limits().await).await;
    // Those that were turned down keep no link.
    until("four shortcuts and little else", async || {
        let (shortcuts, spare) = within_limits().await;
        expect(shortcuts == 4 && spare <= 4, (shortcuts, spare))
    })
    .await;
    exact(&daemons).await;
    join_all(streams.into_iter().map(Stream::finish)).await;
}
