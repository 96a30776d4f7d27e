//! What is known of the way to one node, shared by the sessions with it.

use std::net::{Ipv6Addr, SocketAddr};
use std::sync::atomic::AtomicU32;

use laslin_overlay::Id;
use tokio::sync::Notify;

/// No id has this value. Mixed into a address_of, it keeps id 0 from being `::`, which quinn refuses.
const MASK: u128 = 1 << 64;

/// quinn wants a socket address for each peer. This one is only a label: it holds the id.
pub fn address_of(id: Id) -> SocketAddr {
    SocketAddr::new(Ipv6Addr::from_bits(id.as_u128() ^ MASK).into(), 1)
}

/// The inverse of [`address_of`].
pub fn id_at(address: SocketAddr) -> Option<Id> {
    match address {
        SocketAddr::V6(address) => Id::from_u128(address.ip().to_bits() ^ MASK),
        SocketAddr::V4(_) => None,
    }
}

/// The way to one node.
#[derive(Default)]
pub struct Path {
    /// Links crossed by the latest packet from the node.
    pub hops: AtomicU32,
    /// Woken by each settled dead end.
    pub dead_end: Notify,
}
