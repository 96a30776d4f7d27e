//! A planner shapes the overlay to the traffic that its members report.

use std::time::Duration;

use futures::future::join_all;
use laslin_client::Id;

use crate::harness::{Daemon, Net, PATIENCE, Stream, exact, expect, holds, until};

/// Several rounds of reporting and planning.
const ROUNDS: Duration = Duration::from_secs(4);

/// Node 0 plans for all. The seed of the overlay is node 1, so that the planner can come back.
async fn learners(net: &Net, count: u64) -> Vec<Daemon> {
    let launch = |id| {
        let launch = net.node(id).set("--prediction", "node:0");
        let launch = launch.set("--prediction-refresh", "500ms");
        match id {
            0 => launch.switch("--planner").set("--plan-every", "1s"),
            _ => launch,
        }
    };
    let order = (1..count).chain([0]);
    let mut daemons = net.overlay(order.map(launch)).await;
    daemons.rotate_right(1);
    daemons
}

async fn traffic(daemons: &[Daemon], pairs: &[(usize, usize)]) -> Vec<Stream> {
    let gap = Duration::from_millis(50);
    let start = |&(from, to): &(usize, usize)| Stream::start(&daemons[from], &daemons[to], 10, gap);
    join_all(pairs.iter().map(start)).await
}

async fn finish(streams: Vec<Stream>) {
    join_all(streams.into_iter().map(Stream::finish)).await;
}

/// Waits until the pairs are neighbors by their predictions, and not by the luck of their fractions.
async fn one_hop_apart(daemons: &[Daemon], pairs: &[(usize, usize)]) {
    until(&format!("{pairs:?} to be one hop apart"), async || {
        let predictions = predictions(daemons).await;
        let above = |&(a, b): &(usize, usize)| {
            let lower_end = predictions[a].min(predictions[b]);
            (a.min(b) + 1..a.max(b)).all(|between| predictions[between] < lower_end)
        };
        expect(pairs.iter().all(above), predictions)
    })
    .await;
    exact(daemons).await;
    for &(from, to) in pairs {
        let trace = daemons[from].client.trace(daemons[to].id, PATIENCE).await;
        assert_eq!(trace.unwrap().path, [daemons[from].id, daemons[to].id]);
    }
}

async fn predictions(daemons: &[Daemon]) -> Vec<u32> {
    let statuses = join_all(daemons.iter().map(Daemon::status)).await;
    statuses.iter().map(|status| status.prediction).collect()
}

/// Changes of height or neighbors that the daemons have logged.
fn changes(daemons: &[Daemon]) -> usize {
    let is_change = |line: &&str| line.contains("neighbor") || line.contains("changed height");
    let count = |daemon: &Daemon| daemon.log().lines().filter(is_change).count();
    daemons.iter().map(count).sum()
}

/// Waits until every node has asked the planner since this call.
async fn all_refreshed(daemons: &[Daemon]) {
    let since = tokio::time::Instant::now();
    for daemon in daemons {
        let fresh = |age: Duration| age + Duration::from_millis(100) < since.elapsed();
        let what = "a fresh prediction";
        daemon.reaches(what, |s| fresh(s.prediction_age)).await;
    }
}

#[tokio::test]
async fn busy_pairs_end_one_hop_apart_and_the_overlay_follows_when_traffic_moves() {
    let net = Net::big().await;
    let daemons = learners(&net, 24).await;

    let pairs = [(2, 21), (10, 5), (13, 18)];
    let streams = traffic(&daemons, &pairs).await;
    one_hop_apart(&daemons, &pairs).await;
    all_refreshed(&daemons).await;
    exact(&daemons).await;
    let settled = changes(&daemons);
    holds(ROUNDS, async || assert_eq!(changes(&daemons), settled)).await;

    // Reports and heartbeats are no demand, and neither are acknowledgments.
    let flows = daemons[0].client.demand().await.unwrap();
    let mut measured: Vec<(Id, Id)> = flows.iter().map(|flow| (flow.src, flow.dst)).collect();
    measured.sort();
    assert_eq!(measured, pairs.map(|(a, b)| (daemons[a].id, daemons[b].id)));
    let row = daemons[10].client.demand().await.unwrap();
    assert_eq!((row.len(), row[0].dst), (1, daemons[5].id));
    assert_eq!(daemons[10].status().await.prediction_source, "node:0");
    finish(streams).await;

    // Each of these crosses one of the old pairs, so the old plan cannot serve it.
    let pairs = [(1, 8), (11, 23), (15, 20)];
    let streams = traffic(&daemons, &pairs).await;
    one_hop_apart(&daemons, &pairs).await;
    finish(streams).await;
}

