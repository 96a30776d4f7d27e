//! `--api-group`: letting a group reach the socket.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::path::Path;

use anyhow::anyhow;

/// Lets `group` connect to `socket`, and pass through the data directory if the socket is there. Every
/// other file in that directory is for its owner alone.
pub fn share(socket: &Path, group: u32, data_dir: &Path) -> anyhow::Result<()> {
    let directory = socket.parent().filter(|parent| *parent == data_dir);
    let shared = grant(socket, group, 0o060)
        .and_then(|()| directory.map_or(Ok(()), |directory| grant(directory, group, 0o010)));
    shared.map_err(|error| {
        let socket = socket.display();
        anyhow!(
            "cannot give {socket} to the --api-group: {error}; run laslind as a user in that group"
        )
    })
}

fn grant(path: &Path, group: u32, rights: u32) -> io::Result<()> {
    let now = fs::metadata(path)?;
    // A sandbox may forbid the call even when it would change nothing.
    if now.gid() != group {
        chown(path, None, Some(group))?;
    }
    fs::set_permissions(path, Permissions::from_mode(now.mode() & 0o7777 | rights))
}
