//! The top of the library: it builds a node from the layers below, and gives out its handle.

mod builder;
mod dispatch;
mod ip;
mod lifecycle;
mod named;
mod node;
mod start;
mod status;

pub use self::builder::{Builder, StartError};
pub use self::lifecycle::StopError;
pub use self::node::Node;
pub use self::start::Bound;
pub use self::status::{LinkStatus, Status};
