//! What a single cell or name looks like: a gap, a total, a date or an address.

use std::net::IpAddr;

/// Words that label a row or column of sums.
const TOTALS: [&str; 22] = [
    "total",
    "totals",
    "subtotal",
    "subtotals",
    "sum",
    "all",
    "overall",
    "margin",
    "gesamt",
    "gesamtergebnis",
    "ergebnis",
    "summe",
    "totale",
    "totaal",
    "totalt",
    "somme",
    "suma",
    "итого",
    "всего",
    "合計",
    "合计",
    "总计",
];

/// The words of `totalBytes`, `num_bytes` or `Bytes (sum)`, in lower case.
pub(super) fn words(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut after_lower = false;
    for c in name.chars() {
        if after_lower && c.is_uppercase() {
            spaced.push(' ');
        }
        after_lower = c.is_lowercase();
        spaced.push(if c.is_alphanumeric() { c } else { ' ' });
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}

/// `name` in lower case, with only its letters and digits.
pub(super) fn squashed(name: &str) -> String {
    let kept = name.chars().filter(|c| c.is_alphanumeric());
    kept.flat_map(char::to_lowercase).collect()
}

/// Whether `cell` is empty, or a mark for a missing value that no node would be named.
pub(super) fn is_missing(cell: &str) -> bool {
    matches!(
        cell,
        "" | "-"
            | "--"
            | "–"
            | "—"
            | "N/A"
            | "n/a"
            | "#N/A"
            | "<NA>"
            | "NULL"
            | "\\N"
            | "NaN"
            | "(empty)"
            | "(blank)"
            | "(null)"
            | "<nil>"
    )
}

/// Whether `cell` is a word for a missing value that can also be a name, as NA is North America.
pub(super) fn may_be_missing(cell: &str) -> bool {
    matches!(cell, "NA" | "null" | "None" | "nan")
}

/// Whether `cell` stands where a tool has left rows or columns out of a printed table.
pub(super) fn is_ellipsis(cell: &str) -> bool {
    matches!(cell, "..." | "…" | "·" | "⋮")
}

/// Whether `cell` is exactly a spreadsheet's name for a row or column of sums.
pub(super) fn is_total(cell: &str) -> bool {
    let cell = cell.trim_end_matches(':');
    let names = ["total", "totals", "grand total", "sum"];
    names.iter().any(|name| cell.eq_ignore_ascii_case(name))
}

/// Whether a word of `cell` may label sums, as in `web1 Total`. The numbers must confirm it.
pub(super) fn mentions_total(cell: &str) -> bool {
    let cell = cell.to_lowercase();
    let mut words = cell.split(|c: char| c.is_whitespace() || "():*_".contains(c));
    words.any(|word| TOTALS.contains(&word))
}

/// Whether `cell` is a date such as `2026-01-31` or `31.01.2026`, perhaps with a time after it.
pub(super) fn is_date(cell: &str) -> bool {
    let date = cell.split(['T', ' ']).next().unwrap_or(cell);
    let parts: Vec<&str> = date.splitn(4, ['-', '/', '.']).collect();
    let lengths: Vec<usize> = parts.iter().map(|part| part.len()).collect();
    matches!(lengths[..], [4, 1..=2, 1..=2] | [1..=2, 1..=2, 4]) && parts.into_iter().all(is_digits)
}

/// Whether `cell` starts with a time of day, such as `10:00:07`.
pub(super) fn is_clock(cell: &str) -> bool {
    let clock = cell.split(['.', ',', '+', '-', 'Z', ' ']).next();
    let parts: Vec<&str> = clock.unwrap_or(cell).splitn(4, ':').collect();
    let lengths: Vec<usize> = parts.iter().map(|part| part.len()).collect();
    matches!(lengths[..], [1..=2, 2] | [1..=2, 2, 2]) && parts.into_iter().all(is_digits)
}

pub(super) fn is_arrow(cell: &str) -> bool {
    matches!(cell, "->" | "→" | "=>" | "-->" | ">")
}

pub(super) fn is_digits(cell: &str) -> bool {
    !cell.is_empty() && cell.bytes().all(|byte| byte.is_ascii_digit())
}

pub(super) fn is_address(cell: &str) -> bool {
    cell.parse::<IpAddr>().is_ok()
}
