//! Two Nebula nodes that know each other's address, with no lighthouse.

use std::fs;
use std::net::Ipv4Addr;
use std::path::Path;
use std::process::Command;

use anyhow::Result;
use serde_json::json;
use tempfile::TempDir;

use super::tunnel::{Tunnel, output};
use crate::load::Pipe;
use crate::network::Host;
use crate::process::Process;

const PORT: u16 = 4242;
const IPS: [Ipv4Addr; 2] = [Ipv4Addr::new(10, 2, 0, 1), Ipv4Addr::new(10, 2, 0, 2)];
/// The most that fits a path of 1,500 bytes.
const MTU: u16 = 1440;
/// What its example configuration suggests for a busy host.
const SOCKET_BUFFER: u32 = 10 << 20;

pub fn start(hosts: &[Host], peers: &Path) -> Result<Tunnel> {
    let files = TempDir::new()?;
    let certify = |args: String| {
        let mut command = Command::new(peers.join("nebula-cert"));
        output(command.current_dir(&files).args(args.split(' ')))
    };
    certify("ca -name bench".into())?;
    let mut nodes = Vec::new();
    for (index, other) in [(0, 1), (1, 0)] {
        certify(format!("sign -name {index} -ip {}/24", IPS[index]))?;
        let file = |extension| files.path().join(format!("{index}.{extension}"));
        let anything = json!([{"port": "any", "proto": "any", "host": "any"}]);
        let config = json!({
            "pki": {"ca": files.path().join("ca.crt"), "cert": file("crt"), "key": file("key")},
            "static_host_map": {IPS[other].to_string(): [format!("{}:{PORT}", hosts[other].ip)]},
            "listen": {
                "host": hosts[index].ip,
                "port": PORT,
                "read_buffer": SOCKET_BUFFER,
                "write_buffer": SOCKET_BUFFER,
            },
            "tun": {"dev": "nebula0", "mtu": MTU, "tx_queue": 5000},
            "firewall": {"inbound": anything, "outbound": anything},
        });
        fs::write(file("yml"), config.to_string())?;
        let args = ["-config".into(), file("yml").display().to_string()];
        let (name, program) = (format!("nebula {}", index + 1), peers.join("nebula"));
        let mut node = Process::start(name, &hosts[index], &program, &args)?;
        node.expect("Nebula interface is active")?;
        nodes.push(node);
    }
    Ok(Tunnel {
        nodes,
        pipe: Pipe::to_address(hosts, IPS[1].into())?,
        _files: files,
    })
}
