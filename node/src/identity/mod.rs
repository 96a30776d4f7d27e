//! Keys and secrets.

mod key;
mod secret;

pub use self::key::{Identity, may_claim};
pub use self::secret::Secret;
