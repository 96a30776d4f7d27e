//! A node in a named network: how it enters, whom it takes for a member, and the authority's work.

mod disk;
mod entry;
mod issuer;
mod names;
mod state;

pub use self::entry::{Entry, EntryError, enter};
pub use self::issuer::{Issuer, Revoked};
pub use self::names::Names;
pub use self::state::{Exclusion, Network, Relayed, Unfit};
