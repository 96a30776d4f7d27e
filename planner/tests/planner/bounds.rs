//! Input that is too large in some direction, or damaged.

use std::io::{self, Read};

use laslin_planner::demand::{self, Options};
use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::model;
use crate::reading::{assert_reads, read};

/// Repeats a text, and fails if it is read for much longer than any limit allows.
struct Endless<'a>(&'a [u8], usize);

impl Read for Endless<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        assert!(self.1 < 64 << 20, "the input was not refused");
        let length = (&self.0[self.1 % self.0.len()..]).read(buffer)?;
        self.1 += length;
        Ok(length)
    }
}

#[cfg(feature = "gzip")]
pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut compressed = Vec::new();
    let mut encoder = flate2::read::GzEncoder::new(bytes, flate2::Compression::fast());
    encoder.read_to_end(&mut compressed).unwrap();
    compressed
}

fn endless(start: &str, rest: &[u8]) -> String {
    let input = start.as_bytes().chain(Endless(rest, 0));
    demand::read(input, &Options::default())
        .unwrap_err()
        .to_string()
}

#[test]
fn endless_input_is_refused_in_every_direction() {
    let wide = "1,".repeat(400_000) + "\n";
    for (start, rest, words) in [
        ("", &*wide, "a table may have 50010"),
        (
            "src,dst\na,b\n",
            "# a comment\n   \n",
            "blank lines and comments",
        ),
        ("{\"src\": \"", "aaaaaaaa", "over 32 MiB"),
        ("{}", "        ", "over 32 MiB"),
        ("[", "[1,2,3],", "a million parts"),
        ("[", "[", "recursion limit"),
        (
            "",
            "{\"a\": 1, \"b\": 2, \"c\": 3}\n",
            "no source and destination",
        ),
    ] {
        let message = endless(start, rest.as_bytes());
        assert!(message.contains(words), "{message}");
    }
}

#[cfg(feature = "gzip")]
#[test]
fn limits_hold_after_decompression_and_damage_is_named() {
    let message = endless("", &gzip(&[b'7'; 1 << 16]));
    assert!(message.contains("longer than 1 MiB"), "{message}");
    let whole = gzip(b"src,dst\na,b\n");
    crate::reading::assert_refused(&whole[..whole.len() - 3], "damaged or cut short");
    crate::reading::assert_refused(gzip(&whole), "gzip -dc");
}

#[test]
fn a_log_may_have_more_ports_and_more_json_values_than_are_held_at_once() {
    let row = |i: u32| {
        format!(
            r#"{{"src":"192.0.2.1:{}","dst":"[::1]:{}"}},"#,
            1024 + i % 60_000,
            i % 7
        )
    };
    let rows: String = (0..400_000).map(row).collect();
    assert_reads(
        &format!(r#"{{"flows":[{rows}{{}}]}}"#),
        "",
        "192.0.2.1>::1=400000",
    );
}

#[test]
fn no_damage_to_a_file_panics_or_puts_control_characters_in_a_message() {
    let tools = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/tools");
    let list = |path| {
        std::fs::read_dir(path)
            .into_iter()
            .flatten()
            .map(|e| e.unwrap().path())
    };
    let mut paths: Vec<_> = list(tools.into())
        .flat_map(list)
        .collect::<Vec<std::path::PathBuf>>();
    paths.sort();
    let files: Vec<_> = paths
        .iter()
        .map(|path| std::fs::read(path).unwrap())
        .collect();
    let scraps = [
        "", ",", " ", "\n", "\t", "\"", "é\x1b", "-", "{", "]", ":", "0", " M", "->", "Total",
    ];
    let mut rng = model::rng(1);
    for _ in 0..20_000 {
        let mut bytes = files.choose(&mut rng).unwrap().clone();
        for _ in 0..rng.random_range(1..5) {
            let start = rng.random_range(0..=bytes.len());
            let end = bytes.len().min(start + rng.random_range(0..20));
            bytes.splice(start..end, scraps.choose(&mut rng).unwrap().bytes());
        }
        let columns = [
            "",
            "",
            "",
            "matrix",
            "-,dst,src,-,weight",
            "src=dst,dst=src",
        ];
        let said = match read(&bytes, columns.choose(&mut rng).unwrap()) {
            Ok(reading) => reading.summary + &reading.notes.concat(),
            Err(message) => message,
        };
        assert!(!said.contains(char::is_control), "{said}");
    }
}
