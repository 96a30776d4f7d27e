//! One line of a delimited table, split into cells.

use std::borrow::Cow;

/// What stands between cells.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Separator {
    Tab,
    Semicolon,
    Bar,
    Comma,
    Spaces,
}

/// The cells of one line.
pub(crate) type Cells<'a> = Vec<Cow<'a, str>>;

impl Separator {
    /// In order of preference: a comma may be a decimal mark, and a space part of a name.
    pub const ALL: [Self; 5] = [
        Self::Tab,
        Self::Semicolon,
        Self::Bar,
        Self::Comma,
        Self::Spaces,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Tab => "tabs",
            Self::Semicolon => "semicolons",
            Self::Bar => "bars",
            Self::Comma => "commas",
            Self::Spaces => "spaces",
        }
    }

    /// Either of these ends a cell.
    fn bytes(self) -> [u8; 2] {
        match self {
            Self::Tab => [b'\t'; 2],
            Self::Semicolon => [b';'; 2],
            Self::Bar => [b'|'; 2],
            Self::Comma => [b','; 2],
            Self::Spaces => [b' ', b'\t'],
        }
    }

    /// The cells of `line`, trimmed and unquoted, without the empty ones at its end.
    /// `None` if a quote is still open there.
    pub fn split(self, line: &str) -> Option<Cells<'_>> {
        let mut cells = Vec::with_capacity(4);
        let [mark, other] = self.bytes();
        let mut rest = line;
        loop {
            if !rest.as_bytes().first().is_some_and(u8::is_ascii_graphic) {
                rest = rest.trim_start_matches(|c: char| {
                    c.is_whitespace() && (c != '\t' || self != Self::Tab)
                });
            }
            let quoted = match rest.strip_prefix('"') {
                Some(inside) => closing_quote(inside)? + 2,
                None => 0,
            };
            let length = (rest[quoted..].bytes()).position(|byte| byte == mark || byte == other);
            let end = length.map_or(rest.len(), |length| quoted + length);
            let cell = rest[..end].trim_end();
            cells.push(if quoted > 0 && cell.len() == quoted {
                Cow::Owned(cell[1..quoted - 1].trim().replace("\"\"", "\""))
            } else {
                Cow::Borrowed(cell)
            });
            if end == rest.len() {
                break;
            }
            rest = &rest[end + 1..];
        }
        while cells.last().is_some_and(|cell| cell.is_empty()) {
            cells.pop();
        }
        Some(cells)
    }
}

/// Where a quoted cell ends, given the text after its opening quote. A doubled quote is text.
fn closing_quote(inside: &str) -> Option<usize> {
    let mut from = 0;
    loop {
        let at = from + inside[from..].find('"')?;
        if !inside[at + 1..].starts_with('"') {
            return Some(at);
        }
        from = at + 2;
    }
}

/// The text of `line` after its comment mark, if it is a comment.
pub(crate) fn comment(line: &str) -> Option<&str> {
    let line = line.trim_start();
    let text = line.strip_prefix(['#', '%']);
    text.or_else(|| line.strip_prefix("//"))
}

/// Spreadsheets and data frames write 3 as `3.0` or `3,00`. Three zeros may mean thousands.
pub(crate) fn without_zero_fraction(cell: &str) -> &str {
    match cell.split_once(['.', ',']) {
        Some((whole, zeros)) if zeros.len() != 3 && zeros.bytes().all(|b| b == b'0') => whole,
        _ => cell,
    }
}

/// `value` as an integer, if it is one and is too small to have been rounded.
pub(crate) fn exact_integer(value: f64) -> Option<u64> {
    let is_exact = value.fract() == 0.0 && (0.0..2_f64.powi(53)).contains(&value);
    is_exact.then_some(value as u64)
}
