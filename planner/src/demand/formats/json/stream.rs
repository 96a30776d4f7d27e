//! JSON of any length, parsed a piece at a time.
//!
//! Each top-level value is a piece. A long list of objects is handed over in pieces too, while it
//! is being parsed, so that a log inside one document takes no more memory than JSON Lines do.

use std::cell::Cell;
use std::fmt;
use std::io::{self, BufRead, BufReader, Read};

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};

use crate::demand::error::DemandError;
use crate::demand::input::Bytes;

/// The most bytes of text, and the most values, that are held at once.
pub(super) const MAX_HELD_BYTES: usize = 32 << 20;
const MAX_HELD_VALUES: usize = 1_000_000;

/// A list of objects is handed over once it has this many objects, or this many bytes.
const BATCH: usize = 64;
const BATCH_BYTES: usize = 256 << 10;

pub(super) enum Json {
    /// A string, a number or a truth value, as text. Null is empty.
    Scalar(String),
    List(Vec<Json>),
    Object(Object),
    /// A list that has been handed over already, and whether it held flows.
    Handed(bool),
}

pub(super) struct Object {
    pub line: usize,
    pub members: Vec<(String, Json)>,
}

/// Where a piece stands.
#[derive(Clone, Copy)]
pub(super) enum Place<'a> {
    Top,
    /// It is a part of the list that has this key.
    Under(&'a str),
}

/// Takes a piece, and returns whether it held flows.
type Sink<'a> = dyn FnMut(Place, Json) -> Result<bool, DemandError> + 'a;

/// What the reader and the parser both keep track of.
#[derive(Default)]
struct Progress {
    newlines: Cell<usize>,
    held_bytes: Cell<usize>,
    held_values: Cell<usize>,
    /// An error of ours, which serde's errors cannot carry.
    error: Cell<Option<DemandError>>,
}

impl Progress {
    fn line(&self) -> usize {
        self.newlines.get() + 1
    }

    fn too_large(&self) -> DemandError {
        let problem = "one JSON value has over 32 MiB or a million parts; write an object for each \
            row, as pandas does with orient=\"records\"";
        DemandError::at(self.line(), problem)
    }

    fn fail<E: de::Error>(&self, error: DemandError) -> E {
        self.error.set(Some(error));
        E::custom("")
    }
}

/// Counts what the parser takes, which is one byte at a time.
struct Counted<'a, 'b> {
    input: &'a mut BufReader<Bytes<'b>>,
    progress: &'a Progress,
}

impl Read for Counted<'_, '_> {
    #[inline]
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (Some(slot), Some(&byte)) = (buffer.first_mut(), self.input.fill_buf()?.first()) else {
            return Ok(0);
        };
        self.input.consume(1);
        *slot = byte;
        let progress = self.progress;
        progress
            .newlines
            .update(|count| count + usize::from(byte == b'\n'));
        progress.held_bytes.update(|count| count + 1);
        if progress.held_bytes.get() > MAX_HELD_BYTES {
            progress.error.set(Some(progress.too_large()));
            return Err(io::ErrorKind::InvalidData.into());
        }
        Ok(1)
    }
}

pub(super) fn parse(input: Bytes, sink: &mut Sink) -> Result<(), DemandError> {
    let (mut input, progress) = (
        BufReader::with_capacity(1 << 16, input),
        Progress::default(),
    );
    loop {
        progress.held_bytes.set(0);
        progress.held_values.set(0);
        // Files joined end to end have a byte-order mark wherever one of them starts.
        let is_gap = |byte: &u8| byte.is_ascii_whitespace() || "\u{feff}".as_bytes().contains(byte);
        while input.fill_buf()?.first().is_some_and(is_gap) {
            let mut counted = Counted {
                input: &mut input,
                progress: &progress,
            };
            counted
                .read_exact(&mut [0])
                .map_err(|_| progress.too_large())?;
        }
        if input.fill_buf()?.is_empty() {
            return Ok(());
        }
        let counted = Counted {
            input: &mut input,
            progress: &progress,
        };
        let seed = Seed {
            key: "",
            progress: &progress,
            sink,
        };
        let value = seed.deserialize(&mut serde_json::Deserializer::from_reader(counted));
        let value = value.map_err(|error| match progress.error.take() {
            Some(own) => own,
            None => invalid(error, progress.line()),
        })?;
        sink(Place::Top, value)?;
    }
}

