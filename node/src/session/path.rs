//! What is known of the way to one node, shared by the sessions with it.

use std::net::{Ipv6Addr, SocketAddr};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

use bytes::Bytes;
use laslin_overlay::Id;
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::limits;

/// QUIC acknowledges within 25 ms. What it sends this long after last hearing expects an answer.
const QUIET: Duration = Duration::from_millis(40);

/// The first bit of a QUIC handshake packet.
const LONG_HEADER: u8 = 0x80;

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
pub struct Path {
    /// Links crossed by the latest packet from the node.
    pub hops: AtomicU32,
    /// Woken by each settled dead end.
    pub dead_end: Notify,
    silence: Mutex<Silence>,
}

struct Silence {
    since: Instant,
    unanswered: Option<Unanswered>,
}

struct Unanswered {
    /// The latest datagram that expects an answer.
    datagram: Bytes,
    /// When the earliest one went.
    first: Instant,
    /// When anything last went.
    last: Instant,
}

impl Path {
    pub(super) fn new() -> Self {
        let now = Instant::now();
        let silence = Silence {
            since: now.checked_sub(QUIET).unwrap_or(now),
            unanswered: None,
        };
        Self {
            hops: AtomicU32::new(0),
            dead_end: Notify::new(),
            silence: Mutex::new(silence),
        }
    }

    pub(super) fn heard(&self, hops: u32) {
        self.hops.store(hops, Relaxed);
        *self.silence.lock() = Silence {
            since: Instant::now(),
            unanswered: None,
        };
    }

    /// Notes a datagram that went out, and says whether it may need a probe.
    pub(super) fn sent(&self, datagram: &[u8]) -> bool {
        let now = Instant::now();
        let mut silence = self.silence.lock();
        // A node that is slow to shake hands is more likely busy than cut off.
        let expects_answer = now - silence.since >= QUIET && datagram[0] & LONG_HEADER == 0;
        if expects_answer {
            silence.unanswered = Some(Unanswered {
                datagram: Bytes::copy_from_slice(datagram),
                first: silence.unanswered.as_ref().map_or(now, |old| old.first),
                last: now,
            });
        }
        expects_answer
    }

    /// `None` if nothing is unanswered; else the datagram to offer again, if one is due.
    ///
    /// QUIC doubles the gap between its probes, so after an outage of 3 s it could sit out another 3 s
    /// on a path that works again. One datagram that gets through is enough to wake it. These gaps
    /// grow too, more slowly, or a crowd of senders would keep an overloaded node from recovering.
    pub(super) fn probe(&self, now: Instant) -> Option<Option<Bytes>> {
        let mut silence = self.silence.lock();
        let unanswered = &mut silence.unanswered;
        unanswered.take_if(|it| now - it.first > limits::SESSION_IDLE);
        let it = unanswered.as_mut()?;
        let gap = limits::RETRANSMISSION_PROBE.max((now - it.first) / 5);
        Some((now - it.last >= gap).then(|| {
            it.last = now;
            it.datagram.clone()
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The times of the probes in the minute after `datagram`.
    fn probes(datagram: &[u8]) -> Vec<Duration> {
        let (path, start) = (Path::new(), Instant::now());
        path.sent(datagram);
        let ticks = (1..400).map(|tick| limits::RETRANSMISSION_PROBE * tick);
        let due = |tick: &Duration| path.probe(start + *tick).flatten().is_some();
        ticks.filter(due).collect()
    }

    #[test]
    fn probes_are_few_yet_follow_soon_on_a_repair_and_spare_handshakes() {
        let times = probes(&[0x40]);
        let after_repair = limits::LINK_TIMEOUT..limits::LINK_TIMEOUT + Duration::from_secs(1);
        assert!(times.iter().any(|time| after_repair.contains(time)));
        assert!(times.len() < 25, "{times:?}");
        assert!(probes(&[0xc0]).is_empty());
    }
}
