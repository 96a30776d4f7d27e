//! Daemons find each other and form the skip list network.

use std::time::Duration;

use futures::future::join_all;
use laslin_client::{Id, State};

use crate::harness::{Daemon, Net, PATIENCE, exact, expect, patient, tcp, until};

pub async fn all_pairs_deliver(daemons: &[Daemon]) {
    for from in daemons {
        join_all(daemons.iter().map(|to| from.delivers_to(to))).await;
    }
}

#[tokio::test]
async fn sixty_four_started_at_once_deliver_along_the_greedy_paths() {
    let net = Net::big().await;
    // Ids in an order that has nothing to do with the order of starting, and mixed predictions.
    let launch = |n: u64| net.node(n * 37 % 64 * 10).set("--prediction", 1 + n % 3);
    let daemons = net.overlay((0..64).map(launch)).await;
    let overlay = exact(&daemons).await;

    // All 4,096 sessions take a debug build minutes. An eighth of them still has every node at both ends.
    let stride = if crate::release_daemon().is_some() {
        1
    } else {
        8
    };
    let partners = |at: usize| daemons.iter().skip(at % stride).step_by(stride);
    let options = patient();
    for (at, from) in daemons.iter().enumerate() {
        join_all(partners(at).map(async |to| {
            let due = overlay.path(from.id, to.id);
            // A link that is about to close may carry a trace by a shorter way.
            until(&format!("the path {due:?}"), async || {
                let trace = from.client.trace(to.id, PATIENCE).await.unwrap();
                expect(trace.reached && trace.path == due, trace)
            })
            .await;
            let receipt = from.client.send(to.id, to.id.to_string(), &options).await;
            assert_eq!(receipt.unwrap().messages, 1);
        }))
        .await;
    }
    for (at, to) in daemons.iter().enumerate() {
        let senders: Vec<Id> = partners(at).map(|daemon| daemon.id).collect();
        let messages = to.take(senders.len() as u64).await;
        assert!(messages.iter().all(|m| *m.payload() == to.id.to_string()));
        let from: Vec<Id> = messages.iter().map(|message| message.from()).collect();
        assert_eq!(from, senders);
        assert_eq!(to.status().await.inbox_messages, 0);
    }

    let topology = daemons[9].client.topology(PATIENCE).await.unwrap();
    assert_eq!(topology.nodes.len(), 64);
    for (member, node) in topology.nodes.iter().zip(&overlay.nodes) {
        let neighbors: Vec<Id> = node.neighbors.iter().map(|link| link.id).collect();
        assert_eq!((member.id, member.height), (node.id, node.height));
        assert_eq!((member.answered, &member.neighbors), (true, &neighbors));
    }
}

#[tokio::test]
async fn a_lone_daemon_is_a_network_of_one_and_says_how_to_join_it() {
    let net = Net::small();
    let alone = net.derived().start().await;
    let status = alone.joined().await;
    assert_eq!((status.prediction, status.neighbors.len()), (1, 0));
    assert!(1.0 < status.height && status.height < 2.0);
    assert_eq!(alone.delivers_to(&alone).await, 0);
    alone.logged(&alone.id.to_string()).await;
    let advice = format!("--bootstrap {}", alone.address);
    alone.logged(&advice).await;
}

#[tokio::test]
async fn derived_and_assigned_ids_share_an_overlay() {
    let net = Net::small();
    let derived = (0..5).map(|_| net.derived());
    let assigned = [net.node(0), net.node(u64::MAX)];
    let daemons = net.overlay(derived.chain(assigned)).await;
    assert!(daemons[..5].iter().all(|daemon| daemon.id.is_derived()));
    assert_eq!(daemons[6].id, Id::assigned(u64::MAX));
    all_pairs_deliver(&daemons).await;
}

#[tokio::test]
async fn links_work_over_quic() {
    let net = Net::small();
    let daemons = net.overlay((0..6).map(|_| net.derived().quic())).await;
    for node in exact(&daemons).await.nodes {
        let over_quic = |link: &laslin_client::Link| link.address.contains("/quic-v1");
        assert!(node.neighbors.iter().all(over_quic), "{node:?}");
    }
    all_pairs_deliver(&daemons).await;
}

#[tokio::test]
async fn nodes_that_listen_on_different_transports_link() {
    let net = Net::small();
    let both = net.node(2).quic().also("--listen", tcp(0));
    let daemons = net.overlay([both, net.node(0).quic(), net.node(1)]).await;
    assert_eq!(daemons[0].status().await.addresses.len(), 2);
    all_pairs_deliver(&daemons).await;
}

#[tokio::test]
async fn a_bootstrap_address_needs_no_key_and_may_be_a_name() {
    let net = Net::small();
    let first = net.node(1).start().await;
    let named = first.address.replace("/ip4/127.0.0.1", "/dns4/localhost");
    let bare = net.node(2).set("--bootstrap", first.bare_address());
    let bare = bare.start().await;
    let by_name = net.node(3).set("--bootstrap", named).start().await;
    exact([&first, &bare, &by_name]).await;
}

