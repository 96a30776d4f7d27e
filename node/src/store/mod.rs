//! The data directory. Every file in it has a version, and is replaced atomically.

mod contacts;
mod directory;
mod identity;
mod unread;

pub use self::directory::{Store, StoreError};
