//! Four daemons as users meet them: through the API for messages, and `laslinctl forward` for bulk.

use std::net::{IpAddr, Ipv4Addr};
use std::path::Path;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures::channel::oneshot;
use laslin_client::{Client, Endpoint, Id, SendOptions, Subscription};
use serde_json::Value;

use super::Chain;
use super::daemon::Daemon;
use crate::load::{Echo, Flow, Gauge, Pipe, pattern, runtime};
use crate::network::Network;
use crate::process::{Process, TIMEOUT, wait_until};

const SINK: Id = Id::assigned(4);
const LOCALHOST: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shortcuts {
    Off,
    /// As by default. The chain is ready once its traffic has earned a direct link.
    On,
}

pub struct Laslin {
    pub daemons: Vec<Daemon>,
    forward: Process,
    pipe: Pipe,
    path: Vec<Id>,
}

impl Laslin {
    /// With ids and heights that both rise from 1 to 4, each node hides the next from the one before.
    pub fn start(network: &Network, bin_dir: &Path, shortcuts: Shortcuts) -> Result<Self> {
        let [source, .., sink] = &network.hosts;
        let exit = Pipe::listen(sink, LOCALHOST)?;
        let mut daemons: Vec<Daemon> = Vec::new();
        for (number, host) in (1..).zip(&network.hosts) {
            let mut flags = vec![format!("--id={number}"), format!("--prediction={number}")];
            flags.extend(
                daemons
                    .last()
                    .map(|last| format!("--bootstrap={}", last.address)),
            );
            if shortcuts == Shortcuts::Off {
                flags.push("--shortcuts=0".into());
            }
            if Id::assigned(number) == SINK {
                flags.push(format!("--expose=sink={}", exit.local_addr()?));
                flags.push("--allow=sink=1".into());
            }
            let name = format!("laslind {number}");
            daemons.push(Daemon::start(name, host, host.ip, bin_dir, flags)?);
        }
        let mut args =
            Vec::from(["forward", "0", "4", "sink", "--no-check", "--json"].map(String::from));
        args.push(format!(
            "--data-dir={}",
            daemons[0].data_dir.path().display()
        ));
        let laslinctl = bin_dir.join("laslinctl");
        let mut forward = Process::start("laslinctl".into(), source, &laslinctl, &args)?;
        let report: Value = serde_json::from_str(&forward.expect("")?)
            .with_context(|| format!("laslinctl forward failed:\n{}", forward.last_words()))?;
        let entry = report["listen"].as_str().context("no address to forward")?;
        let path: &[u64] = match shortcuts {
            Shortcuts::Off => &[1, 2, 3, 4],
            Shortcuts::On => &[1, 4],
        };
        let chain = Self {
            daemons,
            forward,
            pipe: Pipe {
                source: source.clone(),
                entry: entry.parse()?,
                exit,
            },
            path: path.iter().copied().map(Id::assigned).collect(),
        };
        let flow = (shortcuts == Shortcuts::On).then(|| chain.bulk());
        let flow = flow.transpose()?;
        wait_until(&format!("the path {path:?}"), || {
            Ok(chain.check_path().ok())
        })?;
        flow.map_or(Ok(()), Flow::finish)?;
        Ok(chain)
    }

    /// The nodes that a packet visits from the first to the last.
    pub fn trace(&self) -> Result<Vec<Id>> {
        let Daemon {
            runtime, client, ..
        } = &self.daemons[0];
        let trace = client.trace(SINK, Duration::from_secs(5));
        Ok(runtime.block_on(trace)?.path)
    }

    fn ends(&self) -> (Endpoint, Endpoint) {
        (self.daemons[0].endpoint(), self.daemons[3].endpoint())
    }
}

impl Chain for Laslin {
    fn processes(&self) -> Vec<&Process> {
        let daemons = self.daemons.iter().map(|daemon| &daemon.process);
        daemons.chain([&self.forward]).collect()
    }

    fn forwarders(&self) -> [&Process; 2] {
        [&self.daemons[1].process, &self.daemons[2].process]
    }

    fn messages(&self) -> Result<Flow> {
        let (source, sink) = self.ends();
        let topic = fresh_topic();
        let options = SendOptions::new().topic(&topic).timeout(TIMEOUT);
        let subscription = Subscription::new().topic(topic);
        Ok(Flow::start(
            move |gauge| runtime()?.block_on(send(&source, &options, gauge)),
            move |gauge| runtime()?.block_on(receive(&sink, &subscription, gauge)),
        ))
    }

    fn bulk(&self) -> Result<Flow> {
        self.pipe.bulk()
    }

    fn echo(&self) -> Result<Echo> {
        let (source, sink) = self.ends();
        let topic = fresh_topic();
        let far = runtime()?;
        let mut server =
            far.block_on(async { Client::connect(&sink).await?.serve(&topic).await })?;
        let (keep_serving, dropped) = oneshot::channel::<()>();
        thread::spawn(move || {
            let serve = async {
                // A failure here fails the request.
                while let Ok(request) = server.next().await {
                    let payload = request.payload().clone();
                    let _ = request.answer(payload).await;
                }
            };
            far.block_on(async {
                tokio::select! { () = serve => {}, _ = dropped => {} }
            });
        });
        let near = runtime()?;
        let client = near.block_on(Client::connect(&source))?;
        Ok(Box::new(move |number| {
            let _ = &keep_serving;
            let request = client.request(SINK, &topic, pattern::message(number), TIMEOUT);
            pattern::check_message(number, &near.block_on(request)?.payload)
        }))
    }

    fn ping(&self) -> Result<Option<Echo>> {
        let near = runtime()?;
        let client = near.block_on(Client::connect(&self.ends().0))?;
        Ok(Some(Box::new(move |_| {
            near.block_on(client.ping(SINK, TIMEOUT))?;
            Ok(())
        })))
    }

    fn check_path(&self) -> Result<()> {
        let path = self.trace()?;
        ensure!(path == self.path, "traffic takes the path {path:?}");
        Ok(())
    }
}

/// Returns a new topic, so that nothing left over from one run reaches the next.
fn fresh_topic() -> String {
    format!("{:08x}", rand::random::<u32>())
}

/// An empty message ends the flow.
async fn send(source: &Endpoint, options: &SendOptions, gauge: &Gauge) -> Result<u64> {
    let mut sender = Client::connect(source).await?.sender(SINK, options)?;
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
