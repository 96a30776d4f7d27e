//! Who sees whom: two nodes are neighbors when every node between them is lower than both.

use crate::peer::Rank;

/// The edges `(left, right)` among nodes with these heights, given in id order, in linear time.
///
/// Equal heights hide what is behind them, as in the paper's integer networks. For the overlay's own
/// rule, in which the id breaks ties, pass `(height, id)` pairs.
///
/// ```
/// assert_eq!(laslin_overlay::edges(&[3, 1, 2]), [(0, 1), (1, 2), (0, 2)]);
/// ```
pub fn edges<H: Ord>(heights: &[H]) -> Vec<(usize, usize)> {
    let mut edges = Vec::with_capacity(2 * heights.len());
    // The nodes that nothing hides from the right yet, tallest first.
    let mut exposed: Vec<usize> = Vec::new();
    for (right, height) in heights.iter().enumerate() {
        while let Some(&left) = exposed.last() {
            edges.push((left, right));
            if heights[left] <= *height {
                exposed.pop();
            }
            if heights[left] >= *height {
                break;
            }
        }
        exposed.push(right);
    }
    edges
}

/// A line of sight from one node, walked outward on one side.
#[derive(Clone, Copy)]
pub(crate) struct LineOfSight {
    from: Rank,
    tallest: Option<Rank>,
}

impl LineOfSight {
    pub fn new(from: Rank) -> Self {
        Self {
            from,
            tallest: None,
        }
    }

    /// Whether the next node out is visible.
    pub fn sees(&self, rank: Rank) -> bool {
        self.tallest
            .is_none_or(|tallest| tallest < rank.min(self.from))
    }

    /// Steps past a node, which hides what is lower behind it. Returns whether it was visible.
    pub fn pass(&mut self, rank: Rank) -> bool {
        let visible = self.sees(rank);
        self.tallest = self.tallest.max(Some(rank));
        visible
    }
}
