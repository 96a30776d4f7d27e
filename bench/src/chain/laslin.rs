//! A chain of daemons, which applications enter by a forwarded port or by the device.

use std::net::{IpAddr, Ipv4Addr};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use laslin_client::{Client, Endpoint, Id, SendOptions, Subscription};
use laslin_node::{Node, RoleSetting};

use super::Chain;
use super::daemon::{Daemon, Link, id, place};
use super::embedded::Embedded;
use crate::load::{Echo, Flow, Gauge, Pipe, pattern, runtime};
use crate::network::Host;
use crate::process::{Process, TIMEOUT, wait_until};

const LOCALHOST: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Front {
    /// `--forward` and `--expose`, and the API for messages.
    Forward,
    /// `--tun`.
    Device,
}

pub struct Laslin {
    pub daemons: Vec<Daemon>,
    front: Front,
    pipe: Pipe,
    leaves: Option<(Vec<Node>, Embedded)>,
}

impl Laslin {
    pub fn start(hosts: &[Host], bin_dir: &Path, front: Front, link: Link) -> Result<Self> {
        let last = hosts.len() - 1;
        let exit = Pipe::listen(&hosts[last], LOCALHOST)?;
        let entry = Pipe::listen(&hosts[0], LOCALHOST)?.local_addr()?;
        let mut daemons: Vec<Daemon> = Vec::new();
        for (index, host) in hosts.iter().enumerate() {
            let mut flags = place(index, daemons.last().map(|it| it.address.as_str()));
            match front {
                _ if ![0, last].contains(&index) => {}
                Front::Device => flags.extend(["--tun".into(), "--tun-allow=*".into()]),
                Front::Forward if index == 0 => {
                    flags.push(format!("--forward={entry}={}/sink", id(last)));
                }
                Front::Forward => flags.extend([
                    format!("--expose=sink={}", exit.local_addr()?),
                    format!("--allow=sink={}", id(0)),
                ]),
            }
            daemons.push(Daemon::start(index, host, link, bin_dir, flags)?);
        }
        let pipe = match front {
            Front::Forward => Pipe {
                source: hosts[0].clone(),
                entry,
                exit,
            },
            Front::Device => {
                let ip = daemons[last].status()?.ip.context("no address")?;
                Pipe::to_address(hosts, ip.into())?
            }
        };
        let chain = Self {
            daemons,
            front,
            pipe,
            leaves: None,
        };
        wait_until("the chain to form", || Ok(chain.check_path().ok()))?;
        Ok(chain)
    }

    /// Hangs idle leaves from both forwarders, until each has `links` links. They run on `host`.
    pub fn with_links(mut self, links: u64, host: &Host) -> Result<Self> {
        let embedded = Embedded::on(host)?;
        let leaf = Node::builder()
            .role(RoleSetting::Leaf)
            .bootstrap([self.daemons[1].address.parse()?]);
        let start = |number| embedded.start(leaf.clone().id(id(1) + number));
        let leaves = (1..=links - 2).map(start).collect::<Result<_>>()?;
        self.leaves = Some((leaves, embedded));
        Ok(self)
    }

    /// The nodes that a packet visits from the first to the last.
    pub fn trace(&self) -> Result<Vec<Id>> {
        let source = &self.daemons[0];
        let trace = source.client.trace(self.sink().id, Duration::from_secs(5));
        Ok(source.runtime.block_on(trace)?.path)
    }

    fn sink(&self) -> &Daemon {
        &self.daemons[self.daemons.len() - 1]
    }
}

impl Chain for Laslin {
    fn processes(&self) -> Vec<&Process> {
        self.daemons.iter().map(|daemon| &daemon.process).collect()
    }

    fn messages(&self) -> Result<Option<Flow>> {
        if self.front == Front::Device {
            return self.pipe.messages().map(Some);
        }
        let (source, sink) = (self.daemons[0].endpoint(), self.sink().endpoint());
        let (topic, to) = (fresh_topic(), self.sink().id);
        let options = SendOptions::new().topic(&topic).timeout(TIMEOUT);
        let subscription = Subscription::new().topic(topic);
        Ok(Some(Flow::start(
            move |gauge| runtime()?.block_on(send(&source, to, &options, gauge)),
            move |gauge| runtime()?.block_on(receive(&sink, &subscription, gauge)),
        )))
    }

    fn bulk(&self) -> Result<Flow> {
        self.pipe.bulk()
    }

    fn echo(&self) -> Result<Echo> {
        self.pipe.echo()
    }

    fn check_path(&self) -> Result<()> {
        let path = self.trace()?;
        let whole = path.iter().eq(self.daemons.iter().map(|daemon| &daemon.id));
        ensure!(whole, "traffic takes the path {path:?}");
        Ok(())
    }
}

/// Returns a new topic, so that nothing left over from one run reaches the next.
fn fresh_topic() -> String {
    format!("{:08x}", rand::random::<u32>())
}

/// An empty message ends the flow.
async fn send(source: &Endpoint, to: Id, options: &SendOptions, gauge: &Gauge) -> Result<u64> {
    let mut sender = Client::connect(source).await?.sender(to, options)?;
    let mut sent = 0;
    while sent % 1024 != 0 || !gauge.stopping() {
        sender.send(pattern::message(sent)).await?;
        sent += 1;
    }
    sender.send("").await?;
    Ok(sender.finish().await?.messages - 1)
}

async fn receive(sink: &Endpoint, subscription: &Subscription, gauge: &Gauge) -> Result<()> {
    let mut receiver = Client::connect(sink).await?.receive(subscription).await?;
    let mut arrived = 0;
    loop {
        let mut next = Some(receiver.next().await?.context("the subscription ended")?);
        while let Some(message) = next {
            if message.payload().is_empty() {
                gauge.set_arrived(arrived);
                receiver.acknowledge();
                return Ok(receiver.close().await?);
            }
            pattern::check_message(arrived, message.payload())?;
            arrived += 1;
            next = receiver.next_buffered();
        }
        gauge.set_arrived(arrived);
        receiver.acknowledge();
    }
}
