//! What heights cost: mean hops per unit of traffic.
//!
//! On the bare line a packet visits every node on its way. Each link saves hops for the traffic
//! that it covers, so every cost here is the bare line's minus a sum over links.
//!
//! Each function panics unless it has one height for each node of the traffic.

use std::collections::{BTreeSet, VecDeque};

use crate::traffic::{Covers, Traffic};

/// Mean hops in the skip list network with exactly these heights.
pub fn hops(traffic: &Traffic, heights: &[u32]) -> f64 {
    line_minus_savings(traffic, heights, |above, tallest| match above {
        2 => tallest,
        _ => 0.0,
    })
}

/// LASLiN's expected mean hops, exactly, when each node adds a random fraction to its prediction.
pub fn expected_hops(traffic: &Traffic, predictions: &[u32]) -> f64 {
    // No heights tie, so a link saves one hop; these are the chances that it exists.
    line_minus_savings(traffic, predictions, |above, tallest| match above {
        2 => 1.0,
        1 => 1.0 / (tallest + 1.0),
        _ => 2.0 / ((tallest + 1.0) * (tallest + 2.0)),
    })
}

/// The expected mean hops of UNIFORM, which is LASLiN without predictions.
pub fn uniform_hops(traffic: &Traffic) -> f64 {
    // Going one node further adds a hop, less the chances of the longer links that end there.
    let mut by_distance = vec![0.0; traffic.nodes()];
    for distance in 1..traffic.nodes() {
        by_distance[distance] = by_distance[distance - 1] + 2.0 / (distance as f64 + 1.0);
    }
    mean_by_distance(traffic, &by_distance)
}

/// The mean hops and the links a node of an ideal Chord: a ring with a link at every power of two,
/// used in both directions along shortest paths. It is the rival that ignores traffic.
pub fn chord(traffic: &Traffic) -> (f64, usize) {
    let nodes = traffic.nodes();
    let powers = (0..usize::BITS).map(|k| 1 << k).take_while(|&p| p < nodes);
    let steps: BTreeSet<usize> = powers.flat_map(|power| [power, nodes - power]).collect();
    // The ring looks the same from every node, so one search serves them all.
    let mut by_distance = vec![0.0; nodes];
    let mut reached = VecDeque::from([0]);
    while let Some(at) = reached.pop_front() {
        for next in steps.iter().map(|step| (at + step) % nodes) {
            if next != 0 && by_distance[next] == 0.0 {
                by_distance[next] = by_distance[at] + 1.0;
                reached.push_back(next);
            }
        }
    }
    (mean_by_distance(traffic, &by_distance), steps.len())
}

fn mean_by_distance(traffic: &Traffic, hops: &[f64]) -> f64 {
    let pairs = traffic.pairs().iter();
    pairs
        .map(|&(u, v, share)| share * hops[(v - u) as usize])
        .sum()
}

/// Each node's number of links in the skip list network with these heights.
pub fn degrees<H: PartialOrd>(heights: &[H]) -> Vec<usize> {
    let mut degrees = vec![0; heights.len()];
    for (a, b) in links(heights) {
        degrees[a] += 1;
        degrees[b] += 1;
    }
    degrees
}

/// The links of the skip list network with these heights, lower place first.
pub fn links<H: PartialOrd>(heights: &[H]) -> Vec<(usize, usize)> {
    let mut links = Vec::with_capacity(2 * heights.len());
    // The nodes that no later node has hidden; their heights fall toward the top of the stack.
    let mut visible: Vec<usize> = Vec::new();
    for (b, height) in heights.iter().enumerate() {
        while let Some(&a) = visible.last() {
            links.push((a, b));
            if heights[a] <= *height {
                visible.pop();
            }
            if heights[a] >= *height {
                break;
            }
        }
        visible.push(b);
    }
    links
}

/// `saved(above, tallest)` gives the hops saved between two nodes that nothing between them
/// exceeds: `above` of the two exceed everything between them, where `tallest` nodes tie for top.
fn line_minus_savings(traffic: &Traffic, heights: &[u32], saved: impl Fn(u8, f64) -> f64) -> f64 {
    assert_eq!(heights.len(), traffic.nodes());
    let pairs = traffic.pairs();
    let mut cost: f64 = pairs.iter().map(|p| p.2 * f64::from(p.1 - p.0)).sum();
    let mut covers = Covers::new(heights.len(), pairs.to_vec());
    for (a, &left) in heights.iter().enumerate() {
        let (mut top, mut tallest) = (0, 0.0);
        let mut saving = 0.0;
        for (&right, cover) in heights[a + 1..].iter().zip(covers.next_row()) {
            if right < top {
                continue;
            }
            if tallest > 0.0 {
                saving += cover * saved(u8::from(left > top) + u8::from(right > top), tallest);
            }
            if right > left {
                break;
            }
            tallest = if right == top { tallest + 1.0 } else { 1.0 };
            top = right;
        }
        cost -= saving;
    }
    cost
}
