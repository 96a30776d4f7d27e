//! Yggdrasil nodes, each peered with the one before.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::tunnel::{Tunnel, output};
use crate::load::Pipe;
use crate::network::Host;
use crate::process::Process;

/// Every node has its own namespace, so this port is always free.
const PORT: u16 = 9001;

pub fn start(hosts: &[Host], peers: &Path) -> Result<Tunnel> {
    let (program, files) = (peers.join("yggdrasil"), TempDir::new()?);
    // Its traffic is encrypted from end to end anyway, and tls:// links would only slow it.
    let link = |host: &Host| format!("tcp://{}:{PORT}", host.ip);
    let (mut nodes, mut last_ip) = (Vec::new(), None);
    for (index, host) in hosts.iter().enumerate() {
        let defaults = output(Command::new(&program).args(["-genconf", "-json"]))?;
        let mut config: Value = serde_json::from_str(&defaults)?;
        config["Listen"] = json!([link(host)]);
        config["Peers"] = json!(Vec::from_iter(hosts[..index].last().map(link)));
        config["MulticastInterfaces"] = json!([]);
        config["AdminListen"] = json!("none");
        let file = files.path().join(index.to_string());
        fs::write(&file, config.to_string())?;
        let args = ["-useconffile".into(), file.display().to_string()];
        let mut node = Process::start(format!("yggdrasil {}", index + 1), host, &program, &args)?;
        last_ip = Some(node.expect("Your IPv6 address is ")?.parse()?);
        nodes.push(node);
    }
    Ok(Tunnel {
        nodes,
        pipe: Pipe::to_address(hosts, last_ip.context("no hosts")?)?,
        _files: files,
    })
}
