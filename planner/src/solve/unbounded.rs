//! The unbounded optimum in O(n^3): between two walls, choose the tallest node.

use rayon::prelude::*;

use super::savings::{cover_rows, greater};
use crate::{Progress, Traffic};

const LANES: usize = 8;

/// Spans times their length below which one thread is faster than several.
const PARALLEL_STEPS: usize = 50_000;

pub(super) fn solve(traffic: &Traffic, progress: Progress) -> Vec<u32> {
    let end = traffic.nodes() + 1;
    let walls: Vec<u32> = (0..=end as u32).collect();
    // `from[a][b - a - 1]` starts as cover(a, b) and becomes the best saving between a and b.
    // `to[b][a]` holds the same savings, so that both operands of the inner loop are contiguous.
    let mut from = cover_rows(traffic, &walls, |_| end);
    let mut to: Vec<Vec<f64>> = (0..=end).map(|b| vec![0.0; b]).collect();
    from[..end].iter_mut().for_each(|row| row[0] = 0.0);
    for span in 2..=end {
        let fill = |(a, (from, to)): (usize, (&mut Vec<f64>, &mut Vec<f64>))| {
            from[span - 1] += best_sum(&from[..span - 1], &to[a + 1..]);
            to[a] = from[span - 1];
        };
        if span * (end - span) < PARALLEL_STEPS {
            let spans = from.iter_mut().zip(&mut to[span..]);
            spans.enumerate().for_each(fill);
        } else {
            let spans = from.par_iter_mut().zip(&mut to[span..]);
            spans.enumerate().for_each(fill);
        }
        let done = span as f64 / end as f64;
        progress(done * done * (3.0 - 2.0 * done));
    }

    let mut depths = vec![0; traffic.nodes()];
    let mut gaps = vec![(0, end, 0)];
    while let Some((a, b, depth)) = gaps.pop() {
        let saving = |x: usize| from[a][x - a - 1] + to[b][x];
        if let Some(x) = (a + 1..b).max_by(|&x, &y| saving(x).total_cmp(&saving(y))) {
            depths[x - 1] = depth;
            gaps.extend([(a, x, depth + 1), (x, b, depth + 1)]);
        }
    }
    let deepest = depths.iter().copied().max().unwrap_or(0);
    depths.iter().map(|depth| deepest + 1 - depth).collect()
}

/// The greatest `left[i] + right[i]`, for slices of one length.
fn best_sum(left: &[f64], right: &[f64]) -> f64 {
    let (left, left_rest) = left.as_chunks::<LANES>();
    let (right, right_rest) = right.as_chunks::<LANES>();
    let mut best = [f64::NEG_INFINITY; LANES];
    for (left, right) in left.iter().zip(right) {
        for lane in 0..LANES {
            best[lane] = greater(best[lane], left[lane] + right[lane]);
        }
    }
    let rest = left_rest.iter().zip(right_rest).map(|(l, r)| l + r);
    rest.chain(best).fold(f64::NEG_INFINITY, greater)
}
