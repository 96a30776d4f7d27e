//! A stream of bytes as numbered lines.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader};

use encoding_rs::WINDOWS_1252;

use super::error::DemandError;
use super::input::Bytes;
use super::limits::{MAX_FILLER, MAX_LINE};
use crate::table;

pub(super) struct Lines<'a> {
    input: BufReader<Bytes<'a>>,
    bytes: Vec<u8>,
    after_return: bool,
    read: usize,
    /// The bytes of the blank lines and comments since the last other line.
    filler: usize,
    put_back: VecDeque<(usize, String)>,
    first_not_utf8: Option<usize>,
}

impl<'a> Lines<'a> {
    pub fn new(input: Bytes<'a>) -> Self {
        Self {
            input: BufReader::with_capacity(1 << 16, input),
            bytes: Vec::new(),
            after_return: false,
            read: 0,
            filler: 0,
            put_back: VecDeque::new(),
            first_not_utf8: None,
        }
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
        let start = text.len();
        match str::from_utf8(bytes) {
            Ok(line) => text.push_str(line),
            Err(_) => {
                self.first_not_utf8.get_or_insert(self.read);
                text.push_str(&WINDOWS_1252.decode_without_bom_handling(bytes).0);
            }
        }
        let line = &text[start..];
        let is_filler = line.trim_start().is_empty() || table::comment(line).is_some();
        self.filler = if is_filler {
            self.filler + self.bytes.len() + 1
        } else {
            0
        };
        if self.filler > MAX_FILLER {
            let problem = "it ends over 16 MiB of blank lines and comments; remove them";
            return Err(DemandError::at(self.read, problem));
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
            let end = memchr::memchr2(b'\n', b'\r', buffer);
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

    /// Calls `each` with the number and the text of every line that is not blank.
    pub fn for_each(
        &mut self,
        mut each: impl FnMut(usize, &str) -> Result<(), DemandError>,
    ) -> Result<(), DemandError> {
        let mut text = String::new();
        while let Some(line) = self.next(&mut text)? {
            if !text.trim_start().is_empty() {
                each(line, &text)?;
            }
            text.clear();
        }
        Ok(())
    }

    /// The first line that had to be read as Windows-1252.
    pub fn first_not_utf8(&self) -> Option<usize> {
        self.first_not_utf8
    }
}
