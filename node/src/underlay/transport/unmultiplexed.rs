//! Connections that are one link as a whole, with no multiplexer.
//!
//! The swarm knows only multiplexed connections. So it gets one that never has a stream, by which it
//! counts and limits these like any other, and the real stream goes around it to the behaviour.

use std::io;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};

use futures::{AsyncRead, AsyncWrite};
use libp2p::core::muxing::{StreamMuxer, StreamMuxerBox, StreamMuxerEvent};
use libp2p::{Multiaddr, PeerId};
use parking_lot::Mutex;

/// Bytes in both directions: a stream of a multiplexer, or a whole connection.
pub trait Duplex: AsyncRead + AsyncWrite + Send + Unpin + 'static {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin + 'static> Duplex for S {}

type Slot = Mutex<Option<Box<dyn Duplex>>>;

/// Streams on their way from the transport to the behaviour.
#[derive(Clone, Default)]
pub struct Handover(Arc<Mutex<Vec<Offer>>>);

struct Offer {
    key: PeerId,
    address: Multiaddr,
    /// Weak, so that a connection which the swarm refuses takes its stream with it.
    slot: Weak<Slot>,
}

impl Handover {
    /// Keeps `stream` for [`Self::take`], and returns what stands for it in the swarm.
    pub fn offer(
        &self,
        key: PeerId,
        address: &Multiaddr,
        stream: Box<dyn Duplex>,
    ) -> StreamMuxerBox {
        let owner = Arc::new(Mutex::new(Some(stream)));
        let (address, slot) = (address.clone(), Arc::downgrade(&owner));
        let mut offers = self.0.lock();
        offers.retain(|offer| offer.slot.strong_count() > 0);
        offers.push(Offer { key, address, slot });
        StreamMuxerBox::new(NoStreams { _owner: owner })
    }

    /// The stream of a connection that has just been established, unless that is multiplexed.
    pub fn take(&self, key: PeerId, address: &Multiaddr) -> Option<Box<dyn Duplex>> {
        let mut offers = self.0.lock();
        let mut matching =
            offers.extract_if(.., |offer| offer.key == key && offer.address == *address);
        matching.find_map(|offer| offer.slot.upgrade()?.lock().take())
    }
}

struct NoStreams {
    _owner: Arc<Slot>,
}

impl StreamMuxer for NoStreams {
    type Substream = Box<dyn Duplex>;
    type Error = io::Error;

    fn poll_inbound(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<Self::Substream>> {
        Poll::Pending
    }

    fn poll_outbound(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<Self::Substream>> {
        Poll::Pending
    }

    fn poll_close(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<StreamMuxerEvent>> {
        Poll::Pending
    }
}
