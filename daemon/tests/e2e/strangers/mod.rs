//! Peers that do not play by the rules. Each is a libp2p endpoint inside the test, on loopback.

mod abuse;
mod certificates;
mod forwarder;
mod proofs;

use std::sync::Arc;

use laslin_node::internal::link::framing::{read_frame, write_frame};
use laslin_node::internal::link::handshake::{Credentials, Role};
use laslin_node::internal::tls::Tls;
use laslin_node::internal::transport::{Approach, Connection, Transport};
use laslin_node::internal::wire::link::{Frame, Hello, Packet};
use laslin_node::internal::{Identity, Network, Tasks, enter};
use laslin_node::{Entry, Secret};
use laslin_overlay::{Height, Id, Message, Peer, View, host};

use crate::harness::{Daemon, expect, until, within};

struct Stranger {
    transport: Transport,
    credentials: Credentials,
}

impl Stranger {
    async fn new(network_key: Option<&str>) -> Self {
        let network_key = network_key.map(|key| Secret::parse(key).unwrap());
        Self::start(Identity::generate(), network_key, None).await
    }

    /// One that applies for a certificate in its first handshake.
    async fn invited(token: &str) -> Self {
        let entry = Entry::Join(Box::new(token.parse().unwrap()));
        let entered = enter(None, Some(&entry)).unwrap().unwrap();
        let (identity, tasks) = (
            entered.enrollment.identity.clone(),
            Tasks::new(tracing::Span::none()),
        );
        let (network, _) = Network::new(entered.enrollment, entered.roster, None, tasks);
        Self::start(
            identity,
            Some(network.authority().network_key()),
            Some(network),
        )
        .await
    }

    async fn start(
        identity: Identity,
        network_key: Option<Secret>,
        network: Option<Arc<Network>>,
    ) -> Self {
        let (keypair, key) = (identity.keypair(), identity.peer_id());
        let listen = ["/ip4/127.0.0.1/tcp/0", "/ip4/127.0.0.1/udp/0/quic-v1"]
            .map(|text| text.parse().unwrap());
        let tasks = Tasks::new(tracing::Span::none());
        let started = Transport::start(
            &keypair,
            Tls::new(&keypair).unwrap(),
            &listen,
            Arc::default(),
            &tasks,
        );
        Self {
            transport: started.await.unwrap().0,
            credentials: Credentials {
                key,
                network_key,
                network,
            },
        }
    }

    /// A link stream on which nothing has been said.
    async fn connect(&self, daemon: &Daemon) -> Connection {
        within(
            "a connection",
            self.transport
                .dial(&[daemon.address.parse().unwrap()], Approach::InTurn),
        )
        .await
        .unwrap()
    }

    /// A link after the hellos.
    async fn link(&self, daemon: &Daemon, peer: Peer) -> Connection {
        let mut connection = self.connect(daemon).await;
        let hello = Hello {
            peer,
            contacts: Vec::new(),
            role: None,
            room: None,
            resumes: true,
            observed: None,
        };
        within(
            "a hello",
            self.credentials
                .shake_hands(&mut connection, Role::Dialer, hello),
        )
        .await
        .unwrap();
        connection
    }

    /// A link on which it has asked to be a neighbor.
    async fn befriend(&self, daemon: &Daemon, peer: Peer) -> Connection {
        let mut connection = self.link(daemon, peer.clone()).await;
        write_frame(&mut connection.stream, view(&peer, []))
            .await
            .unwrap();
        connection
    }
}

/// A node that cannot be dialed.
fn peer(id: u64, prediction: u32) -> Peer {
    Peer {
        id: Id::assigned(id),
        height: Height::new(prediction, 1),
        run: rand::random(),
        addresses: [].into(),
    }
}

fn view(me: &Peer, neighbors: impl IntoIterator<Item = Peer>) -> Frame {
    let neighbors = neighbors.into_iter().collect();
    Frame::Control(host::Message::Overlay(Message::View(View {
        height: me.height,
        addresses: [].into(),
        wanted: true,
        neighbors,
    })))
}

/// Everything that the daemon says until it closes the link.
async fn until_closed(connection: &mut Connection) -> Vec<Frame> {
    let mut frames = Vec::new();
    within("the daemon to close the link", async {
        while let Ok(frame) = read_frame(&mut connection.stream, usize::MAX, |_| ()).await {
            frames.push(frame);
        }
    })
    .await;
    frames
}

/// Waits until the daemon has counted at least `count` peers for `reason`.
async fn rejected(daemon: &Daemon, reason: &str, count: u32) {
    let name = format!("laslin_peers_rejected_total{{reason=\"{reason}\"}}");
    until(&name, async || {
        let counted = daemon.metric(&name).await;
        expect(counted >= count.into(), counted)
    })
    .await;
}
