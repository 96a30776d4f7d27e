//! Good heights for a line too long to solve exactly.
//!
//! It runs the exact solver on a narrowed problem: fewer nodes may reach each further level, and
//! a link spans a limited number of them. Each round keeps the tall nodes of the best heights so
//! far as candidates and draws the others anew, the busy ones more often.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::levels;
use crate::{Progress, Traffic, cost};

const ROUNDS: u32 = 12;

/// About how many steps one round takes. It sets the reach, and so the time and memory.
const ROUND_STEPS: f64 = 4e9;

pub(super) fn solve(traffic: &Traffic, max_height: u32, progress: Progress) -> Vec<u32> {
    let mut best = vec![1; traffic.nodes()];
    let mut best_hops = cost::uniform_hops(traffic);
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
    for done in 0..ROUNDS {
        let progress = |part| progress((f64::from(done) + part) / f64::from(ROUNDS));
        let heights = round(traffic, max_height, &best, ROUND_STEPS, &mut rng, &progress);
        let hops = cost::expected_hops(traffic, &heights);
        if hops < best_hops {
            (best, best_hops) = (heights, hops);
        }
    }
    best
}

/// Tries once to improve `heights`, in about `steps` steps. The result is the exact optimum if
/// that many steps solve the whole problem.
pub(crate) fn round(
    traffic: &Traffic,
    max_height: u32,
    heights: &[u32],
    steps: f64,
    rng: &mut Xoshiro256PlusPlus,
    progress: Progress,
) -> Vec<u32> {
    let nodes = traffic.nodes();
    let mut busy = vec![0.1 / nodes as f64; nodes];
    for &(u, v, share) in traffic.pairs() {
        busy[u as usize] += share;
        busy[v as usize] += share;
    }
    // Sorting by these keys samples without replacement, in proportion to `busy`.
    let key = |busy: &f64| -(1.0 - rng.random::<f64>()).ln() / busy;
    let keys: Vec<f64> = busy.iter().map(key).collect();
    let (sizes, reach) = shape(nodes, max_height, steps);
    let candidates = candidates(heights, &keys, &sizes);
    levels::solve(traffic, &candidates, reach, progress)
}

/// The number of candidates for each height, and the longest reach that the steps allow.
fn shape(nodes: usize, max_height: u32, allowed: f64) -> (Vec<usize>, usize) {
    let sizes = |reach: usize| -> Vec<usize> {
        // Each level has fewer candidates by the same ratio, until every pair of them is in reach.
        let shrinking = f64::from(max_height.saturating_sub(2).max(1));
        let ratio = (reach.min(nodes) as f64 / nodes as f64).powf(1.0 / shrinking);
        let size = |level| nodes as f64 * ratio.powf(f64::from(level).min(shrinking));
        (0..max_height).map(|l| size(l).round() as usize).collect()
    };
    let steps = |reach: usize| -> f64 {
        let level = |sizes: &[usize]| {
            let (nodes, walls) = (sizes[0] as f64, sizes[1] as f64);
            walls * walls / nodes * (reach.min(sizes[0]) as f64).powi(3) / 6.0
        };
        sizes(reach).windows(2).map(level).sum()
    };
    let affordable = (2..32).map(|i| 16 * i).rfind(|&r| steps(r) <= allowed);
    let reach = affordable.unwrap_or(32);
    (sizes(reach), reach + 1)
}

/// For each height, the positions that may reach it: those that do in `heights`, then those with
/// the least keys, and both ends of the line.
fn candidates(heights: &[u32], keys: &[f64], sizes: &[usize]) -> Vec<Vec<u32>> {
    let mut pool: Vec<usize> = (0..heights.len()).collect();
    let level = |(height, &size): (u32, &usize)| {
        // A node one short of a height is the likeliest to deserve it.
        let key = |node: usize| match heights[node] {
            own if own >= height => 0.0,
            own if own + 1 == height => keys[node] / 4.0,
            _ => keys[node],
        };
        pool.sort_by(|&a, &b| key(a).total_cmp(&key(b)));
        let tall = pool.partition_point(|&node| heights[node] >= height);
        pool.truncate(size.max(tall + tall / 4));
        let nodes = pool.iter().map(|&node| node as u32 + 1);
        let mut positions: Vec<u32> = nodes.chain([0, heights.len() as u32 + 1]).collect();
        positions.sort_unstable();
        positions
    };
    (1..).zip(sizes).map(level).collect()
}
