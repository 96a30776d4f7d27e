//! Text from outside the node, bounded in size: files that people write, and peers' words.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use bytesize::ByteSize;

use crate::limits;

/// A config, identity or secret file as text, in whatever encoding it was saved.
pub fn read_file(path: &Path) -> io::Result<String> {
    read(File::open(path)?)
}

/// The same from any source.
pub fn read(source: impl Read) -> io::Result<String> {
    let bytes = read_at_most(source, limits::SMALL_FILE)?;
    Ok(laslin_planner::text::decode(&bytes).to_string())
}

/// Replaces a file in one step, so that not even a power cut leaves half of it. Only its owner can read it.
pub fn replace_file(path: &Path, contents: &[u8]) -> io::Result<()> {
    let draft = path.with_added_extension("new");
    let write = || {
        let mut file = create_private(&draft)?;
        file.write_all(contents)?;
        file.sync_all()?;
        fs::rename(&draft, path)?;
        File::open(path.with_file_name("."))?.sync_all()
    };
    // On a full disk, half a draft would keep it full.
    write().inspect_err(|_| drop(fs::remove_file(&draft)))
}

/// An empty file that only its owner can read.
pub(crate) fn create_private(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    options.write(true).create(true).truncate(true).mode(0o600);
    options.open(path)
}

/// All of `source`, or an error as soon as it exceeds `limit`.
pub(crate) fn read_at_most(source: impl Read, limit: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source.take(limit + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > limit {
        return Err(io::Error::other(format!(
            "it is larger than {}",
            ByteSize(limit)
        )));
    }
    Ok(bytes)
}

/// A peer's text, cut short and with nothing in it that a terminal or a log would act on.
pub fn printable(text: &str) -> String {
    let mut safe = String::new();
    for c in text.trim().chars() {
        match c {
            '"' | '\'' | '\\' => safe.push(c),
            _ => safe.extend(c.escape_debug()),
        }
        if safe.len() >= limits::REASON {
            break;
        }
    }
    safe
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn peer_text_loses_its_control_characters_and_its_length() {
        assert_eq!(printable("é\x1b[2J\n\"b\""), "é\\u{1b}[2J\\n\"b\"");
        assert_eq!(printable(&"x".repeat(5000)).len(), limits::REASON);
    }
}
