//! A link's packets, queued fairly between flows and bounded in bytes.

use std::collections::VecDeque;

use laslin_overlay::Id;

use crate::limits;
use crate::wire::link::Packet;

/// The most that a flow sends in one turn; a larger packet borrows from its next turns.
const QUANTUM: usize = 16 << 10;

/// Memory that a packet takes besides its payload.
const OVERHEAD: usize = 256;

/// Deficit round robin between pairs of source and destination.
#[derive(Default)]
pub struct FairQueue {
    /// The flows that have packets, in the order of their turns.
    flows: VecDeque<Flow>,
    bytes: usize,
}

struct Flow {
    pair: (Id, Id),
    packets: VecDeque<Packet>,
    bytes: usize,
    credit: isize,
}

fn weight(packet: &Packet) -> usize {
    packet.payload.len() + OVERHEAD
}

impl FairQueue {
    /// The memory that the packets take.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Queues `packet`, then drops from the longest flow until at most `limit` bytes are left.
    /// Returns the number of packets dropped.
    pub fn push(&mut self, packet: Packet, limit: usize) -> u64 {
        let pair = (packet.source, packet.destination);
        let index = self
            .flows
            .iter()
            .position(|flow| flow.pair == pair)
            .unwrap_or_else(|| {
                if self.flows.len() < limits::LINK_FLOWS {
                    self.flows.push_back(Flow {
                        pair,
                        packets: VecDeque::new(),
                        bytes: 0,
                        credit: 0,
                    });
                }
                self.flows.len() - 1
            });
        self.bytes += weight(&packet);
        self.flows[index].bytes += weight(&packet);
        self.flows[index].packets.push_back(packet);

        let mut dropped = 0;
        while self.bytes > limit
            && let Some(longest) = (0..self.flows.len()).max_by_key(|&i| self.flows[i].bytes)
        {
            // The oldest goes, so that its sender hears of the loss soonest.
            self.take(longest);
            dropped += 1;
        }
        dropped
    }

    /// The next packet to send. A flow's turn is about `turn` bytes.
    pub fn pop(&mut self, turn: usize) -> Option<Packet> {
        loop {
            let flow = self.flows.front_mut()?;
            if flow.credit > 0 {
                flow.credit -= flow.packets.front().map_or(0, weight) as isize;
                return self.take(0);
            }
            flow.credit += turn.min(QUANTUM) as isize;
            self.flows.rotate_left(1);
        }
    }

    fn take(&mut self, index: usize) -> Option<Packet> {
        let flow = &mut self.flows[index];
        let packet = flow.packets.pop_front()?;
        flow.bytes -= weight(&packet);
        self.bytes -= weight(&packet);
        if flow.packets.is_empty() {
            self.flows.remove(index);
        }
        Some(packet)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packet(source: u64, size: usize) -> Packet {
        Packet::session(
            Id::assigned(source),
            Id::assigned(0),
            size,
            vec![0; size].into(),
        )
    }

    fn sources(queue: &mut FairQueue) -> Vec<u128> {
        std::iter::from_fn(|| queue.pop(QUANTUM))
            .map(|packet| packet.source.as_u128())
            .collect()
    }

    #[test]
    fn a_small_flow_waits_for_one_packet_of_a_bulk_flow() {
        let mut queue = FairQueue::default();
        for (source, size) in [(1, 160_000), (1, 160_000), (1, 160_000), (2, 64), (2, 64)] {
            assert_eq!(queue.push(packet(source, size), usize::MAX), 0);
        }
        assert_eq!(sources(&mut queue), [1, 2, 2, 1, 1]);
        assert_eq!(queue.bytes(), 0);
    }

    #[test]
    fn a_full_queue_drops_from_the_longest_flow() {
        let mut queue = FairQueue::default();
        let limit = 2 * weight(&packet(1, 1000));
        let dropped: u64 = (0..5).map(|_| queue.push(packet(1, 1000), limit)).sum();
        assert_eq!((dropped, queue.push(packet(2, 64), limit)), (3, 1));
        assert_eq!(sources(&mut queue), [1, 2]);
    }

    #[test]
    fn flows_past_the_limit_share_a_queue_and_lose_nothing() {
        let mut queue = FairQueue::default();
        (0..1000).for_each(|source| assert_eq!(queue.push(packet(source, 1), usize::MAX), 0));
        assert_eq!(queue.flows.len(), limits::LINK_FLOWS);
        assert_eq!(sources(&mut queue).len(), 1000);
    }
}
