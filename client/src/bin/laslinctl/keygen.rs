//! `keygen`: a secret for `--network-key-file` or `--api-token-file`.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use anyhow::{Context, Result};
use rand::TryRng;
use rand::rngs::SysRng;

use crate::{exit, output};

#[derive(clap::Args)]
pub struct Args {
    /// The file to create; it must not exist
    file: PathBuf,
}

pub fn run(args: &Args, json: bool) -> Result<()> {
    let mut secret = [0; 32];
    let drawn = SysRng.try_fill_bytes(&mut secret);
    drawn.context("the operating system gave no random bytes")?;
    let digits: String = secret.iter().map(|byte| format!("{byte:02x}")).collect();

    let path = args.file.display().to_string();
    let created = File::options()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(&args.file);
    let mut file = created.map_err(|error| match error.kind() {
        io::ErrorKind::AlreadyExists => exit::bad_input(format!(
            "{path} exists, and a secret is never overwritten; remove it or choose another name"
        )),
        _ => exit::bad_input(format!("cannot create {path}: {error}")),
    })?;
    if let Err(error) = writeln!(file, "{digits}").and_then(|()| file.sync_all()) {
        // Remove a partly written file, which could be mistaken for a valid secret.
        let _ = fs::remove_file(&args.file);
        return Err(error).with_context(|| format!("cannot write {path}"));
    }
    if json {
        return output::json(&serde_json::json!({ "file": path }));
    }
    let path = output::Escaped::line(&path);
    output::line(format_args!(
        "wrote a new secret to {path}, which only you can read"
    ))
}