fn invalid(error: serde_json::Error, line: usize) -> DemandError {
    if error.is_io() {
        return DemandError::Io(error.into());
    }
    // Its own position counts from the start of the piece.
    let message = error.to_string();
    let cause = message.split(" at line ").next().unwrap_or("");
    let cure = match error.is_eof() {
        true => "copy all of the file",
        false => "correct it, and save it as UTF-8",
    };
    DemandError::at(line, format!("it is not valid JSON ({cause}); {cure}"))
}

struct Seed<'a, 'b> {
    /// The key of the nearest member around the value.
    key: &'a str,
    progress: &'a Progress,
    sink: &'a mut Sink<'b>,
}

impl<'b> Seed<'_, 'b> {
    fn under<'c>(&'c mut self, key: &'c str) -> Seed<'c, 'b> {
        Seed {
            key,
            progress: self.progress,
            sink: self.sink,
        }
    }
}

impl<'de> DeserializeSeed<'de> for Seed<'_, '_> {
    type Value = Json;

    fn deserialize<D: de::Deserializer<'de>>(self, deserializer: D) -> Result<Json, D::Error> {
        self.progress.held_values.update(|count| count + 1);
        if self.progress.held_values.get() > MAX_HELD_VALUES {
            return Err(self.progress.fail(self.progress.too_large()));
        }
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Seed<'_, '_> {
    type Value = Json;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("any value")
    }

    fn visit_unit<E>(self) -> Result<Json, E> {
        Ok(Json::Scalar(String::new()))
    }

    fn visit_bool<E>(self, value: bool) -> Result<Json, E> {
        Ok(Json::Scalar(value.to_string()))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Json, E> {
        Ok(Json::Scalar(value.to_string()))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Json, E> {
        Ok(Json::Scalar(value.to_string()))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Json, E> {
        // Unlike `Display`, this does not spell out the 300 zeros of 1e300.
        let text = format!("{value:?}");
        Ok(Json::Scalar(
            text.strip_suffix(".0").unwrap_or(&text).to_owned(),
        ))
    }

    fn visit_str<E>(self, value: &str) -> Result<Json, E> {
        Ok(Json::Scalar(value.trim().to_owned()))
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Json, A::Error> {
        let (line, mut members) = (self.progress.line(), Vec::new());
        while let Some(key) = map.next_key::<String>()? {
            let value = map.next_value_seed(self.under(&key))?;
            members.push((key, value));
        }
        Ok(Json::Object(Object { line, members }))
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<Json, A::Error> {
        let (key, progress) = (self.key, self.progress);
        let before = (progress.held_bytes.get(), progress.held_values.get());
        let (mut items, mut has_flows) = (Vec::new(), None);
        loop {
            let item = list.next_element_seed(self.under(key))?;
            let (is_object, is_last) = (matches!(item, Some(Json::Object(_))), item.is_none());
            items.extend(item);
            let is_full =
                items.len() >= BATCH || progress.held_bytes.get() - before.0 > BATCH_BYTES;
            if (is_object && is_full) || (is_last && has_flows.is_some()) {
                let piece = Json::List(std::mem::take(&mut items));
                let found = (self.sink)(Place::Under(key), piece).map_err(|e| progress.fail(e))?;
                *has_flows.get_or_insert(false) |= found;
                progress.held_bytes.set(before.0);
                progress.held_values.set(before.1);
            }
            if is_last {
                return Ok(has_flows.map_or(Json::List(items), Json::Handed));
            }
        }
    }
}
