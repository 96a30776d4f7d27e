//! Text and JSON output. Text from peers is escaped, so that it cannot control a terminal.

use std::fmt::{self, Display};
use std::io::{self, Write};

use anyhow::Result;
use base64::display::Base64Display;
use base64::prelude::BASE64_STANDARD;
use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

/// Columns are padded up to this width, so that one long cell does not widen every row.
const WIDEST_COLUMN: usize = 120;

/// The reader of standard output closed it early, as `head` does. That is not a failure.
#[derive(Debug, thiserror::Error)]
#[error("standard output was closed")]
pub struct OutputClosed;

/// Writes a line to standard output. Unlike `println!`, it does not panic on a closed pipe.
pub fn line(text: impl Display) -> Result<()> {
    bytes(format!("{text}\n").as_bytes())
}

/// Writes one line of JSON to standard output.
pub fn json(value: &impl Serialize) -> Result<()> {
    let mut line = Vec::new();
    append_json(&mut line, value)?;
    bytes(&line)
}

/// Writes to standard output, and flushes.
pub fn bytes(bytes: &[u8]) -> Result<()> {
    let mut stdout = io::stdout().lock();
    let outcome = stdout.write_all(bytes).and_then(|()| stdout.flush());
    outcome.map_err(write_error)
}

pub fn write_error(error: io::Error) -> anyhow::Error {
    match error.kind() {
        io::ErrorKind::BrokenPipe => OutputClosed.into(),
        _ => anyhow::Error::new(error).context("cannot write the output"),
    }
}

/// Writes one escaped line to standard error.
pub fn note(text: impl Display) {
    let line = format!("laslinctl: {}\n", Escaped::line(&text.to_string()));
    // There is nowhere left to report a failure to.
    let _ = io::stderr().write_all(line.as_bytes());
}

pub fn append_json(line: &mut Vec<u8>, value: &impl Serialize) -> Result<()> {
    let mut serializer = serde_json::Serializer::with_formatter(&mut *line, TerminalSafeJson);
    value.serialize(&mut serializer)?;
    line.push(b'\n');
    Ok(())
}

/// Control characters, and those that break a line or reorder the text around them.
fn acts_on_terminal(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn is_plain_ascii(text: &str) -> bool {
    // No early exit, so that the loop is vectorized.
    (text.bytes()).fold(true, |plain, byte| plain & matches!(byte, b' '..=b'~'))
}

/// A JSON formatter that also escapes the terminal control characters that JSON allows.
struct TerminalSafeJson;

impl serde_json::ser::Formatter for TerminalSafeJson {
    fn write_string_fragment<W: Write + ?Sized>(
        &mut self,
        out: &mut W,
        text: &str,
    ) -> io::Result<()> {
        if is_plain_ascii(text) {
            return out.write_all(text.as_bytes());
        }
        text.chars().try_for_each(|c| match acts_on_terminal(c) {
            true => write!(out, "\\u{:04x}", u32::from(c)),
            false => write!(out, "{c}"),
        })
    }
}

/// Any bytes, shown with escapes such as `\n` and `\xff` for whatever is not harmless text.
pub struct Escaped<'a> {
    bytes: &'a [u8],
    keep: &'static [char],
}

impl<'a> Escaped<'a> {
    /// Escapes line breaks too, so that the result is one line.
    pub fn line(bytes: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        let (bytes, keep) = (bytes.as_ref(), &['\t']);
        Self { bytes, keep }
    }

    /// Keeps line breaks.
    pub fn lines(bytes: &'a [u8]) -> Self {
        let keep = &['\t', '\n'];
        Self { bytes, keep }
    }
}

impl Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in self.bytes.utf8_chunks() {
            if is_plain_ascii(chunk.valid()) {
                f.write_str(chunk.valid())?;
            } else {
                for c in chunk.valid().chars() {
                    if acts_on_terminal(c) && !self.keep.contains(&c) {
                        write!(f, "{}", c.escape_default())?;
                    } else {
                        write!(f, "{c}")?;
                    }
                }
            }
            for byte in chunk.invalid() {
                write!(f, "\\x{byte:02x}")?;
            }
        }
        Ok(())
    }
}

/// Serializes a value, such as an id, as a JSON string.
pub struct Text<T>(pub T);

impl<T: Display> Serialize for Text<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

/// To be flattened into a JSON object: `"text"` for UTF-8, else `"base64"`.
pub struct Content<'a>(pub &'a [u8]);

impl Serialize for Content<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(Some(1))?;
        if let Ok(text) = str::from_utf8(self.0) {
            map.serialize_entry("text", text)?;
        } else {
            let encoded = Base64Display::new(self.0, &BASE64_STANDARD);
            map.serialize_entry("base64", &Text(encoded))?;
        }
        map.end()
    }
}

/// "1 hop", "2 hops".
pub fn counted(count: impl Display, noun: &str) -> String {
    match count.to_string().as_str() {
        "1" => format!("1 {noun}"),
        count if noun == "leaf" => format!("{count} leaves"),
        count => format!("{count} {noun}s"),
    }
}

/// A height, rounded down so that its integer part is always the prediction.
pub fn height(height: f64, decimals: usize) -> String {
    let scale = 10f64.powi(decimals as i32);
    format!("{:.decimals$}", (height * scale).floor() / scale)
}

/// Milliseconds, to the microsecond.
pub fn millis(duration: std::time::Duration) -> f64 {
    duration.as_micros() as f64 / 1e3
}

/// Lines of cells in aligned columns, without a final line break.
pub fn table<const N: usize>(rows: &[[String; N]]) -> String {
    let widths: [usize; N] = std::array::from_fn(|column| {
        let widths = rows.iter().map(|row| row[column].chars().count());
        widths.max().unwrap_or(0).min(WIDEST_COLUMN)
    });
    let lines = rows.iter().map(|row| {
        let cells = row.iter().zip(widths);
        let line: String = cells
            .map(|(cell, width)| format!("{cell:width$}  "))
            .collect();
        line.trim_end().to_owned()
    });
    lines.collect::<Vec<_>>().join("\n")
}
