//! The directory, its lock, and how its files are read and replaced.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use laslin_proto::wire::Versioned;
use prost::Message;

use crate::text::{create_private, replace_file};

/// The version of every file that this release writes.
pub(super) const VERSION: u32 = 1;

/// What is said of a file that cannot be parsed.
pub(super) const DAMAGED: &str = "it is damaged";

/// Why the data directory, or a file in it, cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message describes its variant and fields")]
pub enum StoreError {
    #[error(
        "cannot use the data directory {dir}: {cause}; make it writable for this user, or choose \
         another with --data-dir"
    )]
    Unusable { dir: PathBuf, cause: io::Error },
    #[error(
        "another laslind is running with the data directory {dir}; stop it, or give this one a \
         --data-dir of its own"
    )]
    InUse { dir: PathBuf },
    #[error("cannot {action} {path}: {cause}")]
    Io {
        action: &'static str,
        path: PathBuf,
        cause: io::Error,
    },
    #[error(
        "cannot use the key in {path}: {problem}; restore the file from a backup, or delete it to \
         start as a new node"
    )]
    Identity { path: PathBuf, problem: String },
    #[error(
        "cannot read the unread messages in {path}: {problem}; move the file away to start without them"
    )]
    Unread { path: PathBuf, problem: String },
    #[error("cannot use {path}: {problem}; {cure}")]
    Network {
        path: PathBuf,
        problem: String,
        cure: &'static str,
    },
}

impl StoreError {
    pub(super) fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io {
            action,
            path: path.to_owned(),
            cause,
        }
    }
}

/// A data directory, locked for as long as this lives.
pub struct Store {
    pub(super) dir: PathBuf,
    /// The kernel lets go of it however the process ends, so a lock is never stale.
    _lock: File,
}

impl Store {
    /// Opens `dir`, which is created if it is missing.
    pub fn open(dir: &Path) -> Result<Self, StoreError> {
        let lock = DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(dir)
            .and_then(|()| create_private(&dir.join("lock")))
            .and_then(|lock| {
                // Better to learn this now than when there are unread messages to keep.
                rustix::fs::access(dir, rustix::fs::Access::WRITE_OK)?;
                Ok(lock)
            })
            .map_err(|cause| StoreError::Unusable {
                dir: dir.to_owned(),
                cause,
            })?;
        match lock.try_lock() {
            Ok(()) => Ok(Self {
                dir: dir.to_owned(),
                _lock: lock,
            }),
            Err(TryLockError::WouldBlock) => Err(StoreError::InUse {
                dir: dir.to_owned(),
            }),
            Err(TryLockError::Error(cause)) => Err(StoreError::io("lock", dir)(cause)),
        }
    }

    pub(super) fn replace(&self, name: &str, contents: &[u8]) -> Result<(), StoreError> {
        let path = self.path(name);
        replace_file(&path, contents).map_err(StoreError::io("write", &path))
    }

    /// Where the file `name` is, or would be.
    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.join(name)
    }

    /// Makes the error for a file of a named network from what is wrong with it.
    pub(super) fn unreadable(
        &self,
        name: &str,
        cure: &'static str,
    ) -> impl FnOnce(String) -> StoreError {
        let path = self.path(name);
        move |problem| StoreError::Network {
            path,
            problem,
            cure,
        }
    }

    /// Removes a file, if it exists, so that not even a power cut brings it back.
    pub(super) fn remove(&self, name: &str) -> Result<(), StoreError> {
        let path = self.dir.join(name);
        match fs::remove_file(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            outcome => outcome
                .and_then(|()| File::open(&self.dir)?.sync_all())
                .map_err(StoreError::io("remove", &path)),
        }
    }

    /// The message in a binary file; `None` if there is no such file.
    pub(super) fn read<M: Message + Default>(&self, name: &str) -> Result<Option<M>, String> {
        let bytes = match fs::read(self.dir.join(name)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            bytes => Bytes::from(bytes.map_err(|error| error.to_string())?),
        };
        check_version(
            Versioned::decode(bytes.clone())
                .map_err(|_| DAMAGED)?
                .version,
        )?;
        Ok(Some(M::decode(bytes).map_err(|_| DAMAGED)?))
    }
}

pub(super) fn check_version(version: u32) -> Result<(), String> {
    match version {
        0 => Err(DAMAGED.into()),
        1..=VERSION => Ok(()),
        _ => Err(format!(
            "it has version {version}, which needs a later release of laslind"
        )),
    }
}
