//! The contenders, each as a chain of nodes with the load at its two ends.

pub mod daemon;
mod embedded;
pub mod laslin;
pub mod library;
pub mod nebula;
pub mod tcp;
mod tunnel;
pub mod wireguard;
pub mod yggdrasil;

use anyhow::Result;

use crate::load::{Echo, Flow};
use crate::process::Process;

pub trait Chain {
    fn processes(&self) -> Vec<&Process>;

    /// The nodes between the two ends.
    fn forwarders(&self) -> Vec<&Process> {
        let all = self.processes();
        all[1..all.len() - 1].to_vec()
    }

    /// Small messages, each acknowledged.
    fn messages(&self) -> Result<Option<Flow>>;

    fn bulk(&self) -> Result<Flow>;

    /// A round trip from an application to an application.
    fn echo(&self) -> Result<Echo>;

    /// Fails if traffic takes another path than it should, where the contender has a choice.
    fn check_path(&self) -> Result<()> {
        Ok(())
    }
}
