//! Forwarded TCP connections: carrying them, counting them, and offering the services of `--expose`.

mod batches;
mod carrier;
mod connections;
pub mod expose;
mod loss;

pub use self::batches::Batches;
pub use self::carrier::{Broken, carry};
pub use self::connections::Connections;
pub use self::loss::Loss;
