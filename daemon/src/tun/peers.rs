//! The way of packets between the device and the nodes at the other addresses.

use std::collections::HashMap;
use std::net::Ipv6Addr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use etherparse::Icmpv6Type;
use etherparse::icmpv6::DestUnreachableCode;
use laslin_node::limits::{DEFAULT_TIMEOUT, LARGEST_DATAGRAM};
use laslin_node::{Access, DatagramChannel, DatagramListener, Error, ErrorKind, Id, Node};
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::{Instant, interval_at};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::{Instrument, debug, debug_span, error, info};

use super::device::Device;
use super::offload;
use super::packet::Packet;
use crate::limits;
use crate::refusals::Refusals;

/// The service of datagrams that are IPv6 packets.
const SERVICE: &str = "ip";

/// A device that carries packets, until it is [closed](Self::close).
pub struct Tun(Arc<Shared>);

struct Shared {
    node: Node,
    device: Device,
    access: watch::Sender<Access>,
    table: Mutex<Table>,
    stop: CancellationToken,
    tasks: TaskTracker,
    refusals: Refusals,
}

struct Table {
    open: HashMap<Ipv6Addr, Arc<Peer>>,
    /// The packets for each address that has no channel yet, with the size of their segments.
    waiting: HashMap<Ipv6Addr, Vec<(Vec<u8>, usize)>>,
    /// The nodes that have had a channel. They need no lookup, so a scan cannot crowd them out.
    known: HashMap<Ipv6Addr, Id>,
    /// When the current second began, and the lookups in it.
    lookups: (Instant, u32),
}

struct Peer {
    channel: DatagramChannel,
    is_in_use: AtomicBool,
}

impl Tun {
    /// Starts to carry packets for the nodes that have `access`.
    pub fn start(node: Node, device: Device, access: Access) -> Result<Self, Error> {
        let listener = node.listen_datagrams(SERVICE, access.clone())?;
        info!(
            "the device {} has the address {}",
            device.name, device.address
        );
        let shared = Arc::new(Shared {
            node,
            device,
            access: watch::Sender::new(access),
            table: Mutex::new(Table {
                open: HashMap::new(),
                waiting: HashMap::new(),
                known: HashMap::new(),
                lookups: (Instant::now(), 0),
            }),
            stop: CancellationToken::new(),
            tasks: TaskTracker::new(),
            refusals: Refusals::new(),
        });
        shared.spawn(shared.clone().accept(listener));
        shared.spawn(shared.clone().read());
        Ok(Self(shared))
    }

    /// Changes who may exchange packets with this node, at once. False if that changes nothing.
    pub fn set_access(&self, access: Access) -> bool {
        self.0.node.set_datagram_access(SERVICE, access.clone());
        self.0.access.send_replace(access.clone()) != access
    }

    /// Returns once the device is closed.
    pub async fn close(self) {
        self.0.stop.cancel();
        self.0.tasks.close();
        self.0.tasks.wait().await;
    }
}