#[tokio::test]
async fn heights_hold_while_the_planner_is_dead_and_learning_resumes_when_it_returns() {
    let net = Net::big().await;
    let mut daemons = learners(&net, 10).await;
    let streams = traffic(&daemons, &[(2, 7)]).await;
    one_hop_apart(&daemons, &[(2, 7)]).await;
    all_refreshed(&daemons).await;
    let planned = predictions(&daemons[1..]).await;

    daemons[0].kill().await;
    for daemon in &daemons[1..] {
        let missed = daemon.reaches("a failure", |s| s.prediction_error.is_some());
        missed.await;
    }
    assert_eq!(predictions(&daemons[1..]).await, planned);

    // A planner that knows nothing yet must not flatten what its earlier run built.
    daemons[0] = daemons[0].launch.clone().start().await;
    all_refreshed(&daemons).await;
    let unchanged = async || assert_eq!(predictions(&daemons[1..]).await, planned);
    holds(ROUNDS, unchanged).await;
    finish(streams).await;

    let streams = traffic(&daemons, &[(4, 9)]).await;
    one_hop_apart(&daemons, &[(4, 9)]).await;
    finish(streams).await;
}

#[tokio::test]
async fn a_source_that_is_no_planner_or_no_node_is_reported() {
    let net = Net::small();
    let asking = |id, source| {
        let launch = net.node(id).set("--prediction", source);
        launch.set("--prediction-refresh", "500ms")
    };
    let launches = [net.node(0), asking(1, "node:0"), asking(2, "node:9")];
    let daemons = net.overlay(launches).await;
    for (daemon, why) in [(&daemons[1], "--planner"), (&daemons[2], "no node")] {
        let explained = |error: &String| error.contains(why);
        let status = daemon.reaches(why, |s| s.prediction_error.iter().any(explained));
        assert_eq!(status.await.prediction, 1);
    }
}

#[tokio::test]
async fn the_lowest_member_that_asks_for_an_election_plans_and_the_next_replaces_it() {
    let net = Net::big().await;
    let launch = |id| {
        let source = if id < 2 { "1" } else { "node:auto" };
        let launch = net.node(id).set("--prediction", source);
        let launch = launch.set("--prediction-refresh", "500ms");
        launch.set("--plan-every", "1s")
    };
    let mut daemons = net.overlay((0..20).map(launch)).await;
    let only_planner = async |daemons: &[Daemon], due: u64| {
        until("one planner", async || {
            let statuses = join_all(daemons.iter().map(Daemon::status)).await;
            let planners = statuses.iter().filter(|status| status.planner);
            let planners = Vec::from_iter(planners.map(|status| status.id));
            expect(planners == [Id::assigned(due)], planners)
        })
        .await
    };
    only_planner(&daemons, 2).await;
    let streams = traffic(&daemons, &[(5, 17)]).await;
    one_hop_apart(&daemons, &[(5, 17)]).await;
    assert_eq!(daemons[5].status().await.prediction_source, "node:auto");
    finish(streams).await;

    let mut first = daemons.remove(2);
    first.kill().await;
    only_planner(&daemons, 3).await;
    let streams = traffic(&daemons, &[(9, 18)]).await;
    one_hop_apart(&daemons, &[(9, 18)]).await;
    finish(streams).await;

    first = first.launch.clone().start().await;
    daemons.insert(2, first);
    only_planner(&daemons, 2).await;
}
