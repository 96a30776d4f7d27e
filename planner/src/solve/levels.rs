//! The bounded optimum in O(n^4 H), one level of height at a time.
//!
//! Between two walls, the nodes of the top height form a path. Each of them saves the walls'
//! cover, and each gap of the path saves what the level below found for it. So one level is a
//! longest path for each pair of walls.

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::savings::{cover_rows, greater};
use crate::{Progress, Traffic};

/// Paths from one left wall to this many right walls are found together, in vector registers.
const LANES: usize = 16;

/// Rows that one thread takes at least, so that a short line stays on one thread.
const MIN_ROWS: usize = 16;

/// The best savings between pairs of walls, using heights up to this level's.
struct Level {
    /// The walls' positions, sorted.
    walls: Vec<u32>,
    /// `covers[a][b - a - 1]`, for indices into `walls`.
    covers: Vec<Vec<f64>>,
    /// `savings[b]` holds the savings with the walls just before `b`, the nearest one last.
    savings: Vec<Vec<f64>>,
}

/// The best heights in which only `candidates[h - 1]` reach height h, and walls with more than
/// `reach` candidates between them are not linked. With every position a candidate and no limit
/// on the reach, that is the bounded optimum.
///
/// Each list is sorted, holds both ends of the line, and is part of the one before it. The first
/// holds every position.
pub(super) fn solve(
    traffic: &Traffic,
    candidates: &[Vec<u32>],
    reach: usize,
    progress: Progress,
) -> Vec<u32> {
    let ends = vec![0, traffic.nodes() as u32 + 1];
    // With no height to give, only adjacent walls have a valid gap between them.
    let mut levels = vec![Level {
        walls: candidates[0].clone(),
        covers: Vec::new(),
        savings: vec![vec![0.0]; candidates[0].len()],
    }];
    let rows = candidates[1..].iter().map(Vec::len).sum::<usize>() + ends.len();
    let done = AtomicUsize::new(0);
    let row_done = || progress((done.fetch_add(1, Ordering::Relaxed) + 1) as f64 / rows as f64);
    for (below, walls) in candidates[1..].iter().chain([&ends]).enumerate() {
        levels.push(levels[below].raise(traffic, walls, reach, &row_done));
    }

    let mut heights = vec![1; traffic.nodes()];
    let mut gaps = vec![(0, 1, candidates.len())];
    while let Some((a, b, height)) = gaps.pop() {
        let (level, below) = (&levels[height], &levels[height - 1]);
        let (first, last) = (below.index(level.walls[a]), below.index(level.walls[b]));
        let path = below.path(first, last, level.covers[a][b - a - 1]);
        for &x in &path[1..path.len() - 1] {
            heights[below.walls[x] as usize - 1] = height as u32;
        }
        if height > 2 {
            gaps.extend(path.windows(2).map(|gap| (gap[0], gap[1], height - 1)));
        }
    }
    heights
}

impl Level {
    fn index(&self, position: u32) -> usize {
        self.walls.partition_point(|&wall| wall < position)
    }

    /// The next level, whose nodes are chosen among this level's walls.
    fn raise(
        &self,
        traffic: &Traffic,
        walls: &[u32],
        reach: usize,
        row_done: &(dyn Fn() + Sync),
    ) -> Self {
        let indices: Vec<usize> = walls.iter().map(|&wall| self.index(wall)).collect();
        // The next wall is always in reach, so that there is a path at every level.
        let covers = cover_rows(traffic, walls, |a| {
            let within = indices[a + 1..].partition_point(|&b| b - indices[a] <= reach);
            within.max(1)
        });
        let row = |(a, covers): (usize, &Vec<f64>)| {
            let savings = self.longest_paths(indices[a], &indices[a + 1..], covers);
            row_done();
            savings
        };
        let rows: Vec<Vec<f64>> = (covers.par_iter().enumerate())
            .with_min_len(MIN_ROWS)
            .with_max_len(MIN_ROWS)
            .map(row)
            .collect();
        let mut savings = vec![Vec::new(); walls.len()];
        for (a, row) in rows.into_iter().enumerate() {
            for (column, saving) in savings[a + 1..].iter_mut().zip(row) {
                column.push(saving);
            }
        }
        Self {
            walls: walls.to_vec(),
            covers,
            savings,
        }
    }

    /// The savings of the gaps that end at `x` and start at or after `first`, the nearest last.
    fn gaps(&self, first: usize, x: usize) -> &[f64] {
        let gaps = &self.savings[x];
        &gaps[gaps.len().saturating_sub(x - first)..]
    }

    /// The best saving from `first` to each of `lasts`, where each node on the way to `lasts[i]`
    /// saves `covers[i]`.
    fn longest_paths(&self, first: usize, lasts: &[usize], covers: &[f64]) -> Vec<f64> {
        let mut savings = vec![0.0; covers.len()];
        let mut best: Vec<[f64; LANES]> = Vec::new();
        // From the far end, so that the block with idle lanes is the cheapest one.
        let blocks = lasts[..covers.len()].rchunks(LANES);
        let blocks = blocks.zip(covers.rchunks(LANES));
        for ((lasts, covers), savings) in blocks.zip(savings.rchunks_mut(LANES)) {
            let mut cover = [0.0; LANES];
            cover[..covers.len()].copy_from_slice(covers);
            best.clear();
            best.push([0.0; LANES]);
            for x in first + 1..=lasts[lasts.len() - 1] {
                let gaps = self.gaps(first, x);
                let reached = best_step(&best[best.len() - gaps.len()..], gaps);
                best.push(std::array::from_fn(|lane| reached[lane] + cover[lane]));
            }
            for (lane, &last) in lasts.iter().enumerate() {
                savings[lane] = best[last - first][lane] - cover[lane];
            }
        }
        savings
    }

    /// The best path from `first` to `last`, both included. It has a node between them if it can,
    /// which never saves less and keeps nodes as high as they can be.
    fn path(&self, first: usize, last: usize, cover: f64) -> Vec<usize> {
        let mut best = vec![(0.0, first)];
        for x in first + 1..=last {
            let gaps = self.gaps(first, x);
            let steps = (x - gaps.len()..x).zip(gaps);
            let step = steps
                .filter(|&(from, _)| (from, x) != (first, last) || last == first + 1)
                .map(|(from, gap)| (best[from - first].0 + gap + cover, from))
                .max_by(|a, b| a.0.total_cmp(&b.0));
            best.push(step.expect("adjacent walls always have a gap"));
        }
        let back = |&x: &usize| (x > first).then(|| best[x - first].1);
        let mut path: Vec<usize> = std::iter::successors(Some(last), back).collect();
        path.reverse();
        path
    }
}

/// In each lane, the greatest `best[i] + gaps[i]`. Nearly all of the solver's time is spent here.
fn best_step(best: &[[f64; LANES]], gaps: &[f64]) -> [f64; LANES] {
    let mut reached = [f64::NEG_INFINITY; LANES];
    for (best, gap) in best.iter().zip(gaps) {
        for lane in 0..LANES {
            reached[lane] = greater(reached[lane], best[lane] + gap);
        }
    }
    reached
}
