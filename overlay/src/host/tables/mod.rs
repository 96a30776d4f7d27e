//! The data that a host keeps. Nothing here sends a message or knows the host as a whole.

pub mod dials;
pub mod leaves;
pub mod links;
pub mod pairs;
pub mod reachability;
pub mod search;
pub mod uplinks;
