//! A thread in a host's namespace, on which nodes of the library run.

use std::net::IpAddr;
use std::thread;

use anyhow::Result;
use futures::channel::oneshot;
use futures::executor::block_on;
use laslin_node::{Builder, Node};
use tokio::runtime::Handle;

use crate::load::runtime;
use crate::network::Host;
use crate::process::TIMEOUT;

/// Its nodes end when it is dropped.
pub struct Embedded {
    pub runtime: Handle,
    listen: IpAddr,
    _running: oneshot::Sender<()>,
}

impl Embedded {
    pub fn on(host: &Host) -> Result<Self> {
        let (runtime, (running, dropped)) = (runtime()?, oneshot::channel());
        let handle = runtime.handle().clone();
        host.within(|| Ok(thread::spawn(move || runtime.block_on(dropped))))?;
        Ok(Self {
            runtime: handle,
            listen: host.ip,
            _running: running,
        })
    }

    /// Returns once the node has joined.
    pub fn start(&self, builder: Builder) -> Result<Node> {
        let listen = format!("/ip4/{}/tcp/0", self.listen).parse()?;
        run_on(&self.runtime, async move {
            let node = builder.shortcuts(0).listen([listen]).start().await?;
            tokio::time::timeout(TIMEOUT, node.joined()).await??;
            Ok(node)
        })
    }
}

/// Runs `work` on the nodes' own thread, as a program that embeds one would.
pub fn run_on<T: Send + 'static>(
    runtime: &Handle,
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    block_on(runtime.spawn(work))?
}
