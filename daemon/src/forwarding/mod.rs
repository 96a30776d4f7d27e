//! Forwarded TCP connections: carrying them, counting them, and their two ends, `--expose` and `--forward`.

mod batches;
mod carrier;
mod connections;
pub mod expose;
mod loss;
pub mod port;

pub use self::batches::Batches;
pub use self::carrier::{Broken, carry};
pub use self::connections::Connections;
pub use self::loss::Loss;
