//! Starts real daemons on loopback, watches them, and ends them.
//!
//! A test makes a [`Net`], describes each daemon with a [`Launch`], and gets a [`Daemon`]. It then
//! waits with [`exact`] or [`until`], and keeps a numbered [`Stream`] running across its faults.

mod daemon;
mod echo;
mod launch;
mod model;
mod net;
mod process;
mod stream;
mod wait;

pub use daemon::{Daemon, patient};
pub use echo::{Call, Echo};
pub use launch::Launch;
pub use model::exact;
pub use net::{Net, tcp};
pub use process::Process;
pub use stream::Stream;
pub use wait::{PATIENCE, expect, holds, until, within};
