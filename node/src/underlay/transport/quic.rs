//! QUIC connections, as libp2p specifies them.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use futures::{AsyncRead, AsyncWrite, StreamExt, TryFutureExt};
use libp2p::identity::Keypair;
use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use quinn::{ClientConfig, EndpointConfig, ServerConfig, TransportConfig};
use quinn_proto::HashedConnectionIdGenerator;
use rustls::pki_types::CertificateDer;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::connection::{Accepted, Dialed, Duplex, Secured, Streams, UnsentLimit};
use super::patience::Patience;
use super::udp::{Socket, Watch};
use crate::limits;
use crate::tasks::Tasks;
use crate::underlay::tls::{self, ResetKey, Tls};

/// Half the idle timeout of stock libp2p, which counts if it is the shorter one.
const KEEP_ALIVE: Duration = Duration::from_secs(5);

/// The datagrams that may wait for one connection, and for all, before it is accepted.
const EARLY_BYTES: (u64, u64) = (64 << 10, 4 << 20);

/// The settings of all of a node's QUIC ports.
pub struct Settings {
    endpoint: EndpointConfig,
    server: ServerConfig,
    client: ClientConfig,
    tasks: Tasks,
}

impl Settings {
    pub fn new(keypair: &Keypair, tls: Tls, tasks: Tasks) -> io::Result<Self> {
        // With these two keys the same in every run, a restarted node resets its old links at once.
        let secret = |purpose| keypair.derive_secret(purpose).unwrap_or_else(rand::random);
        let reset = ResetKey::new(&secret(&b"libp2p quic stateless reset key"[..]));
        let ids = secret(&b"laslin quic connection ids"[..]);
        let ids = u64::from_be_bytes(std::array::from_fn(|i| ids[i]));
        let mut endpoint = EndpointConfig::new(Arc::new(reset));
        endpoint
            .cid_generator(move || Box::new(HashedConnectionIdGenerator::from_key(ids)))
            .supported_versions(vec![1]);

        // quinn's defaults give Cubic, as Linux's do, and packets of 1,200 bytes until larger ones
        // are seen to pass, and again when those begin to vanish.
        let idle = limits::CONNECTION_IDLE.try_into();
        let mut transport = TransportConfig::default();
        transport
            .max_idle_timeout(Some(idle.map_err(io::Error::other)?))
            .keep_alive_interval(Some(KEEP_ALIVE))
            .max_concurrent_bidi_streams((limits::CONNECTION_STREAMS as u32).into())
            .max_concurrent_uni_streams(0u32.into())
            .datagram_receive_buffer_size(None)
            .allow_spin(false)
            .stream_receive_window(limits::QUIC_LINK_WINDOW.into())
            .receive_window(limits::QUIC_LINK_WINDOW.into());
        let transport = Arc::new(transport);

        let crypto = QuicServerConfig::try_from(tls.server).map_err(io::Error::other)?;
        let mut server = ServerConfig::with_crypto(Arc::new(crypto));
        server
            .transport_config(transport.clone())
            .migration(false)
            .max_incoming(limits::INBOUND_CONNECTIONS)
            .incoming_buffer_size(EARLY_BYTES.0)
            .incoming_buffer_size_total(EARLY_BYTES.1);
        let crypto = QuicClientConfig::try_from(tls.client).map_err(io::Error::other)?;
        let mut client = ClientConfig::new(Arc::new(crypto));
        client.transport_config(transport);
        Ok(Self {
            endpoint,
            server,
            client,
            tasks,
        })
    }

    /// A port on `socket`, which accepts connections only if it is `listening`.
    pub fn open(&self, socket: UdpSocket, listening: bool) -> io::Result<Arc<Port>> {
        let address = socket.local_addr()?;
        let socket = Arc::new(Socket::new(socket)?);
        let mut endpoint = quinn::Endpoint::new_with_abstract_socket(
            self.endpoint.clone(),
            listening.then(|| self.server.clone()),
            socket.clone(),
            Arc::new(self.tasks.clone()),
        )?;
        endpoint.set_default_client_config(self.client.clone());
        let (stop, errors) = (CancellationToken::new(), socket.clone());
        let reading = stop.clone().drop_guard();
        self.tasks.spawn(tracing::debug_span!("icmp"), async move {
            stop.run_until_cancelled(errors.read_errors()).await;
        });
        Ok(Arc::new(Port {
            address,
            endpoint,
            socket,
            _reading: reading,
        }))
    }
}

/// One UDP port. Its connections keep it open.
pub struct Port {
    pub address: SocketAddr,
    pub endpoint: quinn::Endpoint,
    socket: Arc<Socket>,
    _reading: DropGuard,
}

