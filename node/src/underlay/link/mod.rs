//! One link: its handshake, its queue, and the task that reads and writes it.

pub mod certificates;
pub mod framing;
pub mod handshake;
mod heartbeat;
mod liveness;
mod outbox;
mod pace;
mod pump;
mod queue;

pub use self::outbox::Backlog;
pub use self::pump::{End, Link, Report};
