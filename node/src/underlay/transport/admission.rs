//! Places for inbound connections that are not links yet.

use std::collections::{HashMap, VecDeque};
use std::net::{IpAddr, Ipv6Addr};

use parking_lot::Mutex;
use tokio::sync::oneshot;

/// Resolves when its holder has to give way. Dropping it frees the place.
pub type Place = oneshot::Receiver<()>;

/// A newcomer always gets a place. When all are taken, the source that holds the most gives up its
/// oldest, so a stranger with many connections displaces only its own.
pub struct Places {
    capacity: usize,
    /// The oldest first.
    taken: Mutex<VecDeque<(IpAddr, oneshot::Sender<()>)>>,
}

impl Places {
    pub fn new(capacity: usize) -> Self {
        let taken = Mutex::default();
        Self { capacity, taken }
    }

    pub fn is_half_full(&self) -> bool {
        let taken = self.taken.lock();
        taken.iter().filter(|(_, place)| !place.is_closed()).count() >= self.capacity / 2
    }

    pub fn take(&self, source: IpAddr) -> Place {
        // One IPv6 host can use every address of its network.
        let source = match source {
            IpAddr::V6(ip) => Ipv6Addr::from_bits(ip.to_bits() >> 64 << 64).into(),
            v4 => v4,
        };
        let mut taken = self.taken.lock();
        taken.retain(|(_, place)| !place.is_closed());
        if taken.len() >= self.capacity {
            let mut held = HashMap::<IpAddr, usize>::new();
            for (source, _) in taken.iter() {
                *held.entry(*source).or_default() += 1;
            }
            let oldest_of_most = (0..taken.len()).rev().max_by_key(|&at| held[&taken[at].0]);
            taken.remove(oldest_of_most.unwrap_or(0));
        }
        let (holder, place) = oneshot::channel();
        taken.push_back((source, holder));
        place
    }
}

#[cfg(test)]
mod tests {
    use tokio::sync::oneshot::error::TryRecvError;

    use super::*;

    #[test]
    fn a_flood_from_one_network_displaces_only_its_own_oldest() {
        let places = Places::new(3);
        let sources = ["192.0.2.1", "fd00::1", "fd00::2", "fd00::3", "fd00::4"];
        let kept = sources
            .map(|source| places.take(source.parse().unwrap()))
            .map(|mut place| place.try_recv() == Err(TryRecvError::Empty));
        assert_eq!(kept, [true, false, false, true, true]);
    }
}
