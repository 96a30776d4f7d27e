//! A chain whose nodes give applications a network device.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use super::Chain;
use crate::load::{Echo, Flow, Pipe};
use crate::process::Process;

pub struct Tunnel {
    pub nodes: Vec<Process>,
    pub pipe: Pipe,
    /// The nodes' keys and settings.
    pub _files: TempDir,
}

impl Chain for Tunnel {
    fn processes(&self) -> Vec<&Process> {
        self.nodes.iter().collect()
    }

    fn messages(&self) -> Result<Option<Flow>> {
        self.pipe.messages().map(Some)
    }

    fn bulk(&self) -> Result<Flow> {
        self.pipe.bulk()
    }

    fn echo(&self) -> Result<Echo> {
        self.pipe.echo()
    }
}

/// Runs a peer's tool to its end, and returns what it printed.
pub fn output(command: &mut Command) -> Result<String> {
    let program = Path::new(command.get_program()).display().to_string();
    let output = (command.output()).with_context(|| format!("cannot run {program}"))?;
    let errors = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{program} failed: {errors}");
    Ok(String::from_utf8(output.stdout)?.trim().to_owned())
}
