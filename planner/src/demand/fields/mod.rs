//! Named columns: which of them hold the traffic, and how a row of them is added up.

mod choose;
pub(super) mod names;
mod row;
mod schemas;

pub(super) use choose::{Chosen, choose, not_found, require};
pub(super) use row::{Fields, WITHOUT_NODES};
