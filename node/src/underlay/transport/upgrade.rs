//! The handshake on a TCP connection: TLS or Noise, then either one link or yamux.
//!
//! libp2p's own upgrade always negotiates a multiplexer, which costs two round trips and, for every
//! byte, three copies. This one does so only if TLS has not already agreed on a link.

use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use futures::io::BufWriter;
use futures::{StreamExt, TryFutureExt};
use futures_rustls::{LazyConfigAcceptor, TlsConnector};
use libp2p::core::muxing::{StreamMuxerBox, StreamMuxerExt};
use libp2p::core::upgrade::{InboundConnectionUpgrade, OutboundConnectionUpgrade};
use libp2p::identity::Keypair;
use libp2p::{PeerId, noise, yamux};
use multistream_select::{Version, dialer_select_proto, listener_select_proto};
use rustls::CommonState;
use rustls::pki_types::ServerName;
use tokio::net::TcpStream;

use super::connection::{Accepted, Dialed, Duplex, LINK, Secured, Streams, UnsentLimit};
use super::patience::Patience;
use super::proposal::propose;
use super::tcp::{self, Socket};
use crate::limits;
use crate::underlay::tls::{self, Tls};

const TLS: &str = "/tls/1.0.0";
const NOISE: &str = "/noise";
const YAMUX: &str = "/yamux/1.0.0";

/// yamux writes each header apart from its body, and this joins them.
const YAMUX_BUFFER: usize = 128 << 10;

/// With room for a whole frame, its records leave in one system call.
const TLS_BUFFER: Option<usize> = Some(limits::LINK_FRAME);

/// From this round trip on, a dial starts TLS without asking first. That saves a round trip, at the
/// price of a second connection to a peer that has only Noise.
const FAR: Duration = Duration::from_millis(50);

/// An encrypted connection.
struct Encrypted {
    key: PeerId,
    stream: Box<dyn Duplex>,
    /// Whether TLS has agreed that it is one link as a whole.
    is_link: bool,
}

pub struct Upgrade {
    tls: Tls,
    noise: noise::Config,
    far: Duration,
}

impl Upgrade {
    pub fn new(keypair: &Keypair, tls: &Tls) -> io::Result<Self> {
        Ok(Self {
            tls: tls.preferring(LINK),
            noise: noise::Config::new(keypair).map_err(io::Error::other)?,
            far: FAR,
        })
    }

    /// `wide` is as for [`tcp::connect`].
    pub async fn dial(
        &self,
        address: SocketAddr,
        wide: bool,
        patience: &mut Patience,
    ) -> io::Result<(Secured, Dialed)> {
        use io::ErrorKind::{BrokenPipe, ConnectionReset, Unsupported};
        let connect = || tcp::connect(address, wide);
        let (socket, round_trip) = patience.first_answer(connect).await?;
        let unsent = UnsentLimit::default();
        let socket = Socket::new(socket, unsent.clone());
        let encrypted = if round_trip < self.far {
            self.ask_first(socket, patience).await?
        } else {
            let hopeful = propose(socket, TLS).and_then(|socket| self.tls_client(socket));
            match patience.step(hopeful).await {
                Err(error)
                    if matches!(error.kind(), Unsupported | BrokenPipe | ConnectionReset) =>
                {
                    let socket = Socket::new(patience.step(connect()).await?, unsent.clone());
                    self.ask_first(socket, patience).await?
                }
                outcome => outcome?,
            }
        };
        let secured = Secured {
            key: encrypted.key,
            round_trip,
            unsent,
        };
        if encrypted.is_link {
            return Ok((secured, Dialed::Unmultiplexed(encrypted.stream)));
        }
        let mut muxer = patience.step(multiplex(encrypted.stream, true)).await?;
        let link = patience
            .step(poll_fn(|cx| muxer.poll_outbound_unpin(cx)))
            .await?;
        Ok((secured, Dialed::Multiplexed(Box::new(link), opened(muxer))))
    }

    pub async fn accept(
        &self,
        socket: TcpStream,
        patience: &mut Patience,
    ) -> io::Result<(Secured, Accepted)> {
        let unsent = UnsentLimit::default();
        let offer = listener_select_proto(Socket::new(socket, unsent.clone()), [TLS, NOISE]);
        let (security, socket) = patience.step(offer.err_into()).await?;
        let (encrypted, round_trip) = if security == NOISE {
            let handshake = self.noise.clone().upgrade_inbound(socket, NOISE);
            let (noise, took) = patience.timed(handshake.map_err(io::Error::other)).await?;
            (after_noise(noise), took / 2)
        } else {
            let hello = LazyConfigAcceptor::new(Default::default(), socket);
            let rest =
                patience
                    .step(hello)
                    .await?
                    .into_stream_with(self.tls.server.clone(), |tls| {
                        tls.set_buffer_limit(TLS_BUFFER);
                    });
            let (stream, took) = patience.timed(rest).await?;
            (after_tls(stream, |stream| stream.get_ref().1)?, took)
        };
        let secured = Secured {
            key: encrypted.key,
            round_trip,
            unsent,
        };
        if encrypted.is_link {
            return Ok((secured, Accepted::Unmultiplexed(encrypted.stream)));
        }
        let muxer = patience.step(multiplex(encrypted.stream, false)).await?;
        Ok((secured, Accepted::Multiplexed(opened(muxer))))
    }