#[tokio::test]
async fn a_bootstrap_peer_with_another_key_is_not_joined() {
    let net = Net::small();
    let other_key = net.derived().start().await.status().await.peer_id;
    for first in [net.node(1), net.node(1).quic()] {
        let first = first.start().await;
        let wrong = format!("{}/p2p/{other_key}", first.bare_address());
        let newcomer = net.node(2).set("--bootstrap", wrong).start().await;
        let explained = |problem: &String| problem.contains("key");
        let status = newcomer.reaches("a reason", |s| s.problem.iter().any(explained));
        assert_eq!(status.await.state, State::Joining);
        assert!(first.status().await.neighbors.is_empty());
    }
}

#[tokio::test]
async fn one_bootstrap_list_that_names_everyone_gives_one_overlay() {
    let net = Net::small();
    let addresses: Vec<_> = (0..6).map(|_| tcp(net.port())).collect();
    let launches = (0..).zip(&addresses).map(|(id, own)| {
        let launch = net.node(id).set("--listen", own);
        let launch = (addresses.iter()).fold(launch, |l, peer| l.also("--bootstrap", peer));
        launch.start()
    });
    exact(&join_all(launches).await).await;
}

#[tokio::test]
async fn a_node_whose_only_bootstrap_peer_is_itself_starts_the_overlay() {
    let net = Net::small();
    let address = tcp(net.port());
    let launch = |id| net.node(id).set("--bootstrap", &address);
    let first = launch(1).set("--listen", &address).start().await;
    first.joined().await;
    exact([&first, &launch(2).start().await]).await;
}

#[tokio::test]
async fn the_first_host_of_a_shared_bootstrap_list_joins_before_the_others_start() {
    let net = Net::small();
    let addresses = [tcp(net.port()), tcp(net.port())];
    let launch = |id: usize| {
        let launch = net.node(id as u64).set("--listen", &addresses[id]);
        (addresses.iter()).fold(launch, |launch, peer| launch.also("--bootstrap", peer))
    };
    let first = launch(0).start().await;
    first.joined().await;
    exact([&first, &launch(1).start().await]).await;
}

#[tokio::test]
async fn nodes_that_start_before_their_bootstrap_peer_say_why_and_then_join() {
    let net = Net::small();
    let address = tcp(net.port());
    let early = [1, 2].map(|id| net.node(id).set("--bootstrap", &address).start());
    let early = join_all(early).await;
    let explained = |problem: &String| problem.contains(&address) && problem.contains("refused");
    let status = early[0].reaches("a reason", |s| s.problem.iter().any(explained));
    assert_eq!(status.await.state, State::Joining);
    early[0].logged(&address).await;

    // A node that has not joined cannot know that an id is free.
    let hasty = patient().timeout(Duration::from_millis(300));
    let error = early[0].client.send(early[1].id, "hello", &hasty).await;
    assert_eq!(
        error.unwrap_err().kind(),
        laslin_client::ErrorKind::TimedOut
    );

    let late = net.node(3).set("--listen", &address).start().await;
    let overlay = exact(early.iter().chain([&late])).await;
    assert!(overlay.nodes.iter().all(|node| node.problem.is_none()));
}

#[tokio::test]
async fn a_member_that_cannot_be_dialed_links_by_dialing_out() {
    let net = Net::small();
    let mut daemons = net.shaped(&[1, 2, 3]).await;
    let hidden = net
        .node(10)
        .set("--role", "member")
        .set("--advertise", tcp(1))
        .via(&daemons[0]);
    daemons.push(hidden.start().await);
    assert_eq!(daemons[3].bare_address(), tcp(1));
    exact(&daemons).await;
    daemons.push(net.node(11).via(&daemons[0]).start().await);
    exact(&daemons).await;
    daemons[4].delivers_to(&daemons[0]).await;
}

#[tokio::test]
async fn a_second_holder_of_an_id_or_key_is_refused_and_the_first_is_undisturbed() {
    let net = Net::small();
    let daemons = net.overlay([net.node(1), net.node(2), net.derived()]).await;
    let mut stream = crate::harness::Stream::brisk(&daemons[1], &daemons[2]).await;

    for bootstrap in &daemons {
        let same_id = net.node(2).via(bootstrap);
        same_id.refused(1, &["id 2", "--id"]).await;

        let same_key = net.derived().via(bootstrap);
        let identity = |dir: &std::path::Path| dir.join("identity.toml");
        let original = identity(daemons[2].launch.data_dir());
        std::fs::create_dir(same_key.data_dir()).unwrap();
        std::fs::copy(original, identity(same_key.data_dir())).unwrap();
        let id = daemons[2].id.to_string();
        same_key.refused(1, &[&id, "already in use"]).await;
        stream.flows().await;
    }

    exact(&daemons).await;
    stream.finish().await;
    for daemon in &daemons {
        assert_eq!(daemon.metric("laslin_neighbors_lost_total").await, 0.0);
    }
}
