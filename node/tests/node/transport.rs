//! The transport alone, over TCP and QUIC on loopback.

use std::time::{Duration, Instant};

use futures::{AsyncReadExt, AsyncWriteExt};
use laslin_node::internal::tls::Tls;
use laslin_node::internal::transport::Approach::InTurn;
use laslin_node::internal::transport::{Connection, Transport};
use laslin_node::internal::{Identity, Tasks};
use laslin_node::{Endpoint, limits};
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::sync::mpsc;

use crate::harness::{ANY_PORT, within};

const QUIC: &str = "/ip4/127.0.0.1/udp/0/quic-v1";

struct Host {
    transport: Transport,
    inbound: mpsc::Receiver<Connection>,
    tasks: Tasks,
    identity: Identity,
}

impl Host {
    async fn new(listen: &str) -> Self {
        Self::with(Identity::generate(), listen.parse().unwrap()).await
    }

    async fn with(identity: Identity, listen: Endpoint) -> Self {
        let (key, tasks) = (identity.keypair(), Tasks::new(tracing::Span::none()));
        let (tls, listen) = (Tls::new(&key).unwrap(), [listen]);
        let started = Transport::start(&key, tls, &listen, Default::default(), &tasks);
        let (transport, inbound) = started.await.unwrap();
        Self {
            transport,
            inbound,
            tasks,
            identity,
        }
    }

    fn address(&self) -> Endpoint {
        self.transport.addresses.borrow()[0].clone()
    }

    /// Our end and theirs.
    async fn connect(&self, other: &mut Self) -> (Connection, Connection) {
        let near = self
            .transport
            .dial(&[other.address()], InTurn)
            .await
            .unwrap();
        (near, within("a link", other.inbound.recv()).await.unwrap())
    }

    /// Ends its tasks and closes its sockets without a word, as a killed process does.
    async fn kill(self) -> Identity {
        self.tasks.shut_down().await;
        self.identity
    }
}

fn tcp(listener: &TcpListener) -> Endpoint {
    let port = listener.local_addr().unwrap().port();
    format!("/ip4/127.0.0.1/tcp/{port}").parse().unwrap()
}

