//! Channels of datagrams, and finding the node that has an IP address.

use laslin_node::limits::{LARGEST_DATAGRAM, SURE_DATAGRAM};
use laslin_node::{Access, Builder, DatagramChannel, Error, ErrorKind, Node};

use crate::harness::{ANY_PORT, PATIENCE, node, pair, pair_with, within};

const ANY_QUIC_PORT: &str = "/ip4/127.0.0.1/udp/0/quic-v1";

async fn channel(from: &Node, to: &Node) -> (DatagramChannel, DatagramChannel) {
    let mut listener = to.listen_datagrams("game", Access::Everyone).unwrap();
    let both = async {
        tokio::try_join!(
            from.open_datagrams(to.id(), "game", PATIENCE),
            listener.accept()
        )
    };
    within("a channel", both).await.unwrap()
}

async fn join(builder: Builder, through: &Node) -> Node {
    let node = builder
        .bootstrap(through.status().addresses)
        .start()
        .await
        .unwrap();
    within("the join", node.joined()).await.unwrap();
    node
}

/// One at a time, so that no queue has a reason to drop any.
async fn carries_every_size(near: &DatagramChannel, far: &DatagramChannel) {
    for size in [0, 1, 1200, SURE_DATAGRAM, near.best_size()] {
        let datagram = Vec::from_iter((0..size).map(|at| at as u8));
        for (from, to) in [(near, far), (far, near)] {
            from.send(&datagram).unwrap();
            assert_eq!(within("a datagram", to.receive()).await.unwrap(), datagram);
        }
    }
}

#[tokio::test]
async fn datagrams_cross_a_tcp_link_whole_and_one_too_large_is_refused() {
    let (first, second) = pair().await;
    let (near, far) = channel(&second, &first).await;
    assert_eq!((near.peer(), far.peer()), (first.id(), second.id()));
    carries_every_size(&near, &far).await;
    let outcome = near.send(&vec![0; LARGEST_DATAGRAM + 1]);
    assert!(
        matches!(outcome, Err(Error::DatagramTooLarge)),
        "{outcome:?}"
    );
    drop(near);
    within("the end of the channel", far.receive())
        .await
        .unwrap_err();
}

#[tokio::test]
async fn datagrams_cross_a_forwarder_between_quic_links() {
    let on_quic = |id: u64| {
        Node::builder()
            .id(id)
            .listen([ANY_QUIC_PORT.parse().unwrap()])
            .shortcuts(0)
    };
    let middle = on_quic(2)
        .prediction("7".parse().unwrap())
        .start()
        .await
        .unwrap();
    let (left, right) = (
        join(on_quic(1), &middle).await,
        join(on_quic(3), &middle).await,
    );
    assert_eq!(
        left.trace(right.id(), PATIENCE).await.unwrap().path.len(),
        3
    );
    let (near, far) = channel(&left, &right).await;
    carries_every_size(&near, &far).await;
}

#[tokio::test]
async fn only_a_node_with_access_gets_a_channel() {
    let (first, second) = pair().await;
    let open = async || {
        second
            .open_datagrams(first.id(), "game", PATIENCE)
            .await
            .map(drop)
            .map_err(|it| it.kind())
    };
    let _streams = first.listen("game", Access::Everyone).unwrap();
    assert_eq!(open().await, Err(ErrorKind::Denied));
    let mut listener = first
        .listen_datagrams("game", Access::Only(vec![]))
        .unwrap();
    assert_eq!(open().await, Err(ErrorKind::Denied));
    first.set_datagram_access("game", Access::Only(vec![second.id()]));
    assert_eq!(tokio::join!(open(), listener.accept()).0, Ok(()));
}

#[tokio::test]
async fn an_address_leads_to_its_node_whether_the_id_is_assigned_or_derived() {
    let (derived, assigned) = pair_with(Node::builder().listen([ANY_PORT.parse().unwrap()])).await;
    let asker = join(node(9), &assigned).await;
    let prefix = asker.ip_prefix();
    for id in [derived.id(), assigned.id(), asker.id()] {
        assert_eq!(asker.locate(prefix.address_of(id), PATIENCE).await, Ok(id));
    }
    for nobody in [
        prefix.address_of("5".parse().unwrap()),
        "fd00::2".parse().unwrap(),
    ] {
        assert_eq!(
            asker.locate(nobody, PATIENCE).await,
            Err(Error::NoSuchAddress(nobody))
        );
    }
}
