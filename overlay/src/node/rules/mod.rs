//! The protocol. Each file adds the methods for one of its rules to the node.

mod adopt;
mod dials;
mod id_conflicts;
mod join;
mod join_state;
mod leave;
mod links;
mod neighbors;
mod probe;
mod shortcuts;

pub use self::adopt::Unfinished;
