//! What the sampled cells of one column look like together: an index, times or labels.

use std::collections::HashSet;

use super::sample::SampleRow;
use crate::demand::cell::{is_clock, is_date, is_missing};
use crate::demand::number::{is_weight, readings};

/// Fewer rows rise by chance too often to show anything.
const ENOUGH_ROWS: usize = 3;

/// The cells of a column, without its gaps.
pub(super) struct Series<'a> {
    pub cells: Vec<&'a str>,
    /// Empty unless every cell is a number.
    numbers: Vec<f64>,
}

impl<'a> Series<'a> {
    pub fn of(rows: impl IntoIterator<Item = &'a SampleRow>, column: usize) -> Self {
        let cells = rows.into_iter().filter_map(|row| row.cells.get(column));
        Self::new(cells.map(String::as_str))
    }

    pub fn new(cells: impl Iterator<Item = &'a str>) -> Self {
        let cells: Vec<&str> = cells.filter(|cell| !is_missing(cell)).collect();
        let number = |cell: &&str| readings(cell).into_iter().flatten().find(|n| n.is_finite());
        let numbers = cells.iter().map(number).collect::<Option<_>>();
        Self {
            numbers: numbers.unwrap_or_default(),
            cells,
        }
    }

    pub fn all(&self, test: impl Fn(&str) -> bool) -> bool {
        !self.cells.is_empty() && self.cells.iter().all(|cell| test(cell))
    }

    pub fn is_numeric(&self) -> bool {
        self.all(is_weight)
    }

    /// Whether no cell is a number, so that the column holds labels and not weights.
    pub fn is_text(&self) -> bool {
        self.all(|cell| !is_weight(cell))
    }

    pub fn distinct(&self) -> HashSet<&'a str> {
        self.cells.iter().copied().collect()
    }

    pub fn is_distinct(&self) -> bool {
        self.distinct().len() == self.cells.len()
    }

    /// Whether some row has the same cell here and in `other`.
    pub fn meets(&self, other: &Self) -> bool {
        self.cells.iter().zip(&other.cells).any(|(a, b)| a == b)
    }

    fn steps(&self, test: impl Fn(f64, f64) -> bool) -> bool {
        self.numbers.len() >= ENOUGH_ROWS && self.numbers.is_sorted_by(|&a, &b| test(a, b))
    }

    pub fn rises(&self) -> bool {
        self.steps(|a, b| a < b)
    }

    pub fn never_falls(&self) -> bool {
        self.steps(|a, b| a <= b)
    }

    /// Whether it counts from 0 or 1, as row numbers do.
    pub fn counts(&self) -> bool {
        let starts = self.numbers.len() >= 2 && [0.0, 1.0].contains(&self.numbers[0]);
        starts && self.numbers.is_sorted_by(|a, b| a + 1.0 == *b)
    }

    /// Whether it holds each number from 0 once, as the index of a sorted data frame does.
    pub fn is_shuffled_index(&self) -> bool {
        let rows = self.numbers.len() as f64;
        let in_range = self.numbers.iter().all(|n| (0.0..rows).contains(n));
        rows > 4.0 && in_range && !self.has_fractions() && self.is_distinct()
    }

    pub fn has_fractions(&self) -> bool {
        self.numbers.iter().any(|number| number.fract() != 0.0)
    }

    /// Whether it holds dates or times of day.
    pub fn is_dated(&self) -> bool {
        self.all(|cell| is_date(cell) || is_clock(cell))
    }

    /// Whether it holds Unix times between 1995 and 2096, in seconds or a thousandth part of
    /// them, that lie closer together than weights of that size would.
    pub fn is_unix_time(&self) -> bool {
        let least = self.numbers.iter().copied().fold(f64::INFINITY, f64::min);
        let most = self.numbers.iter().copied().fold(0.0, f64::max);
        let in_range = |scale: f64| 8e8 * scale <= least && most < 4e9 * scale;
        let is_narrow = self.numbers.len() >= ENOUGH_ROWS && least < most && most < 1.1 * least;
        is_narrow && [1.0, 1e3, 1e6, 1e9].into_iter().any(in_range)
    }

    /// Whether the flows from this column to `next` form rings or a chain: each node sends once,
    /// and all but one receive once.
    pub fn is_ring_with(&self, next: &Self) -> bool {
        let own = self.distinct();
        let strangers = next.cells.iter().filter(|cell| !own.contains(*cell));
        self.is_distinct() && next.is_distinct() && strangers.count() <= 1
    }
}
