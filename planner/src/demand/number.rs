//! Weights, written with a decimal point or a decimal comma.

use crate::table::Cells;

/// The mark between the whole and the fractional part of a number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Decimal {
    /// As in 1,234.5.
    Point,
    /// As in 1.234,5.
    Comma,
}

/// What follows the digits of a weight, such as `M` or `KiB`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Unit {
    pub factor: f64,
    /// Whether it measures data, so that `factor` gives bytes. `M` alone only scales.
    pub is_size: bool,
}

impl Unit {
    pub fn parse(text: &str) -> Option<Self> {
        let prefix = text.chars().next()?;
        let power = "KMGTP".find(prefix.to_ascii_uppercase());
        let rest = &text[usize::from(power.is_some())..];
        let (base, rest) = match rest.strip_prefix('i') {
            Some(rest) if power.is_some() => (1024_f64, rest),
            _ => (1000_f64, rest),
        };
        let bytes = match rest.strip_suffix("/s").unwrap_or(rest) {
            // A lone `m` is minutes or thousandths.
            "" if rest.is_empty() && (prefix.is_ascii_uppercase() || prefix == 'k') => None,
            "B" | "byte" | "bytes" | "Bytes" | "Bps" => Some(1.0),
            "b" if power.is_some() && prefix.is_ascii_lowercase() => Some(1.0),
            "b" if power.is_some() => Some(0.125),
            "bit" | "bits" | "bps" => Some(0.125),
            _ => return None,
        };
        let scale = base.powi(power.map_or(0, |power| power as i32 + 1));
        Some(Self {
            factor: scale * bytes.unwrap_or(1.0),
            is_size: bytes.is_some(),
        })
    }
}

/// The digits of `cell`, and the unit after them. Without a known unit, all of it is digits.
pub(super) fn split_unit(cell: &str) -> (&str, Unit) {
    let digits = cell.trim_end_matches(|c: char| c.is_ascii_alphabetic() || c == '/');
    let none = Unit {
        factor: 1.0,
        is_size: false,
    };
    Unit::parse(&cell[digits.len()..]).map_or((cell, none), |unit| (digits.trim_end(), unit))
}

/// Whether `cell` is a number, with or without a unit.
pub(super) fn is_weight(cell: &str) -> bool {
    is_number(split_unit(cell).0)
}

/// Whether `cell` is a weight, or what a data frame prints in place of one.
pub(super) fn is_value(cell: &str) -> bool {
    is_weight(cell) || matches!(cell, "NaN" | "NA" | "<NA>")
}

/// The value of `cell` with a decimal point, and with a decimal comma.
pub(super) fn readings(cell: &str) -> [Option<f64>; 2] {
    if cell.bytes().all(|byte| byte.is_ascii_digit()) {
        return [cell.parse().ok(); 2];
    }
    [value(cell, '.', ','), value(cell, ',', '.')]
}

/// Whether `cell` is a finite number in either convention.
pub(super) fn is_number(cell: &str) -> bool {
    readings(cell).into_iter().flatten().any(f64::is_finite)
}

fn value(cell: &str, decimal: char, thousands: char) -> Option<f64> {
    let groups = |c: char| c == thousands || " '\u{2019}\u{a0}\u{202f}\u{2009}".contains(c);
    if !cell.contains(groups) && (decimal == '.' || !cell.contains(decimal)) {
        return cell.parse().ok();
    }
    let (whole, fraction) = cell.split_once(decimal).unwrap_or((cell, ""));
    let mut parts = whole.split(groups);
    let first = parts.next()?.trim_start_matches(['+', '-']);
    let leads = (1..=3).contains(&first.len()) && !first.starts_with('0');
    if !parts.all(|part| leads && part.len() == 3 && part.bytes().all(|b| b.is_ascii_digit())) {
        return None;
    }
    format!("{}.{fraction}", whole.replace(groups, ""))
        .parse()
        .ok()
}

/// Joins each unit to the number before it, in a row that was split at spaces. The first two
/// cells are left alone, since a node may be called `M`.
pub(super) fn join_units(cells: &mut Cells) {
    let mut joined: Cells = Vec::with_capacity(cells.len());
    for (at, cell) in cells.drain(..).enumerate() {
        match joined.last_mut() {
            Some(last) if at >= 3 && Unit::parse(&cell).is_some() && is_number(last) => {
                *last = format!("{last} {cell}").into();
            }
            _ => joined.push(cell),
        }
    }
    *cells = joined;
}