/// Writes until the connection fails, which must be long before any timeout.
async fn notices_the_end(mut connection: Connection) {
    within("the end of the connection", async {
        while connection.stream.write_all(b"beat").await.is_ok()
            && connection.stream.flush().await.is_ok()
        {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    })
    .await;
}

#[tokio::test]
async fn a_killed_peer_is_noticed_and_its_port_refuses_at_once() {
    for listen in [ANY_PORT, QUIC, "/ip6/::1/udp/0/quic-v1"] {
        let (near, mut far) = (Host::new(listen).await, Host::new(listen).await);
        let (ours, theirs) = near.connect(&mut far).await;
        let address = far.address();
        far.kill().await;
        drop(theirs);
        notices_the_end(ours).await;
        let error = near.transport.dial(&[address], InTurn).await.unwrap_err();
        assert!(error.contains("refused"), "{listen}: {error}");
    }
}

#[tokio::test]
async fn a_restarted_peer_resets_its_quic_connections() {
    let (near, mut far) = (Host::new(QUIC).await, Host::new(QUIC).await);
    let (ours, theirs) = near.connect(&mut far).await;
    let address = far.address();
    let identity = far.kill().await;
    drop(theirs);
    let _restarted = Host::with(identity, address).await;
    notices_the_end(ours).await;
}

#[tokio::test]
async fn a_silent_host_is_given_up_after_the_first_wait() {
    let host = Host::new(ANY_PORT).await;
    let frozen = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let deaf = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let port = deaf.local_addr().unwrap().port();
    let deaf = format!("/ip4/127.0.0.1/udp/{port}/quic-v1");
    let (both, began) = ([tcp(&frozen), deaf.parse().unwrap()], Instant::now());
    let error = host.transport.dial(&both, InTurn).await.unwrap_err();
    assert_eq!(error, "it does not answer");
    assert!((limits::FIRST_ANSWER..4 * limits::FIRST_ANSWER).contains(&began.elapsed()));
}

#[tokio::test]
async fn our_own_key_is_the_last_resort() {
    for listen in [ANY_PORT, QUIC] {
        let (host, other) = (Host::new(listen).await, Host::new(listen).await);
        let both = [host.address(), other.address()];
        let answer = host.transport.dial(&both, InTurn).await.unwrap();
        assert_eq!(answer.key, other.identity.peer_id());
        drop(answer);
        other.kill().await;
        let answer = host.transport.dial(&both, InTurn).await.unwrap();
        assert_eq!(answer.key, host.identity.peer_id());
    }
}

#[tokio::test]
async fn a_crowd_of_silent_sockets_keeps_no_newcomer_out() {
    let (newcomer, mut host) = (Host::new(ANY_PORT).await, Host::new(ANY_PORT).await);
    let mut crowd = Vec::new();
    for _ in 0..limits::PENDING_CONNECTIONS + 10 {
        let socket = TcpStream::connect(host.address().socket().unwrap());
        crowd.push(socket.await.unwrap());
    }
    let (_, accepted) = newcomer.connect(&mut host).await;
    assert_eq!(accepted.key, newcomer.identity.peer_id());
    let oldest = crowd.remove(0).into_std().unwrap();
    assert_eq!(oldest.peek(&mut [0]).unwrap(), 0);
}

#[tokio::test]
async fn a_quic_dial_leaves_from_the_listening_port_or_else_from_a_new_one() {
    let mut far = Host::new(QUIC).await;
    for (listen, shared) in [(QUIC, true), ("/ip6/::1/udp/0/quic-v1", false)] {
        let near = Host::new(listen).await;
        let (_ours, theirs) = near.connect(&mut far).await;
        let seen: Endpoint = theirs.address.to_string().parse().unwrap();
        assert_eq!(seen == near.address(), shared);
    }
}

#[tokio::test]
async fn an_excluded_interface_carries_no_new_link() {
    let (near, far) = (Host::new(ANY_PORT).await, Host::new(ANY_PORT).await);
    near.transport.exclude_interface("lo");
    let error = near
        .transport
        .dial(&[far.address()], InTurn)
        .await
        .unwrap_err();
    assert!(error.contains("must not use"), "{error}");
    assert!(far.transport.dial(&[near.address()], InTurn).await.is_err());
}

#[tokio::test]
async fn writes_to_a_frozen_peer_wait_at_the_unsent_limit() {
    for listen in [ANY_PORT, QUIC] {
        let mut taken = Vec::new();
        for limit in [4_000, 1_000_000] {
            let (near, mut far) = (Host::new(listen).await, Host::new(listen).await);
            let (mut ours, mut theirs) = near.connect(&mut far).await;
            theirs.stream.write_all(b"!").await.unwrap();
            theirs.stream.flush().await.unwrap();
            ours.stream.read_exact(&mut [0]).await.unwrap();
            (ours.unsent_limit)(limit);
            // Nothing else runs on this thread meanwhile, so the peer reads nothing.
            let mut write = async || {
                ours.stream.write_all(&[0; 1000]).await?;
                ours.stream.flush().await
            };
            let mut bytes = 0;
            while let Some(written) =
                futures::FutureExt::now_or_never(tokio::task::unconstrained(write()))
            {
                written.unwrap();
                bytes += 1000;
                assert!(bytes < 10_000_000, "{listen}: no write waits");
            }
            taken.push(bytes);
            drop(ours);
            notices_the_end(theirs).await;
        }
        // The peer's kernel takes some bytes too, whatever the limit is.
        assert!(
            taken[0] < 200_000 && taken[1] > 500_000,
            "{listen}: {taken:?}"
        );
    }
}
