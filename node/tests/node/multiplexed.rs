//! Links with a peer on libp2p's stock transport, which has yamux on every connection.

use std::future::poll_fn;
use std::pin::Pin;

use futures::StreamExt;
use laslin_node::internal::link::framing::{read_frame, write_frame};
use laslin_node::internal::wire::link::Frame;
use libp2p::core::muxing::{StreamMuxerBox, StreamMuxerExt, SubstreamBox};
use libp2p::core::transport::{Boxed, DialOpts, ListenerId, PortUse, Transport};
use libp2p::core::upgrade::Version;
use libp2p::identity::Keypair;
use libp2p::swarm::{NetworkBehaviour, SwarmEvent};
use libp2p::{Multiaddr, PeerId, SwarmBuilder, identify, noise, ping, tcp, tls, yamux};
use multistream_select::{Negotiated, dialer_select_proto, listener_select_proto};

use crate::harness::{ANY_PORT, node, within};

const LINK: [&str; 1] = ["/laslin/link/1.0.0"];

fn stock_transports() -> [Boxed<(PeerId, StreamMuxerBox)>; 2] {
    let key = Keypair::generate_ed25519();
    let tcp = || tcp::tokio::Transport::default().upgrade(Version::V1);
    let (tls, noise) = (tls::Config::new(&key), noise::Config::new(&key));
    let yamux = yamux::Config::default;
    [
        tcp().authenticate(tls.unwrap()).multiplex(yamux()).boxed(),
        tcp()
            .authenticate(noise.unwrap())
            .multiplex(yamux())
            .boxed(),
    ]
}

/// Runs the connection, and gives the streams that the node opens on it.
fn drive(mut muxer: StreamMuxerBox) -> tokio::sync::mpsc::Receiver<SubstreamBox> {
    let (opened, streams) = tokio::sync::mpsc::channel(8);
    tokio::spawn(async move {
        while let Ok(stream) = poll_fn(|cx| muxer.poll_inbound_unpin(cx)).await {
            let _ = opened.send(stream).await;
        }
    });
    streams
}

async fn next_frame(link: &mut Negotiated<SubstreamBox>) -> Frame {
    within("a frame", read_frame(link, usize::MAX, |_| ()))
        .await
        .unwrap()
}

#[tokio::test]
async fn a_stock_peer_dials_a_node_over_tls_or_noise() {
    let ours = node(1).start().await.unwrap();
    for mut transport in stock_transports() {
        let options = DialOpts {
            role: libp2p::core::Endpoint::Dialer,
            port_use: PortUse::New,
        };
        let dial = transport.dial(
            ours.status().addresses[0].to_string().parse().unwrap(),
            options,
        );
        let (_, mut muxer) = within("a connection", dial.unwrap()).await.unwrap();
        let stream = poll_fn(|cx| muxer.poll_outbound_unpin(cx)).await.unwrap();
        let _others = drive(muxer);
        let (_, mut link) = dialer_select_proto(stream, LINK, Version::V1)
            .await
            .unwrap();
        write_frame(&mut link, Frame::Proof("".into()))
            .await
            .unwrap();
        assert_eq!(next_frame(&mut link).await, Frame::Proof("".into()));
        let hello = next_frame(&mut link).await;
        assert!(matches!(hello, Frame::Hello(hello) if hello.peer.id == ours.id()));
    }
}

#[tokio::test]
async fn a_node_dials_a_stock_peer_over_tls_or_noise() {
    for mut transport in stock_transports() {
        let any_port = ANY_PORT.parse().unwrap();
        transport.listen_on(ListenerId::next(), any_port).unwrap();
        let mut events = Pin::new(&mut transport);
        let address = events.select_next_some().await.into_new_address().unwrap();
        let ours = node(1)
            .bootstrap([address.to_string().parse().unwrap()])
            .start()
            .await
            .unwrap();
        let incoming = within("a dial", events.select_next_some()).await;
        let (_, muxer) = incoming.into_incoming().unwrap().0.await.unwrap();
        let mut streams = drive(muxer);
        // The others are identify's and ping's.
        let mut link = loop {
            let stream = within("a stream", streams.recv()).await.unwrap();
            if let Ok((_, link)) = listener_select_proto(stream, LINK).await {
                break link;
            }
        };
        assert_eq!(next_frame(&mut link).await, Frame::Proof("".into()));
        write_frame(&mut link, Frame::Proof("".into()))
            .await
            .unwrap();
        let hello = next_frame(&mut link).await;
        assert!(matches!(hello, Frame::Hello(hello) if hello.peer.id == ours.id()));
    }
}

#[derive(NetworkBehaviour)]
struct Curious {
    identify: identify::Behaviour,
    ping: ping::Behaviour,
}

#[tokio::test]
async fn identify_and_ping_are_answered_over_tcp_and_quic() {
    for listen in [ANY_PORT, "/ip4/127.0.0.1/udp/0/quic-v1"] {
        let ours = laslin_node::Node::builder().listen([listen.parse().unwrap()]);
        let ours = ours.start().await.unwrap();
        let mut swarm = SwarmBuilder::with_new_identity()
            .with_tokio()
            .with_tcp(Default::default(), tls::Config::new, yamux::Config::default)
            .unwrap()
            .with_quic()
            .with_behaviour(|key| Curious {
                identify: identify::Behaviour::new(identify::Config::new("".into(), key.public())),
                ping: ping::Behaviour::default(),
            })
            .unwrap()
            .build();
        swarm.listen_on(listen.parse().unwrap()).unwrap();
        within("a listener", swarm.select_next_some()).await;
        let address: Multiaddr = ours.status().addresses[0].to_string().parse().unwrap();
        swarm.dial(address).unwrap();
        let (mut identified, mut pinged) = (false, false);
        while !(identified && pinged) {
            match within("an answer", swarm.select_next_some()).await {
                SwarmEvent::Behaviour(CuriousEvent::Ping(ping)) => pinged = ping.result.is_ok(),
                SwarmEvent::Behaviour(CuriousEvent::Identify(identify::Event::Received {
                    info,
                    ..
                })) => {
                    assert!(info.agent_version.starts_with("laslind/"));
                    assert_eq!(info.listen_addrs, []);
                    identified = true;
                }
                _ => {}
            }
        }
    }
}
