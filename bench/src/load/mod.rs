//! The traffic, and the check that all of it arrives.

mod flow;
pub mod pattern;
mod pipe;
mod runtime;

pub use flow::{Echo, Flow, Gauge};
pub use pipe::Pipe;
pub use runtime::runtime;
