//! The daemon that the package runs as a systemd service.

use std::io::ErrorKind;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use laslin_client::Endpoint;
use laslin_proto::api::short_socket_path;

use crate::output;

/// The data directory of the unit.
const DATA_DIR: &str = "/var/lib/laslin";
const UNIT: &str = "/lib/systemd/system/laslind.service";

pub fn endpoint() -> Endpoint {
    Endpoint::data_dir(DATA_DIR)
}

/// Whether the service exists, and could be started.
pub fn is_installed() -> bool {
    Path::new(UNIT).exists() && Path::new("/run/systemd/system").is_dir()
}

/// Whether a command without flags is for the packaged daemon, since the user's own is not running.
pub fn stands_in_for(own: Option<&Endpoint>) -> bool {
    match probe(&endpoint()) {
        Ok(()) => own.is_none_or(|own| probe(own).is_err()),
        // The user then learns how to get in, unless they have a daemon of their own, perhaps just starting.
        Err(ErrorKind::PermissionDenied) => {
            let own_dir = own.and_then(|own| own.socket_path()?.parent());
            !own_dir.is_some_and(Path::exists)
        }
        Err(_) => false,
    }
}

/// Starts the service now and at every boot. It returns once the daemon answers.
pub fn start() -> Result<()> {
    output::note("starting the service: systemctl enable --now laslind");
    let enable = ["enable", "--now", "--quiet", "laslind.service"];
    let status = Command::new("systemctl").args(enable).status();
    let started = status.context("cannot run systemctl")?.success();
    ensure!(
        started,
        "the service did not start; `journalctl -u laslind` says why"
    );
    Ok(())
}

fn probe(endpoint: &Endpoint) -> Result<(), ErrorKind> {
    let (_directory, path) = short_socket_path(endpoint.socket_path().ok_or(ErrorKind::NotFound)?);
    UnixStream::connect(path)
        .map(drop)
        .map_err(|error| error.kind())
}
