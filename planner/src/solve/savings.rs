//! The arithmetic that the exact solvers share: what a link saves, and which saving is greater.

use crate::traffic::{Covers, Traffic};

/// A small share of traffic that is added evenly to all pairs. It is too small to change an
/// optimum's cost in the seventh decimal, and breaks ties in favor of heights that serve idle pairs.
const BACKGROUND: f64 = 1e-8;

/// A row for each of the sorted positions `walls`. It holds the traffic that a link would carry
/// from that wall to each of the next `length(index)` walls, which is called the link's cover.
pub(super) fn cover_rows(
    traffic: &Traffic,
    walls: &[u32],
    length: impl Fn(usize) -> usize,
) -> Vec<Vec<f64>> {
    let nodes = traffic.nodes() as f64;
    let at_or_left: Vec<u32> = (1..=traffic.nodes() as u32)
        .map(|position| walls.partition_point(|&wall| wall <= position) as u32 - 1)
        .collect();
    let pairs = traffic.pairs().iter().filter_map(|&(u, v, share)| {
        let left = at_or_left[u as usize];
        let first = left + u32::from(walls[left as usize] != u + 1);
        let last = at_or_left[v as usize];
        (first < last).then_some((first, last, share))
    });
    let mut covers = Covers::new(walls.len(), pairs.collect());
    let per_pair = 2.0 * BACKGROUND / (nodes * nodes).max(1.0);
    let row = |(index, &a): (usize, &u32)| {
        let ends = walls[index + 1..].iter().zip(covers.next_row());
        ends.take(length(index))
            .map(|(&b, cover)| cover + per_pair * f64::from(a) * (nodes + 1.0 - f64::from(b)))
            .collect()
    };
    walls.iter().enumerate().map(row).collect()
}

/// The greater of two numbers. Unlike `f64::max`, this is one vector instruction.
#[inline(always)]
pub(super) fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}
