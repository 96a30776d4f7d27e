//! The datagrams of one session that wait for its window, queued as in FQ-CoDel (RFC 8290).
//!
//! Flows take turns, and a small datagram of a flow that had none waiting goes first. A flow whose queue
//! stays long loses one now and then, which tells a TCP inside it to slow down.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use bytes::Bytes;

use crate::limits;

/// The longest wait that a flow may keep up without a loss.
const TARGET: Duration = Duration::from_millis(20);

/// How long it may stay above that at first, unless the round trip asks for more.
const INTERVAL: Duration = Duration::from_millis(100);

/// The largest datagram that can go first: a ping, a keystroke, an acknowledgment or a voice frame.
const SPARSE: usize = 512;

/// Memory that a datagram takes besides its bytes.
const OVERHEAD: usize = 64;

/// The queues of all flows.
#[derive(Default)]
pub struct Flows {
    flows: HashMap<u32, Flow>,
    /// Each flow is in one of these: those that had nothing before, and the others.
    fresh: VecDeque<u32>,
    backlogged: VecDeque<u32>,
    bytes: usize,
    /// The datagrams dropped since the last call of [`Self::take_dropped`].
    dropped: u64,
}

#[derive(Default)]
struct Flow {
    queue: VecDeque<(Instant, Bytes)>,
    bytes: usize,
    /// What is left of its turn.
    deficit: isize,
    /// While it is above the target: when it next loses a datagram, and how many it has lost.
    dropping: Option<(Instant, u32)>,
}

impl Flows {
    pub fn is_empty(&self) -> bool {
        self.bytes == 0
    }

    pub fn take_dropped(&mut self) -> u64 {
        std::mem::take(&mut self.dropped)
    }

    /// Queues a datagram. Past `room` bytes, the longest queue loses its oldest.
    pub fn push(&mut self, now: Instant, flow: u32, datagram: Bytes, room: usize) {
        let key = flow % limits::DATAGRAM_FLOWS;
        let flow = self.flows.entry(key).or_insert_with(|| {
            self.fresh.push_back(key);
            Flow::default()
        });
        flow.bytes += datagram.len() + OVERHEAD;
        self.bytes += datagram.len() + OVERHEAD;
        flow.queue.push_back((now, datagram));
        while self.bytes > room
            && let Some(longest) = self.flows.values_mut().max_by_key(|flow| flow.bytes)
        {
            longest.take(&mut self.bytes);
            self.dropped += 1;
        }
    }

    /// The next datagram that may go ahead of the others.
    pub fn pop_sparse(&mut self) -> Option<Bytes> {
        while let Some(key) = self.fresh.pop_front() {
            self.backlogged.push_back(key);
            let flow = self.flows.get_mut(&key)?;
            if (flow.queue.front()).is_some_and(|(_, datagram)| datagram.len() <= SPARSE) {
                return flow.take(&mut self.bytes).map(|(_, datagram)| datagram);
            }
        }
        None
    }

    /// The next datagram in turn. A turn is `quantum` bytes.
    pub fn pop(&mut self, now: Instant, round_trip: Duration, quantum: usize) -> Option<Bytes> {
        while let Some(&key) = self.backlogged.front() {
            let flow = self.flows.get_mut(&key)?;
            if flow.queue.is_empty() {
                self.backlogged.pop_front();
                self.flows.remove(&key);
                continue;
            }
            if flow.deficit <= 0 {
                flow.deficit += quantum as isize;
                self.backlogged.rotate_left(1);
                continue;
            }
            let (queued, datagram) = flow.take(&mut self.bytes)?;
            if flow.loses(now, now - queued, round_trip) {
                self.dropped += 1;
                continue;
            }
            flow.deficit -= datagram.len() as isize;
            return Some(datagram);
        }
        None
    }
}

impl Flow {
    fn take(&mut self, total: &mut usize) -> Option<(Instant, Bytes)> {
        let (queued, datagram) = self.queue.pop_front()?;
        self.bytes -= datagram.len() + OVERHEAD;
        *total -= datagram.len() + OVERHEAD;
        Some((queued, datagram))
    }

    /// Whether a datagram that has waited so long is dropped.
    fn loses(&mut self, now: Instant, waited: Duration, round_trip: Duration) -> bool {
        if waited > limits::DATAGRAM_WAIT + 2 * round_trip {
            return true;
        }
        // On a slow line two datagrams alone take longer than the target.
        if waited < TARGET.max(round_trip / 4) || self.queue.len() < 2 {
            self.dropping = None;
            return false;
        }
        let interval = INTERVAL.max(2 * round_trip);
        let (due, lost) = self.dropping.get_or_insert((now + interval, 0));
        let is_due = now >= *due;
        if is_due {
            *lost += 1;
            *due = now + interval.div_f64(f64::from(*lost).sqrt());
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RTT: Duration = Duration::from_millis(10);

    fn push(flows: &mut Flows, now: Instant, flow: u8, size: usize, count: usize) {
        for _ in 0..count {
            flows.push(now, flow.into(), vec![flow; size].into(), 1 << 20);
        }
    }

    fn next(flows: &mut Flows, now: Instant) -> Option<Bytes> {
        flows.pop_sparse().or_else(|| flows.pop(now, RTT, 1000))
    }

    #[test]
    fn flows_get_equal_bytes_and_a_ping_goes_first() {
        let (mut flows, now) = (Flows::default(), Instant::now());
        push(&mut flows, now, 1, 4000, 100);
        push(&mut flows, now, 2, 1000, 100);
        let mut sent = [0; 3];
        for _ in 0..50 {
            let datagram = next(&mut flows, now).unwrap();
            sent[usize::from(datagram[0])] += datagram.len();
        }
        assert!(sent[1].abs_diff(sent[2]) <= 4000, "{sent:?}");
        push(&mut flows, now, 3, 100, 1);
        assert_eq!(flows.pop_sparse().unwrap()[0], 3);
    }

    #[test]
    fn a_flood_loses_only_its_own() {
        let (mut flows, now) = (Flows::default(), Instant::now());
        push(&mut flows, now, 1, 1000, 5);
        push(&mut flows, now, 2, 1000, 5000);
        let left = Vec::from_iter(std::iter::from_fn(|| next(&mut flows, now)));
        assert_eq!(left.iter().filter(|datagram| datagram[0] == 1).count(), 5);
        assert!(left.len() * 1000 <= 1 << 20);
        assert_eq!(flows.take_dropped() as usize + left.len(), 5005);
        assert!(flows.is_empty() && flows.flows.is_empty());
    }

    #[test]
    fn a_burst_loses_nothing_and_a_standing_queue_does() {
        let (mut flows, start) = (Flows::default(), Instant::now());
        push(&mut flows, start, 1, 1000, 600);
        let mut lost_by = |millis: std::ops::Range<u64>| {
            for passed in millis {
                next(&mut flows, start + Duration::from_millis(passed));
            }
            flows.take_dropped()
        };
        assert_eq!(lost_by(0..110), 0);
        assert!((2..10).contains(&lost_by(110..500)));
    }
}
