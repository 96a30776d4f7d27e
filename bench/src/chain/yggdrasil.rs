//! Four Yggdrasil nodes, each peered with the next. Applications use their TUN devices.

use std::net::{IpAddr, UdpSocket};
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use super::Chain;
use crate::load::{Echo, Flow, Pipe, datagram};
use crate::network::{Host, Network};
use crate::process::{Process, wait_until};

/// Every node has its own namespace, so this port is always free.
const PORT: u16 = 9001;

pub struct Yggdrasil {
    nodes: Vec<Node>,
    pipe: Pipe,
}

struct Node {
    process: Process,
    host: Host,
    /// Its address in the overlay.
    ip: IpAddr,
}

impl Yggdrasil {
    pub fn start(network: &Network, program: &Path) -> Result<Self> {
        let mut nodes: Vec<Node> = Vec::new();
        for (number, host) in (1..).zip(&network.hosts) {
            let previous = nodes.last().map(|node| &node.host);
            nodes.push(Node::start(number, host, previous, program)?);
        }
        let sink = &nodes[3];
        // The kernel refuses a new IPv6 address for a moment.
        let listen = || Ok(Pipe::listen(&sink.host, sink.ip).ok());
        let exit = wait_until("Yggdrasil's address to be usable", listen)?;
        let pipe = Pipe {
            source: nodes[0].host.clone(),
            entry: exit.local_addr()?,
            exit,
        };
        let chain = Self { nodes, pipe };
        // It is repeated until the nodes have found each other.
        chain.echo()?(0)?;
        Ok(chain)
    }

    fn sockets(&self) -> Result<(UdpSocket, UdpSocket)> {
        let bind = |node: &Node| node.host.within(|| Ok(UdpSocket::bind((node.ip, 0))?));
        let (near, far) = (bind(&self.nodes[0])?, bind(&self.nodes[3])?);
        near.connect(far.local_addr()?)?;
        far.connect(near.local_addr()?)?;
        Ok((near, far))
    }
}

impl Node {
    fn start(number: u8, host: &Host, peer: Option<&Host>, program: &Path) -> Result<Self> {
        let defaults = Command::new(program).args(["-genconf", "-json"]).output();
        let defaults = defaults.with_context(|| format!("cannot run {}", program.display()))?;
        let mut config: Value = serde_json::from_slice(&defaults.stdout)
            .with_context(|| format!("{} wrote no configuration", program.display()))?;
        // Its traffic is encrypted from end to end anyway, and tls:// links would only slow it.
        let link = |host: &Host| format!("tcp://{}:{PORT}", host.ip);
        config["Listen"] = json!([link(host)]);
        config["Peers"] = json!(Vec::from_iter(peer.map(link)));
        config["MulticastInterfaces"] = json!([]);
        config["AdminListen"] = json!("none");
        let file = NamedTempFile::new()?;
        serde_json::to_writer(&file, &config)?;
        let args = ["-useconffile".into(), file.path().display().to_string()];
        let mut process = Process::start(format!("yggdrasil {number}"), host, program, &args)?;
        Ok(Self {
            ip: process.expect("Your IPv6 address is ")?.parse()?,
            process,
            host: host.clone(),
        })
    }
}

impl Chain for Yggdrasil {
    fn processes(&self) -> Vec<&Process> {
        self.nodes.iter().map(|node| &node.process).collect()
    }

    fn forwarders(&self) -> [&Process; 2] {
        [&self.nodes[1].process, &self.nodes[2].process]
    }

    fn messages(&self) -> Result<Flow> {
        self.pipe.messages()
    }

    fn packets(&self) -> Result<Option<Flow>> {
        let (near, far) = self.sockets()?;
        datagram::flow(near, far).map(Some)
    }

    fn bulk(&self) -> Result<Flow> {
        self.pipe.bulk()
    }

    fn echo(&self) -> Result<Echo> {
        let (near, far) = self.sockets()?;
        datagram::echo(near, far)
    }
}
