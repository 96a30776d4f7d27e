//! Heights that give traffic the fewest hops.
//!
//! The solvers put a wall, taller than any node, at each end of the line, so node `i` stands at
//! position `i + 1`. A node saves a hop for the traffic that passes between its nearest taller
//! neighbors, and the best heights are those that save the most.

mod levels;
pub(crate) mod narrowed;
mod savings;
mod unbounded;

use crate::{Progress, Traffic};

/// The most nodes that are planned.
pub const MAX_NODES: usize = 50_000;

/// The greatest bound on heights that is planned for.
pub const MAX_HEIGHT: u32 = 64;

/// The most nodes whose unbounded optimum is found exactly: a few seconds and 220 MB.
pub const MAX_EXACT_UNBOUNDED: usize = 3_000;

/// The steps that the exact bounded solver may take: those of 600 nodes with heights up to 7.
const EXACT_STEPS: f64 = 600.0 * 600.0 * 600.0 * 600.0 * 5.0;

/// Heights for each place on the line.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Solution {
    /// From 1 up.
    pub heights: Vec<u32>,
    /// Whether no other heights within the bound cost less.
    pub exact: bool,
}

/// The best heights from 1 to `max_height` (the paper's bOPT), or good ones for a line too long
/// to solve exactly. The same traffic always gives the same heights.
///
/// Each node gets the greatest height that gives the same links. A node that joins without a
/// prediction is then lower than most planned nodes, and breaks few of their links.
pub fn bounded(traffic: &Traffic, max_height: u32, progress: Progress) -> Solution {
    let max_height = max_height.clamp(1, MAX_HEIGHT);
    let nodes = traffic.nodes();
    // The lowest and the highest level take almost no time to solve, so they are not counted.
    let steps = (nodes as f64).powi(4) * f64::from(max_height.saturating_sub(2));
    if max_height == 1 {
        return exact(vec![1; nodes]);
    }
    if steps <= EXACT_STEPS && nodes <= MAX_EXACT_UNBOUNDED {
        let everyone: Vec<u32> = (0..nodes as u32 + 2).collect();
        let candidates = vec![everyone; max_height as usize];
        return exact(levels::solve(traffic, &candidates, usize::MAX, progress));
    }
    if max_height > 16 && nodes <= MAX_EXACT_UNBOUNDED {
        let heights = unbounded::solve(traffic, &|_| ());
        if heights.iter().all(|&height| height <= max_height) {
            return exact(heights);
        }
    }
    Solution {
        heights: narrowed::solve(traffic, max_height, progress),
        exact: false,
    }
}

/// The best heights of any size (the paper's uOPT), or good ones past [`MAX_EXACT_UNBOUNDED`] nodes.
pub fn unbounded(traffic: &Traffic, progress: Progress) -> Solution {
    if traffic.nodes() <= MAX_EXACT_UNBOUNDED {
        return exact(unbounded::solve(traffic, progress));
    }
    // Twice the height of a balanced tree: more levels than this save next to nothing.
    bounded(traffic, 2 * traffic.nodes().ilog2(), progress)
}

fn exact(heights: Vec<u32>) -> Solution {
    Solution {
        heights,
        exact: true,
    }
}
