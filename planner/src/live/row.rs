//! One node's row of the traffic matrix: its heaviest destinations.

use laslin_overlay::Id;

/// The most destinations in one node's row.
pub const MAX_ROW: usize = 256;

/// Sorts `row`, heaviest first, and cuts it to `length`.
pub(super) fn keep_heaviest(row: &mut Vec<(Id, f64)>, length: usize) {
    row.sort_unstable_by(|a, b| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0)));
    row.truncate(length);
}
