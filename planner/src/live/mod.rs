//! Learning from traffic as it flows, without I/O or a clock.
//!
//! Every node keeps [`Counts`] and sends its rows to a planner, which keeps [`Reports`]. From time
//! to time the planner takes a [`Snapshot`], solves it on another thread, and publishes the result
//! if there is one. `now` is always the time since some fixed start.

mod counts;
mod line;
mod reports;
mod row;
mod snapshot;

pub use counts::Counts;
pub use line::Line;
pub use reports::{Full, MAX_CARRIERS, MAX_LIFETIME, MAX_MEMBERS, MAX_WEIGHT, Reports};
pub use row::MAX_ROW;
pub use snapshot::{Published, Snapshot};
