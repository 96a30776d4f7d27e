//! Weights, written with a decimal point or a decimal comma.

/// The mark between the whole and the fractional part of a number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Decimal {
    /// As in 1,234.5.
    Point,
    /// As in 1.234,5.
    Comma,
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
