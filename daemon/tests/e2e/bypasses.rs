//! With default settings and no traffic, free slots become bypasses, and paths are short.

use std::collections::BTreeMap;
use std::time::Duration;

use futures::future::join_all;
use laslin_client::{Id, Status};

use crate::harness::{Daemon, Net, PATIENCE, Stream, exact, expect, until};

async fn statuses(daemons: &[Daemon]) -> Vec<Status> {
    join_all(daemons.iter().map(Daemon::status)).await
}

/// Waits until the daemons have three bypasses on average, each known at both ends, and returns them.
async fn filled(daemons: &[Daemon]) -> Vec<(Id, Id)> {
    until("the slots to fill", async || {
        let mut ends = Vec::new();
        for status in statuses(daemons).await {
            assert!(status.shortcuts.len() + status.bypasses.len() <= 4);
            ends.extend(status.bypasses.iter().map(|link| (status.id, link.id)));
        }
        let mutual = ends.iter().all(|&(a, b)| ends.contains(&(b, a)));
        expect(mutual && ends.len() >= 3 * daemons.len(), ends)
    })
    .await
}

/// The mean hops between all pairs, and the share of them that the busiest node forwards.
async fn paths(daemons: &[Daemon]) -> (f64, f64) {
    let (mut hops, mut forwarded) = (0, BTreeMap::<Id, u32>::new());
    for from in daemons {
        let others = daemons.iter().filter(|to| to.id != from.id);
        for trace in join_all(others.map(|to| from.client.trace(to.id, PATIENCE))).await {
            let trace = trace.unwrap();
            assert!(trace.reached, "{trace:?}");
            hops += trace.path.len() - 1;
            for &node in &trace.path[1..trace.path.len() - 1] {
                *forwarded.entry(node).or_default() += 1;
            }
        }
    }
    let pairs = (daemons.len() * (daemons.len() - 1)) as f64;
    let busiest = forwarded.into_values().max().unwrap();
    (hops as f64 / pairs, f64::from(busiest) / pairs)
}

#[tokio::test]
async fn idle_nodes_have_short_paths_and_no_hub_and_keep_them_after_a_crash() {
    let net = Net::big().await;
    let launch = |id| net.node(id).without("--shortcuts");
    let mut daemons = net.grown((1..=24).map(launch)).await;
    for _ in 0..2 {
        filled(&daemons).await;
        exact(&daemons).await;
        // Along the line alone they are 3.4 hops and 40%.
        let (hops, busiest) = paths(&daemons).await;
        assert!(hops < 2.4 && busiest < 0.25, "{hops} hops, {busiest}");
        daemons.swap_remove(7).kill().await;
        exact(&daemons).await;
    }

    let leaf = launch(100).set("--role", "leaf").via(&daemons[0]);
    let leaf = leaf.start().await;
    let status = leaf.reaches("bypasses", |it| it.bypasses.len() == 4).await;
    let far_end = status.bypasses[0].id;
    let far_end = daemons.iter().find(|it| it.id == far_end).unwrap();
    assert_eq!(leaf.delivers_to(far_end).await, 1);

    let topology = leaf.client.topology(PATIENCE).await.unwrap();
    assert!(topology.leaves[0].bypasses.contains(&far_end.id));
    let ends: usize = topology.nodes.iter().map(|it| it.bypasses.len()).sum();
    assert!(ends >= 2 * daemons.len(), "{topology:?}");
}

#[tokio::test]
async fn a_light_flow_that_lasts_earns_a_shortcut_in_the_place_of_a_bypass() {
    let net = Net::big().await;
    let launch = |id| {
        let launch = net.node(id).set("--prediction", id + 1);
        launch.set("--max-height", 12).without("--shortcuts")
    };
    let line = net.overlay((0..12).map(launch)).await;
    filled(&line).await;
    let typing = Stream::start(&line[0], &line[11], 1, Duration::from_secs(1)).await;
    for end in [&line[0], &line[11]] {
        let status = end.reaches("a shortcut", |it| it.shortcuts.len() == 1);
        assert!(status.await.bypasses.len() <= 3);
    }
    assert_eq!(line[0].delivers_to(&line[11]).await, 1);
    typing.finish().await;
}
