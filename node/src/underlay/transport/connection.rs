//! What the transport hands over, and the parts that it is made of.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use futures::stream::BoxStream;
use futures::{AsyncRead, AsyncWrite};
use libp2p::{Multiaddr, PeerId};
use tokio::sync::OwnedSemaphorePermit;
use tokio_util::sync::DropGuard;

use crate::limits;
use crate::wire::Endpoint;

/// The name of a link, in multistream-select and in ALPN.
pub const LINK: &str = "/laslin/link/1.0.0";

/// Bytes in both directions: a stream of a multiplexer, or a whole connection.
pub trait Duplex: AsyncRead + AsyncWrite + Send + Unpin + 'static {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin + 'static> Duplex for S {}

/// The streams that the peer opens. Polling this drives the connection, and dropping it closes it.
pub type Streams = BoxStream<'static, Box<dyn Duplex>>;

/// A link stream on an authenticated connection. Dropping it closes the connection.
pub struct Connection {
    /// Carries the link's frames.
    pub stream: Box<dyn Duplex>,
    /// The key that the other end proved.
    pub key: PeerId,
    /// The other end of the socket.
    pub address: Multiaddr,
    /// An estimate of the round trip, from the handshake.
    pub round_trip: Duration,
    /// Bounds the bytes that the transport holds unsent. Past that, a write and its flush wait.
    pub unsent_limit: Box<dyn Fn(usize) + Send + Sync>,
    /// Ends the task that drives a multiplexed connection.
    _driver: Option<DropGuard>,
    _inbound: Option<OwnedSemaphorePermit>,
}

impl Connection {
    /// The other end of the socket, as an endpoint.
    pub fn endpoint(&self) -> Option<Endpoint> {
        Endpoint::from_multiaddr(&self.address)
    }

    /// The other end's IP address and port.
    pub fn peer(&self) -> Option<SocketAddr> {
        self.endpoint()?.socket()
    }

    /// Counts it against the limit on inbound connections until it is dropped.
    pub(super) fn counted(mut self, permit: OwnedSemaphorePermit) -> Self {
        self._inbound = Some(permit);
        self
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Connection({})", self.address)
    }
}

/// What a finished handshake tells about a connection.
pub struct Secured {
    pub key: PeerId,
    pub round_trip: Duration,
    pub unsent: UnsentLimit,
}

impl Secured {
    pub fn carrying(
        self,
        stream: Box<dyn Duplex>,
        address: Multiaddr,
        driver: Option<DropGuard>,
    ) -> Connection {
        Connection {
            stream,
            key: self.key,
            address,
            round_trip: self.round_trip,
            unsent_limit: Box::new(move |bytes| self.unsent.set(bytes)),
            _driver: driver,
            _inbound: None,
        }
    }
}

/// How a connection that we dialed carries its link.
pub enum Dialed {
    /// The whole connection is the link.
    Unmultiplexed(Box<dyn Duplex>),
    /// On a stream that we opened and have not yet named, beside those that the peer opens.
    Multiplexed(Box<dyn Duplex>, Streams),
}

/// How a connection that we accepted carries its link.
pub enum Accepted {
    /// The whole connection is the link.
    Unmultiplexed(Box<dyn Duplex>),
    /// On one of these streams, if the peer wants a link at all.
    Multiplexed(Streams),
}

/// The bound on unsent bytes. The writer applies it, so that whoever sets it holds no socket open.
#[derive(Clone)]
pub struct UnsentLimit(Arc<AtomicUsize>);

impl Default for UnsentLimit {
    fn default() -> Self {
        Self(Arc::new(limits::UNSENT_AT_FIRST.into()))
    }
}

impl UnsentLimit {
    pub fn get(&self) -> usize {
        self.0.load(Relaxed)
    }

    pub fn set(&self, bytes: usize) {
        let (least, most) = limits::UNSENT.into_inner();
        self.0.store(bytes.clamp(least, most), Relaxed);
    }
}
