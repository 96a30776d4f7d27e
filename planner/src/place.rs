//! A better order of the nodes, for an operator who assigns the ids.
//!
//! With the heights of the places fixed, swapping two nodes changes only their own pairs' hops, so
//! swaps are cheap to anneal. Between rounds of that, the solver fits the heights to the new order.

use std::sync::atomic::{AtomicUsize, Ordering};

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use crate::solve::{MAX_HEIGHT, narrowed};
use crate::{Progress, Traffic, cost};

/// The most nodes that are placed. The search keeps the hops between every two places.
pub const MAX_NODES: usize = 4_096;

/// The annealing temperature at which each search starts, as a share of the traffic of an average
/// node. A low one refines the given order, and a high one starts over.
const START_TEMPERATURES: [f64; 4] = [0.01, 0.3, 1.0, 1.0];

/// The ratio of a search's last temperature to its first.
const COOLING: f64 = 0.003;

const ROUNDS: usize = 40;

/// About how many steps the swaps of one round take, and its solver.
const SWAP_STEPS: usize = 6_000_000;
const SOLVER_STEPS: f64 = 1e8;

/// For each node, the place that it should take so that heights up to `max_height` serve the
/// traffic best. The same traffic always gives the same order.
///
/// # Panics
/// If there are more than [`MAX_NODES`] nodes.
pub fn places(traffic: &Traffic, max_height: u32, progress: Progress) -> Vec<u32> {
    assert!(traffic.nodes() <= MAX_NODES);
    let max_height = max_height.clamp(1, MAX_HEIGHT);
    let mut peers = vec![Vec::new(); traffic.nodes()];
    for &(u, v, share) in traffic.pairs() {
        peers[u as usize].push((v as usize, share));
        peers[v as usize].push((u as usize, share));
    }
    let done = AtomicUsize::new(0);
    let run = |(seed, &temperature): (usize, &f64)| {
        let mut search = Search {
            peers: &peers,
            places: (0..traffic.nodes() as u32).collect(),
            rng: Xoshiro256PlusPlus::seed_from_u64(seed as u64),
        };
        let mut heights = vec![1; traffic.nodes()];
        let mut best = (f64::INFINITY, Vec::new());
        for round in 0..=ROUNDS {
            let moved = traffic.moved(&search.places);
            let rng = &mut search.rng;
            heights = narrowed::round(&moved, max_height, &heights, SOLVER_STEPS, rng, &|_| ());
            let hops = cost::expected_hops(&moved, &heights);
            // Rounding alone is no reason to move anything.
            if hops < best.0 - 1e-9 {
                best = (hops, search.places.clone());
            }
            if round < ROUNDS {
                let cooled = COOLING.powf(round as f64 / ROUNDS as f64);
                search.anneal(&heights, temperature * cooled / traffic.nodes() as f64);
                let done = done.fetch_add(1, Ordering::Relaxed) + 1;
                progress(done as f64 / (ROUNDS * START_TEMPERATURES.len()) as f64);
            }
        }
        best
    };
    let results: Vec<(f64, Vec<u32>)> =
        START_TEMPERATURES.par_iter().enumerate().map(run).collect();
    let better = |a: (f64, _), b: (f64, _)| if b.0 < a.0 - 1e-9 { b } else { a };
    results.into_iter().reduce(better).unwrap_or_default().1
}

struct Search<'a> {
    peers: &'a [Vec<(usize, f64)>],
    places: Vec<u32>,
    rng: Xoshiro256PlusPlus,
}

impl Search<'_> {
    fn anneal(&mut self, heights: &[u32], temperature: f64) {
        let nodes = heights.len();
        let hops = hop_table(heights);
        let mut occupants = vec![0; nodes];
        for (node, &place) in self.places.iter().enumerate() {
            occupants[place as usize] = node;
        }
        let steps_per_swap = 20 + 2 * self.peers.iter().map(Vec::len).sum::<usize>() / nodes.max(1);
        for _ in 0..(SWAP_STEPS / steps_per_swap).min(50 * nodes * nodes) {
            let a = self.rng.random_range(0..nodes);
            let b = occupants[self.target(a)];
            let (at_a, at_b) = (self.places[a] as usize, self.places[b] as usize);
            let change = |node: usize, other, from: &[u16], to: &[u16]| -> f64 {
                let peers = self.peers[node].iter().filter(|peer| peer.0 != other);
                let longer = |place: usize| f64::from(to[place]) - f64::from(from[place]);
                peers
                    .map(|&(peer, share)| share * longer(self.places[peer] as usize))
                    .sum()
            };
            let change =
                change(a, b, &hops[at_a], &hops[at_b]) + change(b, a, &hops[at_b], &hops[at_a]);
            if change <= 0.0 || self.rng.random::<f64>() < (-change / temperature).exp() {
                self.places.swap(a, b);
                occupants.swap(at_a, at_b);
            }
        }
    }

    /// A place to try for `node`: any, or one near a peer, which on a long line is seldom hit.
    fn target(&mut self, node: usize) -> usize {
        let (nodes, peers) = (self.places.len(), &self.peers[node]);
        if peers.is_empty() || self.rng.random() {
            return self.rng.random_range(0..nodes);
        }
        let peer = peers[self.rng.random_range(0..peers.len())].0;
        let near = self.places[peer] as usize + self.rng.random_range(0..=8);
        near.saturating_sub(4).min(nodes - 1)
    }
}

/// The hops between every two places.
fn hop_table(heights: &[u32]) -> Vec<Vec<u16>> {
    let nodes = heights.len();
    // Each place's links to the right, the nearest first.
    let mut ahead = vec![Vec::new(); nodes];
    for (a, b) in cost::links(heights) {
        ahead[a].push(b);
    }
    let mut hops = vec![vec![0; nodes]; nodes];
    for (from, links) in ahead.iter().enumerate().rev() {
        let ends = links.iter().skip(1).chain([&nodes]);
        let spans = links.iter().zip(ends);
        for (next, to) in spans.flat_map(|(&next, &end)| (next..end).map(move |to| (next, to))) {
            let length = hops[next][to] + 1;
            (hops[from][to], hops[to][from]) = (length, length);
        }
    }
    hops
}