impl Port {
    pub fn send_filler(&self, peer: SocketAddr) {
        self.socket.send_filler(peer);
    }

    pub async fn dial(
        self: Arc<Self>,
        address: SocketAddr,
        patience: &mut Patience,
    ) -> io::Result<(Secured, Dialed)> {
        let watch = self.socket.watch(address);
        let handshake = async {
            let (connecting, _) = patience
                .first_answer(|| async {
                    let connecting = self.endpoint.connect(address, tls::NO_NAME);
                    let mut connecting = connecting.map_err(io::Error::other)?;
                    connecting.handshake_data().await?;
                    Ok(connecting)
                })
                .await?;
            patience.step(connecting.err_into()).await
        };
        let connection = watch.closed.run_until_cancelled(handshake).await;
        let connection = connection.ok_or(io::ErrorKind::ConnectionRefused)??;
        let halves = patience.step(connection.open_bi().err_into()).await?;
        let (secured, streams) = self.established(connection.clone(), watch)?;
        let link = Stream::boxed(halves, &connection, &secured.unsent);
        Ok((secured, Dialed::Multiplexed(link, streams)))
    }

    pub async fn accept(
        self: Arc<Self>,
        incoming: quinn::Incoming,
        patience: &mut Patience,
    ) -> io::Result<(Secured, Accepted)> {
        let watch = self.socket.watch(incoming.remote_address());
        let connection = patience.step(incoming.accept()?.err_into()).await?;
        let (secured, streams) = self.established(connection, watch)?;
        Ok((secured, Accepted::Multiplexed(streams)))
    }

    fn established(
        self: Arc<Self>,
        connection: quinn::Connection,
        watch: Arc<Watch>,
    ) -> io::Result<(Secured, Streams)> {
        let chain = connection.peer_identity().and_then(|it| it.downcast().ok());
        let key = chain.and_then(|chain: Box<Vec<CertificateDer<'_>>>| tls::peer_id(&chain));
        let secured = Secured {
            key: key.ok_or(io::ErrorKind::InvalidData)?,
            round_trip: connection.rtt(),
            unsent: UnsentLimit::default(),
        };
        let open = Open {
            connection,
            watch,
            unsent: secured.unsent.clone(),
            _port: self,
        };
        let streams = futures::stream::unfold(open, |open| async {
            let next = open.connection.accept_bi();
            let halves = open.watch.closed.run_until_cancelled(next).await?.ok()?;
            Some((Stream::boxed(halves, &open.connection, &open.unsent), open))
        });
        Ok((secured, streams.boxed()))
    }
}

/// A connection that is closed when this is dropped, whoever still has its streams.
struct Open {
    connection: quinn::Connection,
    watch: Arc<Watch>,
    unsent: UnsentLimit,
    _port: Arc<Port>,
}

impl Drop for Open {
    fn drop(&mut self) {
        self.connection.close(0u32.into(), b"");
    }
}

struct Stream {
    send: quinn::SendStream,
    receive: quinn::RecvStream,
    connection: quinn::Connection,
    unsent: UnsentLimit,
    lost_packets: u64,
    recovered_by: Instant,
}

impl Stream {
    fn boxed(
        (send, receive): (quinn::SendStream, quinn::RecvStream),
        connection: &quinn::Connection,
        unsent: &UnsentLimit,
    ) -> Box<dyn Duplex> {
        Box::new(Self {
            send,
            receive,
            connection: connection.clone(),
            unsent: unsent.clone(),
            lost_packets: 0,
            recovered_by: Instant::now(),
        })
    }

    /// quinn's send window counts all from the oldest byte that is not acknowledged. Besides what is
    /// unsent, that is one congestion window, or two while a lost packet is sent again.
    fn fit_send_window(&mut self) {
        let (path, now) = (self.connection.stats().path, Instant::now());
        if std::mem::replace(&mut self.lost_packets, path.lost_packets) != path.lost_packets {
            self.recovered_by = now + 2 * path.rtt;
        }
        let windows = if now < self.recovered_by { 2 } else { 1 };
        let in_flight = (windows * path.cwnd).min(limits::QUIC_LINK_WINDOW.into());
        self.connection
            .set_send_window(in_flight + self.unsent.get() as u64);
    }
}

impl AsyncRead for Stream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        self.receive.poll_read(cx, buffer).map_err(Into::into)
    }
}

impl AsyncWrite for Stream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.fit_send_window();
        let written = Pin::new(&mut self.send).poll_write(cx, bytes);
        written.map_err(Into::into)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_close(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        // This fails only if the stream is closed already.
        let _ = self.send.finish();
        Poll::Ready(Ok(()))
    }
}
