//! The async runtime of a sender or receiver.

use anyhow::Result;
use tokio::runtime::{Builder, Runtime};

/// Every end of a flow is one thread, so that the load costs the contenders as little as it can.
pub fn runtime() -> Result<Runtime> {
    Ok(Builder::new_current_thread().enable_all().build()?)
}
