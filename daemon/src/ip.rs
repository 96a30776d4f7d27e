//! What `--tun` starts: the device, and the name server on its address.

use laslin_node::{Access, Bound, Node};

use crate::config::Flags;
use crate::dns::Dns;
use crate::tun::{Device, Tun};

/// One node's presence on its host's IP stack.
pub struct Ip {
    pub tun: Tun,
    dns: Option<Dns>,
}

impl Ip {
    /// The part that can fail, before the node has spoken to anyone. `None` without `--tun`.
    pub async fn open(flags: &Flags, node: &Bound) -> anyhow::Result<Option<Device>> {
        if !flags.tun {
            return Ok(None);
        }
        node.exclude_interface(&flags.tun_name);
        Device::open(&flags.tun_name, node.ip()).await.map(Some)
    }

    pub fn start(node: &Node, device: Device, access: Access) -> anyhow::Result<Self> {
        let dns = Dns::start(node, &device.name, device.address);
        let tun = Tun::start(node.clone(), device, access)?;
        Ok(Self { tun, dns })
    }

    /// Returns once the device's name is free.
    pub async fn close(self) {
        if let Some(dns) = self.dns {
            dns.close().await;
        }
        self.tun.close().await;
    }
}
