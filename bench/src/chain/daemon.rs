//! One `laslind`, and a client of its API.

use std::path::Path;

use anyhow::{Context, Result};
use laslin_client::{Client, Endpoint, Id, State, Status};
use tempfile::TempDir;
use tokio::runtime::Runtime;

use crate::load::runtime;
use crate::network::Host;
use crate::process::{Process, wait_until};

/// What daemons are linked by. A punched link is a QUIC link.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Link {
    Tcp,
    Quic,
}

/// The id of the node at `index` of a chain. The gaps leave room for leaves.
pub fn id(index: usize) -> u64 {
    1000 * (index as u64 + 1)
}

/// With ids and heights that both rise, each node hides the next from the one before.
pub fn place(index: usize, bootstrap: Option<&str>) -> Vec<String> {
    let mut flags = vec![
        format!("--id={}", id(index)),
        format!("--prediction={}", index + 1),
        "--shortcuts=0".into(),
    ];
    flags.extend(bootstrap.map(|address| format!("--bootstrap={address}")));
    flags
}

pub struct Daemon {
    pub process: Process,
    pub id: Id,
    /// What others give to `--bootstrap`.
    pub address: String,
    pub client: Client,
    /// Drives `client`.
    pub runtime: Runtime,
    pub data_dir: TempDir,
}

impl Daemon {
    /// Returns once it has joined.
    pub fn start(
        index: usize,
        host: &Host,
        link: Link,
        bin_dir: &Path,
        mut flags: Vec<String>,
    ) -> Result<Self> {
        let data_dir = TempDir::new()?;
        flags.push(format!("--data-dir={}", data_dir.path().display()));
        flags.push(match link {
            Link::Tcp => format!("--listen=/ip4/{}/tcp/0", host.ip),
            Link::Quic => format!("--listen=/ip4/{}/udp/0/quic-v1", host.ip),
        });
        let name = format!("laslind {}", index + 1);
        let mut process = Process::start(name, host, &bin_dir.join("laslind"), &flags)?;
        let (runtime, endpoint) = (runtime()?, Endpoint::data_dir(&data_dir));
        let (client, status) = wait_until(&format!("{} to join", process.name), || {
            process.ensure_running()?;
            let Ok(client) = runtime.block_on(Client::connect(&endpoint)) else {
                return Ok(None);
            };
            let status = runtime.block_on(client.status())?;
            Ok((status.state == State::Joined).then_some((client, status)))
        })?;
        Ok(Self {
            process,
            id: status.id,
            address: (status.addresses.into_iter().next()).context("a daemon has no address")?,
            client,
            runtime,
            data_dir,
        })
    }

    pub fn endpoint(&self) -> Endpoint {
        Endpoint::data_dir(&self.data_dir)
    }

    pub fn status(&self) -> Result<Status> {
        Ok(self.runtime.block_on(self.client.status())?)
    }
}
