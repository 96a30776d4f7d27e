//! Reading the files that flags name.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, bail, ensure};
use laslin_node::{Invite, ParseInviteError, Secret};

/// A small file as text, in whatever encoding it was saved.
pub fn text(path: &Path) -> anyhow::Result<String> {
    laslin_node::text::read_file(path).with_context(|| format!("cannot read {}", path.display()))
}

/// Reads a file that holds the secret as one line of text.
pub fn secret(path: &Path) -> anyhow::Result<Secret> {
    let shown = path.display();
    let file = std::fs::metadata(path)
        .with_context(|| format!("cannot read {shown}; `laslinctl keygen FILE` makes one"))?;
    // Group root is let through: systemd hands out credentials that way.
    let exposed = file.mode() & if file.gid() == 0 { 0o007 } else { 0o077 };
    ensure!(
        exposed == 0,
        "other users have access to the secret in {shown}; run `chmod 600` on it"
    );
    let text = text(path)?;
    Secret::parse(&text).with_context(|| {
        format!(
            "{shown} must hold one line of at least {} printable ASCII characters; \
                 `laslinctl keygen FILE` makes one",
            Secret::MIN_LENGTH
        )
    })
}

/// The invite in `value`, in the file that it names, or with `-` on standard input. No error quotes a
/// value that might be one.
pub fn invite(value: &str) -> anyhow::Result<Invite> {
    let text = match Path::new(value) {
        _ if value == "-" => {
            laslin_node::text::read(std::io::stdin()).context("cannot read the invite")?
        }
        path if path.exists() => text(path)?,
        _ => match value.parse() {
            Err(error @ ParseInviteError::Missing) => bail!("--join names no file, and {error}"),
            parsed => return Ok(parsed?),
        },
    };
    Ok(text.parse()?)
}