impl Shared {
    fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        let task = self.stop.child_token().run_until_cancelled_owned(task);
        self.tasks.spawn(task.instrument(debug_span!("tun")));
    }

    async fn accept(self: Arc<Self>, mut listener: DatagramListener) {
        while let Ok(channel) = listener.accept().await {
            self.spawn(self.clone().serve(channel));
        }
    }

    async fn read(self: Arc<Self>) {
        let mut buffer = vec![0; offload::LARGEST_READ];
        loop {
            let length = match self.device.read(&mut buffer).await {
                Ok(length) => length,
                Err(cause) => {
                    let name = &self.device.name;
                    return error!(
                        "the device {name} is gone: {cause}; restart laslind to make it anew"
                    );
                }
            };
            offload::unpack(&mut buffer[..length], |packet, segment| {
                self.route(packet, segment)
            });
            tokio::task::consume_budget().await;
        }
    }

    /// Sends a packet of this host's on its way.
    fn route(self: &Arc<Self>, packet: &Packet<'_>, segment: usize) {
        let (from, to) = (
            packet.header.source_addr(),
            packet.header.destination_addr(),
        );
        if to.is_multicast() {
            return;
        }
        if from != self.device.address {
            return self.bounce(packet, DestUnreachableCode::SourceAddressFailedPolicy);
        }
        let mut table = self.table.lock();
        if let Some(peer) = table.open.get(&to) {
            return self.send(peer, packet, segment);
        }
        if let Some(waiting) = table.waiting.get_mut(&to) {
            let bytes: usize = waiting.iter().map(|(packet, _)| packet.len()).sum();
            if bytes < limits::TUN_WAITING_BYTES {
                waiting.push((packet.bytes.to_vec(), segment));
            }
            return;
        }
        let Some(first) = self.node.ip_prefix().first_id(to) else {
            return self.bounce(packet, DestUnreachableCode::Address);
        };
        let named = || self.node.names().name_of(first).map(|_| first);
        let known = table.known.get(&to).copied().or_else(named);
        if known.is_some() || table.may_look_up() {
            table
                .waiting
                .insert(to, vec![(packet.bytes.to_vec(), segment)]);
            self.spawn(self.clone().connect(to, known));
        }
    }

    fn send(&self, peer: &Peer, packet: &Packet<'_>, segment: usize) {
        peer.is_in_use.store(true, Relaxed);
        let flow = packet.flow();
        let size = if segment > 0 {
            peer.channel.best_size()
        } else {
            0
        };
        offload::cut(packet, segment, size, |parts| {
            if peer.channel.send_in_flow(flow, parts).is_err() {
                let mtu = LARGEST_DATAGRAM as u32;
                self.report(packet, Icmpv6Type::PacketTooBig { mtu });
            }
        });
    }

    /// Opens a channel for the packets that wait for `address`, or tells their senders why not.
    async fn connect(self: Arc<Self>, address: Ipv6Addr, known: Option<Id>) {
        let open = async {
            let id = match known {
                Some(id) => id,
                None => self.node.locate(address, DEFAULT_TIMEOUT).await?,
            };
            if !self.access.borrow().admits(id) {
                self.refusals.record(format_args!(
                    "sent no packets to node {id}: --tun-allow does not name it"
                ));
                return Ok(None);
            }
            let open = self
                .node
                .open_datagrams(id, SERVICE, limits::TUN_CONNECT_TIMEOUT);
            open.await.map(Some)
        };
        let code = match Box::pin(open).await {
            Ok(Some(channel)) => return self.serve(channel).await,
            Ok(None) => DestUnreachableCode::Prohibited,
            Err::<_, Error>(error) if error.kind() == ErrorKind::Denied => {
                self.refusals
                    .record(format_args!("sent no packets to {address}: {error}"));
                DestUnreachableCode::Prohibited
            }
            Err(error) => {
                debug!("cannot reach {address}: {error}");
                DestUnreachableCode::Address
            }
        };
        let waiting = self
            .table
            .lock()
            .waiting
            .remove(&address)
            .unwrap_or_default();
        for packet in waiting.iter().filter_map(|(bytes, _)| Packet::parse(bytes)) {
            self.bounce(&packet, code);
        }
    }

    /// Uses `channel` until it ends, falls idle or loses its right.
    async fn serve(self: Arc<Self>, channel: DatagramChannel) {
        let id = channel.peer();
        let address = self.node.ip_prefix().address_of(id);
        let is_in_use = AtomicBool::new(true);
        let peer = Arc::new(Peer { channel, is_in_use });
        let waiting = self.table.lock().add(address, peer.clone());
        for (bytes, segment) in waiting {
            if let Some(packet) = Packet::parse(&bytes) {
                self.send(&peer, &packet, segment);
            }
        }
        let idle = async {
            let mut checks = interval_at(Instant::now() + limits::TUN_IDLE, limits::TUN_IDLE);
            while peer.is_in_use.swap(false, Relaxed) {
                checks.tick().await;
            }
        };
        let mut access = self.access.subscribe();
        tokio::select! {
            biased;
            _ = access.wait_for(|access| !access.admits(id)) => {}
            error = self.deliver(&peer, address) => debug!("the packets of node {id} ended: {error}"),
            () = idle => {}
        }
        let open = &mut self.table.lock().open;
        if open.get(&address).is_some_and(|it| Arc::ptr_eq(it, &peer)) {
            open.remove(&address);
        }
    }

    /// Hands this host the packets that are from the peer's own address, and for ours.
    async fn deliver(&self, peer: &Peer, from: Ipv6Addr) -> Error {
        loop {
            let datagram = match peer.channel.receive().await {
                Ok(datagram) => datagram,
                Err(error) => return error,
            };
            peer.is_in_use.store(true, Relaxed);
            match Packet::parse(&datagram).filter(|it| it.is_between(from, self.device.address)) {
                Some(packet) => self.device.write(&packet),
                None => self.refusals.record(format_args!(
                    "dropped a packet from node {}: it is malformed, or not from its address to ours",
                    peer.channel.peer()
                )),
            }
            tokio::task::consume_budget().await;
        }
    }

    fn bounce(&self, packet: &Packet<'_>, code: DestUnreachableCode) {
        self.report(packet, Icmpv6Type::DestinationUnreachable(code));
    }

    fn report(&self, packet: &Packet<'_>, error: Icmpv6Type) {
        if let Some(error) = packet.error(error).as_deref().and_then(Packet::parse) {
            self.device.write(&error);
        }
    }
}

impl Table {
    fn may_look_up(&mut self) -> bool {
        let (since, count) = &mut self.lookups;
        if since.elapsed() >= Duration::from_secs(1) {
            (*since, *count) = (Instant::now(), 0);
        }
        *count = count.saturating_add(1);
        *count <= limits::TUN_LOOKUPS_PER_SECOND
            && self.waiting.len() < limits::TUN_WAITING_ADDRESSES
    }

    /// Sends through `peer` from now on, and returns the packets that have waited for it.
    fn add(&mut self, address: Ipv6Addr, peer: Arc<Peer>) -> Vec<(Vec<u8>, usize)> {
        if self.known.len() >= limits::TUN_KNOWN_PEERS {
            self.known
                .retain(|address, _| self.open.contains_key(address));
        }
        self.known.insert(address, peer.channel.peer());
        self.open.insert(address, peer);
        self.waiting.remove(&address).unwrap_or_default()
    }
}
