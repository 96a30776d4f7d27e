//! The async runtime of a sender or receiver.

use anyhow::Result;
use tokio::runtime::{Builder, Runtime};

/// A runtime on one thread, so that the load takes as little CPU from the contenders as it can.
pub fn runtime() -> Result<Runtime> {
    Ok(Builder::new_current_thread().enable_all().build()?)
}
