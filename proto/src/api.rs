//! The daemon's gRPC API, and what its two ends must agree on.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::net::SocketAddr;
use std::path::{Path, PathBuf};

tonic::include_proto!("laslin.v1");

/// The API's file descriptor set, for server reflection.
pub const DESCRIPTORS: &[u8] = tonic::include_file_descriptor_set!("api");

/// The most bytes in one message, request or answer, and in one batch.
pub const MAX_PAYLOAD: usize = 16 << 20;

/// The most messages in one batch.
pub const MAX_BATCH: usize = 4096;

/// The most bytes in a topic or a service name.
pub const MAX_NAME: usize = 255;

/// The largest gRPC message: a full payload and its envelope.
pub const MAX_GRPC_MESSAGE: usize = MAX_PAYLOAD + (1 << 20);

/// What every invite starts with.
pub const INVITE_PREFIX: &str = "laslin1";

/// What follows a name or an id, and a dot, in a host name.
pub const DOMAIN: &str = "laslin.internal";

/// The API socket's name in the data directory.
pub const SOCKET_NAME: &str = "api.sock";

/// A name or an id in lower case, without the domain that it has as a host name.
pub fn label(text: &str) -> String {
    let text = text.trim().to_ascii_lowercase();
    let host = text.strip_suffix('.').unwrap_or(&text);
    let label = host
        .strip_suffix(DOMAIN)
        .and_then(|rest| rest.strip_suffix('.'));
    label.unwrap_or(&text).to_owned()
}

/// Where a daemon without `--data-dir` keeps its state; `None` for a user with no home directory.
pub fn default_data_dir() -> Option<PathBuf> {
    let dirs = directories::ProjectDirs::from("", "", "laslin")?;
    Some(dirs.state_dir().unwrap_or(dirs.data_local_dir()).to_owned())
}

/// A path by which the Unix socket at `path` can be bound or dialed.
///
/// A socket address holds about 100 bytes. On Linux a longer path gets a short one, which lasts for
/// as long as the returned directory stays open.
pub fn short_socket_path(path: &Path) -> (Option<File>, PathBuf) {
    if cfg!(target_os = "linux")
        && SocketAddr::from_pathname(path).is_err()
        && let (Some(Ok(directory)), Some(name)) = (path.parent().map(File::open), path.file_name())
    {
        let short = Path::new(&format!("/proc/self/fd/{}", directory.as_raw_fd())).join(name);
        return (Some(directory), short);
    }
    (None, path.to_owned())
}
