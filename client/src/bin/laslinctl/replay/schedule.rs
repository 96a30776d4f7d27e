//! A demand as rounds of messages.

use laslin_planner::demand::Demand;

/// Traffic is dealt out in units of this many bytes, so that a pair with a tiny share does not
/// cost a message, and a session, in every round.
pub const UNIT: usize = 512;

/// Units in a round, which lasts a second: about 1 MB/s through the whole overlay.
pub const UNITS: usize = 2_000;

/// The size limit of a message, in units. A pair with more to send uses several messages.
const MAX_UNITS_A_MESSAGE: usize = 128;

/// The fractional parts of this number's multiples are spread evenly between 0 and 1.
const GOLDEN_RATIO_FRACTION: f64 = 0.618_033_988_749_895;

/// A message of `units` units. `from` and `to` are positions in the order of ids.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Message {
    pub from: usize,
    pub to: usize,
    pub units: usize,
}

/// Each round credits every pair with its share of the traffic. The pair sends the whole units of
/// its credit, and carries the fraction over.
pub struct Schedule(Vec<Pair>);

struct Pair {
    from: usize,
    to: usize,
    units_a_round: f64,
    credit: f64,
}

impl Schedule {
    pub fn new(demand: &Demand) -> Self {
        let total: f64 = demand.flows().iter().map(|flow| flow.2).sum();
        let pair = |(&(from, to, weight), index): (&(u32, u32, f64), u32)| Pair {
            from: from as usize,
            to: to as usize,
            units_a_round: weight / total * UNITS as f64,
            // Initial credits differ, so that light pairs send in different rounds.
            credit: (f64::from(index) * GOLDEN_RATIO_FRACTION).fract(),
        };
        let mut pairs: Vec<Pair> = demand.flows().iter().zip(1..).map(pair).collect();
        // Shuffle the senders, so that no daemon gets all of its work at once.
        pairs.sort_by(|a, b| a.credit.total_cmp(&b.credit));
        Self(pairs)
    }

    pub fn next_round(&mut self) -> Vec<Message> {
        let mut messages = Vec::new();
        for pair in &mut self.0 {
            pair.credit += pair.units_a_round;
            while pair.credit >= 1.0 {
                let units = (pair.credit as usize).min(MAX_UNITS_A_MESSAGE);
                pair.credit -= units as f64;
                let (from, to) = (pair.from, pair.to);
                messages.push(Message { from, to, units });
            }
        }
        messages
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_pair_sends_its_share_to_within_a_unit() {
        let demand = laslin_planner::generate::pareto(80, 0.8, 1);
        let mut schedule = Schedule::new(&demand);
        let mut sent = vec![[0.0; 80]; 80];
        for message in (0..5).flat_map(|_| schedule.next_round()) {
            sent[message.from][message.to] += message.units as f64;
        }
        let total: f64 = demand.flows().iter().map(|flow| flow.2).sum();
        for &(from, to, weight) in demand.flows() {
            assert!((sent[from as usize][to as usize] - 10_000.0 * weight / total).abs() <= 1.0);
        }
        assert!((sent.as_flattened().iter().sum::<f64>() - 10_000.0).abs() < 100.0);
    }
}
