//! TCP connections: TLS or Noise, then either one link or yamux.

use std::io;
use std::sync::Arc;

use futures::io::{BufReader, BufWriter};
use futures_rustls::{TlsAcceptor, TlsConnector, TlsStream};
use libp2p::core::muxing::StreamMuxerBox;
use libp2p::core::transport::Boxed;
use libp2p::core::transport::timeout::TransportTimeout;
use libp2p::core::upgrade::{InboundConnectionUpgrade, OutboundConnectionUpgrade, Version};
use libp2p::core::{ConnectedPoint, Transport};
use libp2p::identity::Keypair;
use libp2p::{PeerId, noise, tcp, yamux};
use multistream_select::{Negotiated, dialer_select_proto, listener_select_proto};
use rustls::pki_types::ServerName;

use super::behaviour::PROTOCOL;
use super::unmultiplexed::{Duplex, Handover};
use crate::limits;
use crate::underlay::tls::{self, Tls};

const TLS: &str = "/tls/1.0.0";
const NOISE: &str = "/noise";
const YAMUX: &str = "/yamux/1.0.0";

/// TLS reads 4 KiB at a time; this makes one system call of many records.
const SOCKET_BUFFER: usize = 128 << 10;

/// The TCP half of the daemon's transport.
pub fn transport(
    keypair: &Keypair,
    tls: &Tls,
    handover: Handover,
) -> io::Result<Boxed<(PeerId, StreamMuxerBox)>> {
    let upgrade = Arc::new(Upgrade {
        tls: tls.preferring(PROTOCOL.as_ref()),
        noise: noise::Config::new(keypair).map_err(io::Error::other)?,
        handover,
    });
    let tcp = tcp::tokio::Transport::new(tcp::Config::default().nodelay(true));
    let upgraded = tcp.and_then(move |socket, point| upgrade.run(socket, point));
    Ok(TransportTimeout::new(upgraded, limits::DIAL_TIMEOUT).boxed())
}

/// Both options only improve a connection, so a kernel that lacks one is no error.
#[cfg(target_os = "linux")]
fn tune(socket: &tokio::net::TcpStream) {
    let socket = socket2::SockRef::from(socket);
    // What cannot be sent yet waits in the link's fair queue, not in the kernel's single one.
    let _ = socket.set_tcp_notsent_lowat(2 * SOCKET_BUFFER as u32);
    // Closing a connection flushes it first, which a frozen peer would hold up for ever.
    let _ = socket.set_tcp_user_timeout(Some(4 * limits::LINK_TIMEOUT));
}

#[cfg(not(target_os = "linux"))]
fn tune(_: &tokio::net::TcpStream) {}

/// libp2p's own upgrade always negotiates a multiplexer, which costs two round trips and, for every
/// byte, three copies. This one does so only if TLS has not already agreed on a link.
struct Upgrade {
    tls: Tls,
    noise: noise::Config,
    handover: Handover,
}

impl Upgrade {
    async fn run(
        self: Arc<Self>,
        socket: tcp::tokio::TcpStream,
        point: ConnectedPoint,
    ) -> io::Result<(PeerId, StreamMuxerBox)> {
        tune(&socket.0);
        let dialer = point.is_dialer();
        let socket = BufReader::with_capacity(SOCKET_BUFFER, socket);
        let (security, socket) = negotiate(socket, &[TLS, NOISE], dialer).await?;
        if security == NOISE {
            let handshake = match self.noise.clone() {
                noise if dialer => noise.upgrade_outbound(socket, NOISE),
                noise => noise.upgrade_inbound(socket, NOISE),
            };
            let (key, stream) = handshake.await.map_err(io::Error::other)?;
            return Ok((key, multiplex(Box::new(stream), dialer).await?));
        }
        let stream = self.secure(socket, dialer).await?;
        let state = stream.get_ref().1;
        let key = state.peer_certificates().and_then(tls::peer_id);
        let key = key.ok_or(io::ErrorKind::InvalidData)?;
        if state.alpn_protocol() == Some(PROTOCOL.as_ref().as_bytes()) {
            let address = point.get_remote_address();
            return Ok((key, self.handover.offer(key, address, Box::new(stream))));
        }
        Ok((key, multiplex(Box::new(stream), dialer).await?))
    }

    async fn secure<S: Duplex>(&self, socket: S, dialer: bool) -> io::Result<TlsStream<S>> {
        // With room for a whole frame, its records leave in one system call.
        let room = Some(limits::LINK_FRAME);
        Ok(if dialer {
            let name = ServerName::try_from(tls::NO_NAME).map_err(io::Error::other)?;
            TlsConnector::from(self.tls.client.clone())
                .connect_with(name, socket, |tls| tls.set_buffer_limit(room))
                .await?
                .into()
        } else {
            TlsAcceptor::from(self.tls.server.clone())
                .accept_with(socket, |tls| tls.set_buffer_limit(room))
                .await?
                .into()
        })
    }
}

/// Agrees on the first of `protocols` that both ends speak.
async fn negotiate<S: Duplex>(
    stream: S,
    protocols: &'static [&'static str],
    dialer: bool,
) -> io::Result<(&'static str, Negotiated<S>)> {
    let protocols = protocols.to_vec();
    Ok(if dialer {
        dialer_select_proto(stream, protocols, Version::V1).await?
    } else {
        listener_select_proto(stream, protocols).await?
    })
}

async fn multiplex(stream: Box<dyn Duplex>, dialer: bool) -> io::Result<StreamMuxerBox> {
    // yamux writes each header apart from its body.
    let stream = BufWriter::with_capacity(SOCKET_BUFFER, stream);
    let (_, stream) = negotiate(stream, &[YAMUX], dialer).await?;
    let mut config = yamux::Config::default();
    config.set_max_num_streams(limits::CONNECTION_STREAMS);
    Ok(StreamMuxerBox::new(if dialer {
        config.upgrade_outbound(stream, YAMUX).await?
    } else {
        config.upgrade_inbound(stream, YAMUX).await?
    }))
}
