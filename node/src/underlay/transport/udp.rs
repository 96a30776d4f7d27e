//! A UDP socket for QUIC that hears when a peer's port is closed.
//!
//! A killed process resets its TCP connections. For UDP, its host answers our next packet with an
//! ICMP error, which quinn's own socket never sees.

use std::collections::{HashMap, VecDeque};
use std::io::{self, IoSliceMut};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, ready};

use nix::sys::socket::{
    ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, setsockopt, sockopt,
};
use parking_lot::Mutex;
use quinn::udp::{RecvMeta, Transmit, UdpSocketState};
use quinn::{AsyncUdpSocket, UdpPoller};
use tokio::io::Interest;
use tokio_util::sync::CancellationToken;

/// The kernel's buffers in each direction, as far as the host allows.
const SOCKET_BUFFER: usize = 2 << 20;

/// Connection ids remembered for one peer: a handshake uses two, and two dials may cross.
const RECENT_IDS: usize = 4;

/// The start of the connection id in a packet's header.
type ConnectionId = [u8; 8];

#[derive(Debug)]
pub struct Socket {
    io: tokio::net::UdpSocket,
    state: UdpSocketState,
    watched: Mutex<HashMap<(IpAddr, u16), Weak<Watch>>>,
}

/// A watch on one peer's port, which lasts until it is dropped.
#[derive(Debug, Default)]
pub struct Watch {
    /// An error counts only if it quotes one of these, so nobody off the path can forge one.
    recent_ids: Mutex<VecDeque<ConnectionId>>,
    /// Canceled once the port is known to be closed.
    pub closed: CancellationToken,
}

impl Socket {
    pub fn new(socket: std::net::UdpSocket) -> io::Result<Self> {
        let state = UdpSocketState::new((&socket).into())?;
        // Each option only improves a connection, so a kernel that lacks one is no error.
        let _ = state.set_recv_buffer_size((&socket).into(), SOCKET_BUFFER);
        let _ = state.set_send_buffer_size((&socket).into(), SOCKET_BUFFER);
        let _ = match socket.local_addr()? {
            SocketAddr::V4(_) => setsockopt(&socket, sockopt::Ipv4RecvErr, &true),
            SocketAddr::V6(_) => setsockopt(&socket, sockopt::Ipv6RecvErr, &true),
        };
        Ok(Self {
            io: tokio::net::UdpSocket::from_std(socket)?,
            state,
            watched: Mutex::default(),
        })
    }

    pub fn watch(&self, peer: SocketAddr) -> Arc<Watch> {
        let mut watched = self.watched.lock();
        watched.retain(|_, watch| watch.strong_count() > 0);
        let entry = watched.entry((peer.ip(), peer.port())).or_default();
        let watch = entry.upgrade().filter(|watch| !watch.closed.is_cancelled());
        let watch = watch.unwrap_or_default();
        *entry = Arc::downgrade(&watch);
        watch
    }

    /// Sends a datagram that is too short to be QUIC. It may be lost like any other.
    pub fn send_filler(&self, peer: SocketAddr) {
        let _ = socket2::SockRef::from(&self.io).send_to(&[0], &peer.into());
    }

    /// Reads the kernel's queue of errors, which would otherwise fill the receive buffer.
    pub async fn read_errors(&self) {
        let read = || self.read_error();
        while self.io.async_io(Interest::ERROR, read).await.is_ok() {}
    }

    fn read_error(&self) -> io::Result<()> {
        let (mut quoted, mut control) = ([0; 16], vec![0; 512]);
        let mut slices = [IoSliceMut::new(&mut quoted)];
        let (socket, flags) = (self.io.as_raw_fd(), MsgFlags::MSG_ERRQUEUE);
        let error = recvmsg::<SockaddrStorage>(socket, &mut slices, Some(&mut control), flags)?;
        let refused = error.cmsgs().into_iter().flatten().any(|message| {
            matches!(message, ControlMessageOwned::Ipv4RecvErr(error, _)
                | ControlMessageOwned::Ipv6RecvErr(error, _)
                if error.ee_errno == nix::libc::ECONNREFUSED as u32)
        });
        let peer = error.address.and_then(|address| {
            let v4 = address.as_sockaddr_in().map(|v4| SocketAddr::from(*v4));
            v4.or(address.as_sockaddr_in6().map(|v6| SocketAddr::from(*v6)))
        });
        if refused
            && let Some(watch) = peer.and_then(|peer| self.watch_on(peer))
            && connection_id(&quoted).is_some_and(|id| watch.recent_ids.lock().contains(&id))
        {
            watch.closed.cancel();
        }
        Ok(())
    }

    fn watch_on(&self, peer: SocketAddr) -> Option<Arc<Watch>> {
        let watched = self.watched.lock();
        watched.get(&(peer.ip(), peer.port()))?.upgrade()
    }
}

fn connection_id(packet: &[u8]) -> Option<ConnectionId> {
    let long_header = packet.first()? & 0x80 != 0;
    let start = if long_header { 6 } else { 1 };
    packet.get(start..)?.first_chunk().copied()
}

impl AsyncUdpSocket for Socket {
    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        Box::pin(AlwaysWritable)
    }

    fn try_send(&self, transmit: &Transmit) -> io::Result<()> {
        if let Some(watch) = self.watch_on(transmit.destination)
            && let Some(id) = connection_id(transmit.contents)
            && let mut recent = watch.recent_ids.lock()
            && !recent.contains(&id)
        {
            recent.truncate(RECENT_IDS - 1);
            recent.push_front(id);
        }
        // A send also fails to report an error about an earlier packet, perhaps to another peer.
        // What fails twice is lost like any other packet.
        let send = || self.state.try_send((&self.io).into(), transmit);
        let _ = send().or_else(|_| send());
        Ok(())
    }

    fn poll_recv(
        &self,
        cx: &mut Context,
        buffers: &mut [IoSliceMut<'_>],
        meta: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        loop {
            ready!(self.io.poll_recv_ready(cx))?;
            let receive = || self.state.recv((&self.io).into(), buffers, meta);
            if let Ok(count) = self.io.try_io(Interest::READABLE, receive) {
                return Poll::Ready(Ok(count));
            }
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.io.local_addr()
    }

    fn max_transmit_segments(&self) -> usize {
        self.state.max_gso_segments()
    }

    fn max_receive_segments(&self) -> usize {
        self.state.gro_segments()
    }

    fn may_fragment(&self) -> bool {
        self.state.may_fragment()
    }
}

/// A full send buffer drops packets, as a router's queue does. Waiting for room would spin, because
/// tokio calls a socket writable for ever once it has had an error.
#[derive(Debug)]
struct AlwaysWritable;

impl UdpPoller for AlwaysWritable {
    fn poll_writable(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
