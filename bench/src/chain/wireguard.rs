//! Two wireguard-go nodes, each the other's peer.

use std::fs::{self, File};
use std::net::Ipv4Addr;
use std::path::Path;
use std::process::Command;

use anyhow::Result;
use tempfile::TempDir;

use super::tunnel::{Tunnel, output};
use crate::load::Pipe;
use crate::network::Host;
use crate::process::{Process, wait_until};

const PORT: u16 = 51820;
const IPS: [Ipv4Addr; 2] = [Ipv4Addr::new(10, 1, 0, 1), Ipv4Addr::new(10, 1, 0, 2)];

pub fn start(hosts: &[Host], peers: &Path) -> Result<Tunnel> {
    let (files, wg) = (TempDir::new()?, || Command::new(peers.join("wg")));
    let key = |index: usize| files.path().join(index.to_string());
    for index in [0, 1] {
        fs::write(key(index), output(wg().arg("genkey"))?)?;
    }
    let mut nodes = Vec::new();
    for (index, other) in [(0, 1), (1, 0)] {
        // Control sockets are named after devices, in a directory that all namespaces share.
        let device = format!("wg{:08x}", rand::random::<u32>());
        let (name, host) = (format!("wireguard-go {}", index + 1), &hosts[index]);
        let args = ["--foreground".into(), device.clone()];
        let mut node = Process::start(name, host, &peers.join("wireguard-go"), &args)?;
        let socket = Path::new("/var/run/wireguard").join(format!("{device}.sock"));
        wait_until("wireguard-go's control socket", || {
            node.ensure_running()?;
            Ok(socket.exists().then_some(()))
        })?;
        let peer = output(wg().arg("pubkey").stdin(File::open(key(other))?))?;
        let settings = format!(
            "listen-port {PORT} peer {peer} allowed-ips {} endpoint {}:{PORT}",
            IPS[other], hosts[other].ip
        );
        let mut set = wg();
        set.args(["set", &device, "private-key"]).arg(key(index));
        output(set.args(settings.split(' ')))?;
        host.ip(&format!(
            "address add {}/24 dev {device}\nlink set {device} up",
            IPS[index]
        ))?;
        node.remove_afterwards(socket);
        nodes.push(node);
    }
    Ok(Tunnel {
        nodes,
        pipe: Pipe::to_address(hosts, IPS[1].into())?,
        _files: files,
    })
}
