//! The data directory. Every file in it has a version, and is replaced atomically.

mod authority;
mod contacts;
mod directory;
mod enrollment;
mod fields;
mod identity;
mod roster;
mod unread;

pub use self::authority::AUTHORITY_FILE;
pub use self::directory::{Store, StoreError};
pub use self::enrollment::{APPLICANT_FILE, Enrollment, MEMBER_FILE};
