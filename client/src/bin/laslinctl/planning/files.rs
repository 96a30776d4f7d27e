//! Reading demands and plans, and writing results.

use std::fs::{self, File, Permissions};
use std::io::{self, IsTerminal, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result};
use laslin_planner::demand::{self, Columns, Decimal, Options, Ports, Reading};
use laslin_planner::plan::Plan;

use super::progress;
use crate::{input, output};

const MAX_PLAN_FILE: u64 = 16 << 20;

/// What a demand file cannot say for itself.
#[derive(clap::Args)]
#[command(next_help_heading = "Reading the demand")]
pub struct Format {
    /// The columns in order (src,dst,time), by header (src=client,dst=server,weight=mb), or
    /// `matrix` [default: from the file]
    #[arg(long, value_name = "SPEC", allow_hyphen_values = true)]
    columns: Option<Columns>,

    /// The decimal mark of the weights [default: from the file]
    #[arg(long, value_name = "MARK")]
    decimal: Option<Mark>,

    /// What becomes of the port in a label such as 192.0.2.1:443 [default: from the file]
    #[arg(long, value_name = "WHAT")]
    ports: Option<PortRule>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum PortRule {
    /// Each host is a node
    Drop,
    /// Each port of each host is a node
    Keep,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Mark {
    Point,
    Comma,
}

impl Format {
    /// Reads a demand, from standard input if `path` is `-`, and says how it was read.
    pub fn read(&self, path: &Path) -> Result<Reading> {
        let mut options = Options::default();
        options.columns = self.columns.clone();
        options.decimal = self.decimal.map(|mark| match mark {
            Mark::Point => Decimal::Point,
            Mark::Comma => Decimal::Comma,
        });
        options.ports = self.ports.map(|rule| match rule {
            PortRule::Drop => Ports::Drop,
            PortRule::Keep => Ports::Keep,
        });
        let (name, file) = if path == Path::new("-") {
            (Path::new("standard input"), input::unbuffered(io::stdin()))
        } else {
            (path, File::open(path))
        };
        let file = file.map_err(|error| input::bad_file(name, error))?;
        let reading = match file.metadata() {
            _ if file.is_terminal() => {
                output::note("reading the demand from the terminal; end it with Ctrl-D");
                demand::read(file, &options)
            }
            Ok(metadata) if metadata.is_file() => {
                let bar = progress::bar("reading", metadata.len());
                demand::read(bar.wrap_read(file), &options)
            }
            _ => demand::read(progress::byte_count().wrap_read(file), &options),
        };
        let reading = reading.map_err(|error| input::bad_file(name, error))?;
        let name = name.display();
        output::note(format_args!("read {name} as {}", reading.summary));
        if !reading.notes.is_empty() {
            output::note(format_args!("{name}: {}", reading.notes.join(". ")));
        }
        Ok(reading)
    }
}

pub fn read_plan(path: &Path) -> Result<Plan> {
    Plan::parse(&input::file(path, MAX_PLAN_FILE)?).map_err(|error| input::bad_file(path, error))
}

/// Replaces a file in one step, so that a daemon that reads it never sees half of it.
pub fn write(path: &Path, content: &str) -> Result<()> {
    let replace = || -> io::Result<()> {
        let permissions = match fs::metadata(path) {
            // A pipe or a device must stay what it is.
            Ok(metadata) if !metadata.is_file() => return fs::write(path, content),
            Ok(metadata) => metadata.permissions(),
            Err(_) => Permissions::from_mode(0o644),
        };
        let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let mut file = tempfile::NamedTempFile::new_in(target.parent().unwrap_or(&target))?;
        file.write_all(content.as_bytes())?;
        file.as_file().set_permissions(permissions)?;
        file.as_file().sync_all()?;
        Ok(file.persist(&target).map(drop)?)
    };
    replace().with_context(|| format!("cannot write {}", path.display()))
}
