//! A chain whose ends are nodes inside this program, with daemons between them.

use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use laslin_node::{Access, ByteStream, Node};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::Chain;
use super::daemon::{Daemon, Link, id, place};
use super::embedded::{Embedded, run_on};
use crate::load::pattern::{self, CHUNK, SMALL};
use crate::load::{Echo, Flow};
use crate::network::Host;
use crate::process::{Process, TIMEOUT, wait_until};

pub struct Library {
    source: (Node, Embedded),
    forwarders: Vec<Daemon>,
    sink: (Node, Embedded),
}

impl Library {
    pub fn start(hosts: &[Host], bin_dir: &Path) -> Result<Self> {
        let end = |index: usize, bootstrap: Option<&str>| -> Result<_> {
            let builder = Node::builder()
                .id(id(index))
                .prediction((index + 1).to_string().parse()?)
                .bootstrap(bootstrap.map(str::parse).transpose()?);
            let embedded = Embedded::on(&hosts[index])?;
            Ok((embedded.start(builder)?, embedded))
        };
        let source = end(0, None)?;
        let mut address = source.0.status().addresses[0].to_string();
        let mut forwarders = Vec::new();
        for (index, host) in hosts.iter().enumerate().take(hosts.len() - 1).skip(1) {
            let flags = place(index, Some(&address));
            let daemon = Daemon::start(index, host, Link::Tcp, bin_dir, flags)?;
            address.clone_from(&daemon.address);
            forwarders.push(daemon);
        }
        let chain = Self {
            source,
            forwarders,
            sink: end(hosts.len() - 1, Some(&address))?,
        };
        wait_until("the chain to form", || Ok(chain.check_path().ok()))?;
        Ok(chain)
    }

    fn open(&self) -> Result<(ByteStream, ByteStream)> {
        let (source, sink) = (self.source.0.clone(), self.sink.0.clone());
        let (service, to) = (format!("{:08x}", rand::random::<u32>()), sink.id());
        let mut listener = sink.listen(&service, Access::Only(vec![source.id()]))?;
        let accept = async move { listener.next().await?.accept().await };
        let far = self.sink.1.runtime.spawn(accept);
        run_on(&self.source.1.runtime, async move {
            Ok((source.open(to, &service, TIMEOUT).await?, far.await??))
        })
    }
}

impl Chain for Library {
    fn processes(&self) -> Vec<&Process> {
        self.forwarders.iter().map(|it| &it.process).collect()
    }

    fn forwarders(&self) -> Vec<&Process> {
        self.processes()
    }

    fn messages(&self) -> Result<Option<Flow>> {
        Ok(None)
    }

    fn bulk(&self) -> Result<Flow> {
        let (mut near, mut far) = self.open()?;
        let (source, sink) = (self.source.1.runtime.clone(), self.sink.1.runtime.clone());
        Ok(Flow::start(
            move |gauge| {
                let gauge = gauge.clone();
                run_on(&source, async move {
                    let mut sent = 0;
                    while !gauge.stopping() {
                        near.write_all(pattern::at(sent, CHUNK)).await?;
                        sent += CHUNK as u64;
                    }
                    near.shutdown().await?;
                    ensure!(near.read(&mut [0]).await? == 0, "the sink spoke");
                    Ok(sent)
                })
            },
            move |gauge| {
                let gauge = gauge.clone();
                run_on(&sink, async move {
                    let (mut buffer, mut arrived) = (vec![0; CHUNK], 0);
                    while let length @ 1.. = far.read(&mut buffer).await? {
                        pattern::check(arrived, &buffer[..length])?;
                        arrived += length as u64;
                        gauge.set_arrived(arrived);
                    }
                    Ok(far.shutdown().await?)
                })
            },
        ))
    }

    fn echo(&self) -> Result<Echo> {
        let (near, mut far) = self.open()?;
        self.sink.1.runtime.spawn(async move {
            let mut buffer = [0; SMALL];
            while far.read_exact(&mut buffer).await.is_ok() && far.write_all(&buffer).await.is_ok()
            {
            }
        });
        let source = self.source.1.runtime.clone();
        let near = std::sync::Arc::new(tokio::sync::Mutex::new(near));
        Ok(Box::new(move |number| {
            let near = near.clone();
            run_on(&source, async move {
                let (mut near, mut buffer) = (near.lock().await, [0; SMALL]);
                let start = Instant::now();
                near.write_all(pattern::message(number)).await?;
                near.read_exact(&mut buffer).await?;
                let elapsed = start.elapsed();
                pattern::check_message(number, &buffer).map(|()| elapsed)
            })
        }))
    }

    fn check_path(&self) -> Result<()> {
        let (source, to) = (self.source.0.clone(), self.sink.0.id());
        let trace = async move { Ok(source.trace(to, TIMEOUT).await?) };
        let path = run_on(&self.source.1.runtime, trace)?.path;
        let whole = path.len() == self.forwarders.len() + 2;
        ensure!(whole, "traffic takes the path {path:?}");
        Ok(())
    }
}
