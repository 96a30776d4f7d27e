//! Finding programs on `PATH`, and raising the limit on open files.

use std::env;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use rustix::fs::{Access, access};
use rustix::process::{Resource, getrlimit, setrlimit};

/// The most that is asked for where the hard limit is higher, or absent.
const OPEN_FILES: u64 = if cfg!(target_os = "macos") {
    10_240
} else {
    1 << 20
};

/// The program that a shell would run for `name`.
pub fn find_program(name: &OsStr) -> Option<PathBuf> {
    if name.as_encoded_bytes().contains(&b'/') {
        return Some(PathBuf::from(name)).filter(|path| is_program(path));
    }
    let dirs = env::var_os("PATH")?;
    let mut candidates = env::split_paths(&dirs).map(|dir| dir.join(name));
    candidates.find(|path| is_program(path))
}

pub fn is_program(path: &Path) -> bool {
    path.is_file() && access(path, Access::EXEC_OK).is_ok()
}

pub fn raise_file_limit() {
    let mut limit = getrlimit(Resource::Nofile);
    if limit.current.is_some_and(|current| current < OPEN_FILES) {
        limit.current = Some(limit.maximum.map_or(OPEN_FILES, |max| max.min(OPEN_FILES)));
        // A failure is ignored here: the call that runs out of file descriptors will report it.
        let _ = setrlimit(Resource::Nofile, limit);
    }
}
