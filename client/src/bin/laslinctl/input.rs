//! Reading what the user gives: an argument, a file or standard input.

use std::ffi::OsString;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use anyhow::Result;
use laslin_client::MAX_PAYLOAD;
use tokio::io::{AsyncRead, AsyncReadExt};

use crate::{exit, output};

/// Where the content of a message or request comes from.
#[derive(clap::Args)]
pub struct Source {
    /// The content [default: standard input]
    text: Option<OsString>,

    /// Take the content from a file; - is standard input
    #[arg(long, short, conflicts_with = "text")]
    file: Option<PathBuf>,
}

impl Source {
    pub fn open(self) -> Result<Box<dyn AsyncRead + Unpin>> {
        let file = match (self.text, self.file) {
            (Some(text), _) => return Ok(Box::new(io::Cursor::new(text.into_vec()))),
            (None, Some(path)) if path != Path::new("-") => {
                if path.is_dir() {
                    return Err(bad_file(&path, "it is a directory; name a file"));
                }
                File::open(&path).map_err(|error| bad_file(&path, error))?
            }
            (None, _) => {
                if io::stdin().is_terminal() {
                    output::note("reading standard input; end it with Ctrl-D");
                }
                unbuffered(io::stdin())?
            }
        };
        Ok(Box::new(tokio::fs::File::from_std(file)))
    }
}

/// Reads to the end, or to one byte more than a message holds, which the library then refuses.
pub async fn payload(reader: impl AsyncRead + Unpin) -> io::Result<Vec<u8>> {
    let mut payload = Vec::new();
    let mut reader = reader.take(MAX_PAYLOAD as u64 + 1);
    reader.read_to_end(&mut payload).await?;
    Ok(payload)
}

/// Opens a standard stream without the standard library's buffer, to avoid a copy and a line scan.
pub fn unbuffered(stream: impl AsFd) -> io::Result<File> {
    Ok(stream.as_fd().try_clone_to_owned()?.into())
}

/// A whole file of up to `limit` bytes.
pub fn file(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
        .map_err(|error| bad_file(path, error))?;
    if bytes.len() as u64 > limit {
        let cause = format!("it is larger than {limit} bytes; is it the right file?");
        return Err(bad_file(path, cause));
    }
    Ok(bytes)
}

/// A text file of up to `limit` bytes, in UTF-8 or UTF-16, with or without a byte-order mark.
pub fn text_file(path: &Path, limit: u64) -> Result<String> {
    Ok(laslin_planner::text::decode(&file(path, limit)?))
}

/// The first `limit` bytes of standard input, decoded in the same way.
pub fn text_stdin(limit: u64) -> Result<String> {
    let mut bytes = Vec::new();
    let read = io::stdin().take(limit).read_to_end(&mut bytes);
    read.map_err(|error| bad_file(Path::new("standard input"), error))?;
    Ok(laslin_planner::text::decode(&bytes))
}

pub fn bad_file(path: &Path, cause: impl Display) -> anyhow::Error {
    exit::bad_input(format!("cannot read {}: {cause}", path.display()))
}
