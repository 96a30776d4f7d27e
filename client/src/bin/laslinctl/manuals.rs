//! `completions` and `manpages`, both made from the definition of the command line.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Command;

use crate::output;

#[derive(clap::Args)]
pub struct CompletionsArgs {
    /// The shell that will read the script
    shell: clap_complete::Shell,
}

#[derive(clap::Args)]
pub struct ManpagesArgs {
    /// Where to write laslinctl.1 and a page for each command
    dir: PathBuf,
}

pub fn completions(args: &CompletionsArgs, mut command: Command) -> Result<()> {
    // The generator panics when a write fails, so it writes to a buffer and not to the output.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "laslinctl", &mut script);
    output::bytes(&script)
}

pub fn manpages(args: &ManpagesArgs, command: Command) -> Result<()> {
    fs::create_dir_all(&args.dir)
        .and_then(|()| clap_mangen::generate_to(command, &args.dir))
        .with_context(|| format!("cannot write man pages to {}", args.dir.display()))
}
