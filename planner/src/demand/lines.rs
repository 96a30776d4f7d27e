//! A stream of bytes as numbered lines, and then as rows of cells.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Cursor, Read};

use encoding_rs::WINDOWS_1252;
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::error::DemandError;
use super::limits::MAX_LINE;
use crate::table::{self, Cells, Separator};
use crate::text;

/// The most lines that one quoted cell may span.
const MAX_QUOTED_LINES: usize = 100;

/// How files that are not tables of text start, and what to do about them.
const FOREIGN: [(&[u8], &str); 7] = [
    (b"\x1f\x8b", "is compressed; pipe it through `gzip -dc`"),
    (
        b"\x28\xb5\x2f\xfd",
        "is compressed; pipe it through `zstd -dc`",
    ),
    (b"\xfd7zXZ", "is compressed; pipe it through `xz -dc`"),
    (
        b"PK\x03\x04",
        "is a workbook or a zip archive; save it as CSV",
    ),
    (b"\xd0\xcf\x11\xe0", "is a workbook; save it as CSV"),
    (
        b"{\"",
        "is JSON; a demand is a table of `src,dst,weight` rows",
    ),
    (
        b"[{",
        "is JSON; a demand is a table of `src,dst,weight` rows",
    ),
];

pub(super) struct Lines<'a> {
    input: BufReader<Box<dyn Read + 'a>>,
    is_utf16: bool,
    bytes: Vec<u8>,
    after_return: bool,
    read: usize,
    put_back: VecDeque<(usize, String)>,
    first_not_utf8: Option<usize>,
    /// How many comments stand among the rows, and the line of the first.
    comments: Option<(usize, usize)>,
}

impl<'a> Lines<'a> {
    pub fn new(mut input: impl Read + 'a) -> Result<Self, DemandError> {
        let mut head = Vec::new();
        input.by_ref().take(4096).read_to_end(&mut head)?;
        let marks = head.iter().filter(|byte| !byte.is_ascii_whitespace());
        let start: Vec<u8> = marks.take(8).copied().collect();
        if let Some((_, what)) = FOREIGN.iter().find(|(magic, _)| start.starts_with(magic)) {
            return Err(DemandError::File(format!("it {what}")));
        }
        let utf16 = text::utf16(&head);
        let input = Cursor::new(head).chain(input);
        let input: Box<dyn Read> = match utf16 {
            Some(_) => Box::new(DecodeReaderBytesBuilder::new().encoding(utf16).build(input)),
            None => Box::new(input),
        };
        Ok(Self {
            input: BufReader::with_capacity(1 << 16, input),
            is_utf16: utf16.is_some(),
            bytes: Vec::new(),
            after_return: false,
            read: 0,
            put_back: VecDeque::new(),
            first_not_utf8: None,
            comments: None,
        })
    }

    /// Appends the next line to `text`, and returns its number.
    pub fn next(&mut self, text: &mut String) -> Result<Option<usize>, DemandError> {
        if let Some((number, line)) = self.put_back.pop_front() {
            text.push_str(&line);
            return Ok(Some(number));
        }
        if !self.next_bytes()? {
            return Ok(None);
        }
        self.read += 1;
        // Files joined end to end have a byte-order mark wherever one of them starts.
        let mut bytes = &self.bytes[..];
        while let Some(rest) = bytes.strip_prefix("\u{feff}".as_bytes()) {
            bytes = rest;
        }
        match str::from_utf8(bytes) {
            Ok(line) => text.push_str(line),
            Err(_) => {
                self.first_not_utf8.get_or_insert(self.read);
                text.push_str(&WINDOWS_1252.decode_without_bom_handling(bytes).0);
            }
        }
        Ok(Some(self.read))
    }

    fn next_bytes(&mut self) -> Result<bool, DemandError> {
        self.bytes.clear();
        if std::mem::take(&mut self.after_return) && self.input.fill_buf()?.starts_with(b"\n") {
            self.input.consume(1);
        }
        loop {
            let buffer = self.input.fill_buf()?;
            if buffer.is_empty() {
                return Ok(!self.bytes.is_empty());
            }
            let end = buffer.iter().position(|&b| b == b'\n' || b == b'\r');
            let length = end.unwrap_or(buffer.len());
            self.bytes.extend_from_slice(&buffer[..length]);
            if self.bytes.len() > MAX_LINE {
                let problem = "it is longer than 1 MiB; a demand is text, with a line for each row";
                return Err(DemandError::at(self.read + 1, problem));
            }
            self.after_return = buffer.get(length) == Some(&b'\r');
            self.input.consume(length + usize::from(end.is_some()));
            if end.is_some() {
                return Ok(true);
            }
        }
    }

    /// Makes these the next lines.
    pub fn put_back(&mut self, lines: impl Iterator<Item = (usize, String)>) {
        self.put_back.extend(lines);
    }

    /// Calls `row` with the line number and cells of each row that is not empty or a comment.
    pub fn for_each_row(
        &mut self,
        separator: Separator,
        mut row: impl FnMut(usize, &Cells) -> Result<(), DemandError>,
    ) -> Result<(), DemandError> {
        let mut text = String::new();
        while let Some(line) = self.next(&mut text)? {
            if table::comment(&text).is_some() {
                self.comments.get_or_insert((0, line)).0 += 1;
            } else if !is_fence(&text) {
                for joined in 1.. {
                    if let Some(cells) = separator.split(&text) {
                        if !cells.is_empty() {
                            row(line, &cells)?;
                        }
                        break;
                    }
                    text.push('\n');
                    let too_long = joined == MAX_QUOTED_LINES || text.len() > MAX_LINE;
                    if too_long || self.next(&mut text)?.is_none() {
                        let problem = "a quote opens and never closes; close or remove it";
                        return Err(DemandError::at(line, problem));
                    }
                }
            }
            text.clear();
        }
        Ok(())
    }

    pub fn encoding(&self) -> &'static str {
        match (self.is_utf16, self.first_not_utf8) {
            (true, _) => "UTF-16",
            (false, Some(_)) => "Windows-1252",
            (false, None) => "UTF-8",
        }
    }

    pub fn notes(&self) -> impl Iterator<Item = String> {
        let encoding = self.first_not_utf8.map(|line| {
            format!(
                "line {line} is not UTF-8, so it was read as Windows-1252; \
                 if labels look wrong, save the file as UTF-8"
            )
        });
        let comments = self.comments.map(|(count, line)| {
            format!("comments among the rows: {count} skipped, the first on line {line}")
        });
        encoding.into_iter().chain(comments)
    }
}

/// Whether `line` is the edge of a Markdown code block, copied along with the table.
pub(super) fn is_fence(line: &str) -> bool {
    line.starts_with("```")
}
