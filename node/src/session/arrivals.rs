//! Where the router leaves what it has for this node's sessions.

use std::collections::{HashMap, VecDeque};
use std::io::IoSliceMut;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Waker};

use laslin_overlay::Id;
use parking_lot::Mutex;
use quinn::udp::RecvMeta;

use super::path::{Path, address_of};
use crate::limits;
use crate::metrics::Dropped;
use crate::routing::Delivery;
use crate::wire::link::Packet;

/// Memory that a packet takes besides its payload.
const OVERHEAD: usize = 256;

/// Packets for the QUIC endpoint, and news of the paths that sessions use.
#[derive(Default)]
pub struct Arrivals {
    queue: Mutex<Queue>,
    paths: Mutex<HashMap<Id, Weak<Path>>>,
}

#[derive(Default)]
struct Queue {
    packets: VecDeque<Packet>,
    bytes: usize,
    reader: Option<Waker>,
}

impl Arrivals {
    /// The callbacks that the router needs. `hear` is told the source and size of each packet.
    pub fn delivery(
        self: &Arc<Self>,
        hear: impl Fn(Id, usize) + Send + Sync + 'static,
    ) -> Delivery {
        let (packets, dead_ends) = (self.clone(), self.clone());
        Delivery {
            packet: Box::new(move |packet| {
                hear(packet.source, packet.payload.len());
                packets.deliver(packet)
            }),
            no_such_node: Box::new(move |node| dead_ends.no_such_node(node)),
        }
    }

    /// Queues a session packet for the endpoint.
    fn deliver(&self, packet: Packet) -> Result<(), Dropped> {
        let (size, stride) = (packet.payload.len(), packet.stride as usize);
        let datagrams = 1..=limits::DATAGRAMS_PER_PACKET;
        if !(1..=limits::DATAGRAM.into()).contains(&stride)
            || !datagrams.contains(&size.div_ceil(stride))
        {
            return Err(Dropped::Malformed);
        }
        if let Some(path) = self.known_path(packet.source) {
            path.hops.store(packet.hops, Relaxed);
        }
        let mut queue = self.queue.lock();
        if queue.bytes > limits::SESSION_BACKLOG {
            return Err(Dropped::QueueFull);
        }
        queue.bytes += size + OVERHEAD;
        queue.packets.push_back(packet);
        if let Some(reader) = queue.reader.take() {
            reader.wake();
        }
        Ok(())
    }

    /// Wakes whoever waits on the path to `node`, which the overlay says is not there.
    fn no_such_node(&self, node: Id) {
        if let Some(path) = self.known_path(node) {
            path.dead_end.notify_waiters();
        }
    }

    /// The path to `node`, which is watched for as long as the caller keeps it.
    pub(super) fn path(&self, node: Id) -> Arc<Path> {
        self.known_path(node).unwrap_or_else(|| {
            let path = Arc::new(Path::default());
            let mut paths = self.paths.lock();
            if paths.len() == paths.capacity() {
                paths.retain(|_, path| path.strong_count() > 0);
            }
            paths.insert(node, Arc::downgrade(&path));
            path
        })
    }

    fn known_path(&self, node: Id) -> Option<Arc<Path>> {
        self.paths.lock().get(&node)?.upgrade()
    }

    /// Copies the next packet to `buffer`. One at a time, so that the endpoint only ever touches the
    /// first of its 32 large buffers.
    pub(super) fn poll_next(
        &self,
        cx: &Context<'_>,
        buffer: &mut IoSliceMut<'_>,
    ) -> Poll<RecvMeta> {
        let mut queue = self.queue.lock();
        let Some(packet) = queue.packets.pop_front() else {
            queue.reader = Some(cx.waker().clone());
            return Poll::Pending;
        };
        let len = packet.payload.len();
        queue.bytes -= len + OVERHEAD;
        buffer[..len].copy_from_slice(&packet.payload);
        let (addr, stride) = (address_of(packet.source), packet.stride as usize);
        Poll::Ready(RecvMeta {
            addr,
            len,
            stride,
            ecn: None,
            dst_ip: None,
        })
    }
}
