//! The data that a node keeps. Nothing here sends a message or knows the node as a whole.

pub mod contacts;
pub mod dials;
pub mod flows;
pub mod hints;
pub mod join_state;
pub mod late_peers;
pub mod link;
pub mod probes;
