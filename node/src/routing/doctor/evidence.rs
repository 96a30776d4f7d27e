//! The tests. They dial only the node's own settings and members that it knows, and make no link.

use std::net::SocketAddr;

use futures::future::join_all;
use laslin_overlay::{Id, Peer};
use tokio::time::timeout;

use crate::limits;
use crate::routing::connect::{Connector, NO_ANSWER};
use crate::routing::mapping;
use crate::routing::outside::Sighting;
use crate::routing::snapshot::Snapshot;
use crate::underlay::transport::Approach;
use crate::wire::Endpoint;

/// Members asked over UDP. Two that answer are enough to tell the kinds of NAT apart.
const MEMBERS_ASKED: usize = 4;

/// The addresses that the operator gave.
#[derive(Clone)]
pub struct Setup {
    pub bootstrap: Vec<Endpoint>,
    pub advertise: Vec<Endpoint>,
}

/// What a dial found.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Found {
    ThisNode,
    Node(Id),
    Nothing(String),
}

/// The outcome of every test.
pub struct Evidence {
    pub node: Snapshot,
    pub problem: Option<String>,
    pub listeners: Vec<Endpoint>,
    pub sighting: Option<Sighting>,
    pub bootstrap: Vec<(Endpoint, Found)>,
    pub advertised: Vec<(Endpoint, Found)>,
    /// For each member that was asked over UDP, what it saw and where it answered.
    pub udp: Vec<Option<(Sighting, SocketAddr)>>,
}

/// Runs all the tests at once.
pub async fn gather(connector: &Connector, setup: &Setup, node: Snapshot) -> Evidence {
    let find = async |endpoint: &Endpoint| {
        let visit = connector.visit(std::slice::from_ref(endpoint), Approach::Unsolicited);
        let found = match timeout(limits::DOCTOR_TIMEOUT, visit).await {
            Ok(Ok((connection, _))) if connection.key == connector.credentials.key => {
                Found::ThisNode
            }
            Ok(Ok((_, hello))) => Found::Node(hello.peer.id),
            Ok(Err(reason)) => Found::Nothing(reason),
            Err(_) => Found::Nothing(NO_ANSWER.into()),
        };
        (endpoint.clone(), found)
    };
    let ask = async |member: &Peer| {
        let answer = timeout(limits::DOCTOR_TIMEOUT, mapping::ask(connector, member)).await;
        answer.ok()?.ok()
    };
    // Only a member that is linked is known to be alive, so that its silence says something of UDP.
    let members = node.neighbors.iter().map(|(_, peer)| peer);
    let has_quic = |peer: &&Peer| {
        Endpoint::from_addresses(&peer.addresses)
            .iter()
            .any(Endpoint::is_quic)
    };
    let (bootstrap, advertised, udp) = tokio::join!(
        join_all(setup.bootstrap.iter().map(&find)),
        join_all(setup.advertise.iter().map(&find)),
        join_all(members.filter(has_quic).take(MEMBERS_ASKED).map(ask)),
    );
    Evidence {
        problem: connector.links.journal.problem(),
        listeners: connector.transport.bound.to_vec(),
        sighting: *connector.outside.sighting.borrow(),
        node,
        bootstrap,
        advertised,
        udp,
    }
}
