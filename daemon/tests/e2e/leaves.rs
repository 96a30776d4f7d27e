//! Daemons that are told to be leaves.

use laslin_client::{Role, State};

use crate::harness::{Net, PATIENCE, expect, until};

#[tokio::test]
async fn the_role_comes_from_a_flag_a_variable_or_the_file_and_shows_in_the_metrics() {
    let net = Net::small();
    let members = net.overlay([net.node(0), net.node(9)]).await;
    let file = net.write("c.toml", "role = \"leaf\"");
    let mut leaves = Vec::new();
    for launch in [
        net.node(1).set("--role", "leaf"),
        net.node(2).env("LASLIN_ROLE", "Leaf").quic(),
        net.node(3).set("--config", file),
    ] {
        let leaf = launch.via(&members[0]).start().await;
        let attached = leaf.reaches("two members", |status| status.neighbors.len() == 2);
        assert_eq!(attached.await.role, Role::Leaf);
        leaves.push(leaf);
    }
    assert_eq!(leaves[0].delivers_to(&leaves[1]).await, 2);
    assert_eq!(members[1].delivers_to(&leaves[2]).await, 1);

    let all_three = members[1].reaches("three leaves", |status| status.leaves.len() == 3);
    assert_eq!(all_three.await.role, Role::Member);
    assert_eq!(members[1].metric("laslin_leaves").await, 3.0);
    assert_eq!(leaves[0].metric("laslin_joined").await, 1.0);
    assert_eq!(leaves[0].metric("laslin_neighbors").await, 2.0);
    assert_eq!(leaves[0].get("/health").await.0, 200);
    let forwarded = leaves[0].metric("laslin_packets_forwarded_total").await;
    assert_eq!(forwarded, 0.0);
}

#[tokio::test]
async fn a_leaf_that_knows_no_member_says_what_it_needs() {
    let net = Net::small();
    let leaf = net.node(1).set("--role", "leaf").start().await;
    let status = leaf.status().await;
    assert_eq!(status.state, State::Joining);
    assert!(status.problem.unwrap().contains("--bootstrap"));
}

#[tokio::test]
async fn a_topology_names_a_node_that_has_not_joined_and_one_that_is_cut_off() {
    let net = Net::small();
    let daemons = net.overlay([net.node(0), net.node(1)]).await;
    let leaf = net.node(2).set("--role", "leaf").via(&daemons[1]);
    let leaf = leaf.start().await;
    leaf.joined().await;
    let whole = leaf.client.topology(PATIENCE).await.unwrap();
    assert_eq!((whole.nodes.len(), whole.leaves.len()), (2, 1));
    assert_eq!((whole.joining, whole.cut_off), (vec![], vec![]));

    daemons[0].kill().await;
    daemons[1].kill().await;
    leaf.reaches("the loss", |status| status.state == State::Joining)
        .await;
    let alone = leaf.client.topology(PATIENCE).await.unwrap();
    assert_eq!((alone.nodes, alone.joining), (vec![], vec![leaf.id]));

    let net = Net::small();
    let daemons = net.overlay([net.node(0), net.node(1)]).await;
    daemons[1].kill().await;
    until("the first node to say that it is cut off", async || {
        let topology = daemons[0].client.topology(PATIENCE / 60).await.unwrap();
        expect(topology.cut_off == [daemons[0].id], topology)
    })
    .await;
}

/// A daemon from before leaves takes every id in a member's neighbors and shortcuts for a member's.
#[tokio::test]
async fn a_member_describes_no_leaf_as_its_shortcut() {
    let net = Net::small();
    let launch = |id| {
        let launch = net.node(id).set("--prediction", id);
        launch.set("--shortcuts", 4).set("--shortcut-threshold", 1)
    };
    let members = net.overlay([1, 2, 3].map(launch)).await;
    let leaf = launch(4).set("--role", "leaf").via(&members[2]);
    let leaf = leaf.start().await;
    until("a shortcut from the leaf to member 1", async || {
        leaf.delivers_to(&members[0]).await;
        let shortcuts = members[0].status().await.shortcuts;
        expect(!shortcuts.is_empty(), shortcuts)
    })
    .await;
    let topology = members[1].client.topology(PATIENCE).await.unwrap();
    assert_eq!(topology.nodes[0].shortcuts, []);
    until("the leaf to list it", async || {
        let leaves = leaf.client.topology(PATIENCE).await.unwrap().leaves;
        expect(leaves[0].shortcuts == [members[0].id], leaves)
    })
    .await;
}