    /// Agrees on TLS or Noise, and then shakes hands.
    async fn ask_first(
        &self,
        socket: impl Duplex,
        patience: &mut Patience,
    ) -> io::Result<Encrypted> {
        let offer = dialer_select_proto(socket, [TLS, NOISE], Version::V1);
        let (security, socket) = patience.step(offer.err_into()).await?;
        if security == TLS {
            return patience.step(self.tls_client(socket)).await;
        }
        let handshake = self.noise.clone().upgrade_outbound(socket, NOISE);
        let noise = patience.step(handshake.map_err(io::Error::other)).await?;
        Ok(after_noise(noise))
    }

    async fn tls_client(&self, socket: impl Duplex) -> io::Result<Encrypted> {
        let name = ServerName::try_from(tls::NO_NAME).map_err(io::Error::other)?;
        let stream = TlsConnector::from(self.tls.client.clone())
            .connect_with(name, socket, |tls| tls.set_buffer_limit(TLS_BUFFER))
            .await?;
        after_tls(stream, |stream| stream.get_ref().1)
    }
}

fn after_tls<S: Duplex>(stream: S, state: fn(&S) -> &CommonState) -> io::Result<Encrypted> {
    let state = state(&stream);
    let key = state.peer_certificates().and_then(tls::peer_id);
    Ok(Encrypted {
        key: key.ok_or(io::ErrorKind::InvalidData)?,
        is_link: state.alpn_protocol() == Some(LINK.as_bytes()),
        stream: Box::new(stream),
    })
}

fn after_noise((key, stream): (PeerId, impl Duplex)) -> Encrypted {
    Encrypted {
        key,
        stream: Box::new(stream),
        is_link: false,
    }
}

async fn multiplex(stream: Box<dyn Duplex>, dialer: bool) -> io::Result<StreamMuxerBox> {
    let stream = BufWriter::with_capacity(YAMUX_BUFFER, stream);
    let mut config = yamux::Config::default();
    config.set_max_num_streams(limits::CONNECTION_STREAMS);
    Ok(StreamMuxerBox::new(if dialer {
        let (_, stream) = dialer_select_proto(stream, [YAMUX], Version::V1).await?;
        config.upgrade_outbound(stream, YAMUX).await?
    } else {
        let (_, stream) = listener_select_proto(stream, [YAMUX]).await?;
        config.upgrade_inbound(stream, YAMUX).await?
    }))
}

fn opened(mut muxer: StreamMuxerBox) -> Streams {
    futures::stream::poll_fn(move |cx| {
        let stream = muxer.poll_inbound_unpin(cx);
        stream.map(|stream| Some(Box::new(stream.ok()?) as Box<dyn Duplex>))
    })
    .boxed()
}

#[cfg(test)]
mod tests {
    use libp2p::core::transport::{ListenerId, Transport};

    use super::*;
    use crate::wire::Endpoint;

    #[tokio::test]
    async fn a_dial_that_starts_tls_at_once_reaches_stock_peers_with_tls_or_noise() {
        let (ours, theirs) = (Keypair::generate_ed25519(), Keypair::generate_ed25519());
        let mut upgrade = Upgrade::new(&ours, &Tls::new(&ours).unwrap()).unwrap();
        upgrade.far = Duration::ZERO;
        let tcp =
            || libp2p::tcp::tokio::Transport::default().upgrade(libp2p::core::upgrade::Version::V1);
        let tls = tcp().authenticate(libp2p::tls::Config::new(&theirs).unwrap());
        let noise = tcp().authenticate(noise::Config::new(&theirs).unwrap());
        for (mut stock, connections) in [
            (tls.multiplex(yamux::Config::default()).boxed(), 1),
            (noise.multiplex(yamux::Config::default()).boxed(), 2),
        ] {
            let any_port = "/ip4/127.0.0.1/tcp/0".parse().unwrap();
            stock.listen_on(ListenerId::next(), any_port).unwrap();
            let address = stock.select_next_some().await.into_new_address().unwrap();
            let address = Endpoint::from_multiaddr(&address).unwrap().socket();
            let accept = stock.take(connections);
            let accept = accept.then(|event| event.into_incoming().unwrap().0);
            let mut patience = Patience::new(limits::SLOWEST_FIRST_ANSWER);
            let dial = upgrade.dial(address.unwrap(), true, &mut patience);
            let both = futures::future::join(dial, accept.collect::<Vec<_>>());
            let (dialed, _) = tokio::time::timeout(limits::HANDSHAKE_TIMEOUT, both)
                .await
                .unwrap();
            assert_eq!(dialed.unwrap().0.key, theirs.public().to_peer_id());
        }
    }
}
