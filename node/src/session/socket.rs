//! The overlay, presented as the UDP socket that quinn expects.

use std::fmt;
use std::io::{self, IoSliceMut};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use quinn::udp::{RecvMeta, Transmit};
use quinn::{AsyncUdpSocket, UdpPoller};

use super::arrivals::Arrivals;
use super::path::{address_of, id_at};
use crate::limits;
use crate::routing::Router;
use crate::wire::link::Packet;

pub struct OverlaySocket {
    router: Arc<Router>,
    arrivals: Arc<Arrivals>,
}

impl OverlaySocket {
    pub fn new(router: Arc<Router>, arrivals: Arc<Arrivals>) -> Self {
        Self { router, arrivals }
    }
}

impl AsyncUdpSocket for OverlaySocket {
    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        Box::pin(AlwaysWritable)
    }

    fn try_send(&self, transmit: &Transmit<'_>) -> io::Result<()> {
        let Some(node) = id_at(transmit.destination) else {
            return Ok(());
        };
        let contents = transmit.contents;
        let stride = transmit
            .segment_size
            .unwrap_or(usize::MAX)
            .min(contents.len());
        self.router.send(Packet::session(
            self.router.id,
            node,
            stride,
            Bytes::copy_from_slice(contents),
        ));
        Ok(())
    }

    fn poll_recv(
        &self,
        cx: &mut Context<'_>,
        buffers: &mut [IoSliceMut<'_>],
        meta: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        meta[0] = ready!(self.arrivals.poll_next(cx, &mut buffers[0]));
        Poll::Ready(Ok(1))
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        Ok(address_of(self.router.id))
    }

    fn max_transmit_segments(&self) -> usize {
        limits::DATAGRAMS_PER_PACKET
    }

    fn max_receive_segments(&self) -> usize {
        limits::DATAGRAMS_PER_PACKET
    }
}

impl fmt::Debug for OverlaySocket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "OverlaySocket({})", self.router.id)
    }
}

/// Like a real network, the overlay takes every packet and drops what it cannot carry.
#[derive(Debug)]
struct AlwaysWritable;

impl UdpPoller for AlwaysWritable {
    fn poll_writable(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
