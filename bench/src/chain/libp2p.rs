//! What a libp2p user would write: each node passes a request on to the next, and its answer back.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use futures::StreamExt;
use libp2p::swarm::SwarmEvent;
use libp2p::{Multiaddr, PeerId, Swarm};
use libp2p_request_response::{Message, OutboundRequestId};

use super::Chain;
use super::calls::{self, Call, CallEvent, Calls};
use crate::load::pattern::{self, CHUNK, SMALL};
use crate::load::{Echo, Flow, Gauge, runtime};
use crate::network::{Host, Network};
use crate::process::Process;

/// Calls that a flow keeps open.
const IN_FLIGHT: usize = 64;
/// Connections stay open between runs, as the other contenders' do.
const IDLE: Duration = Duration::from_secs(24 * 3600);

pub struct Relays {
    /// Nodes 4, 3 and 2. Node 1 is a thread.
    nodes: Vec<Process>,
    source: Host,
    entry: Multiaddr,
}

impl Relays {
    pub fn start(network: &Network) -> Result<Self> {
        let (mut nodes, mut next) = (Vec::new(), None);
        for number in [4, 3, 2] {
            let host = &network.hosts[number - 1];
            let mut args = vec!["libp2p-relay".into(), host.ip.to_string()];
            args.extend(next);
            let mut node = Process::role(format!("libp2p {number}"), host, &args)?;
            next = Some(node.expect("listening on ")?);
            nodes.push(node);
        }
        Ok(Self {
            nodes,
            source: network.hosts[0].clone(),
            entry: next.context("no relay")?.parse()?,
        })
    }

    /// Calls of `length` bytes, each of which counts `weight` on the gauge.
    fn flow(&self, length: usize, weight: u64) -> Result<Flow> {
        let entry = self.entry.clone();
        let send = move |gauge: &Gauge| {
            runtime()?.block_on(async {
                let mut caller = Caller::connect(entry).await?;
                let (mut sent, mut answered) = (0, 0);
                loop {
                    while caller.open.len() < IN_FLIGHT && !gauge.stopping() {
                        caller.call(sent * length as u64, length);
                        sent += 1;
                    }
                    if caller.open.is_empty() {
                        return Ok(sent * weight);
                    }
                    caller.next_answer().await?;
                    answered += 1;
                    gauge.set_arrived(answered * weight);
                }
            })
        };
        // Node 4 is the receiver, and its answers say what has passed the check.
        let receive = |gauge: &Gauge| {
            gauge.wait_for_stop();
            Ok(())
        };
        self.source.within(|| Ok(Flow::start(send, receive)))
    }
}

impl Chain for Relays {
    fn processes(&self) -> Vec<&Process> {
        self.nodes.iter().rev().collect()
    }

    fn forwarders(&self) -> [&Process; 2] {
        [&self.nodes[2], &self.nodes[1]]
    }

    fn messages(&self) -> Result<Flow> {
        self.flow(SMALL, 1)
    }

    fn bulk(&self) -> Result<Flow> {
        self.flow(CHUNK, CHUNK as u64)
    }

    fn echo(&self) -> Result<Echo> {
        let runtime = runtime()?;
        let connect = || runtime.block_on(Caller::connect(self.entry.clone()));
        let mut caller = self.source.within(connect)?;
        Ok(Box::new(move |number| {
            caller.call(number * SMALL as u64, SMALL);
            runtime.block_on(caller.next_answer())
        }))
    }
}

/// Node 1.
struct Caller {
    swarm: Swarm<Calls>,
    next: PeerId,
    /// Where in the pattern the answer to each open call lies.
    open: HashMap<OutboundRequestId, u64>,
}

impl Caller {
    async fn connect(next: Multiaddr) -> Result<Self> {
        let mut swarm = calls::swarm(IDLE, |_| calls::calls())?;
        Ok(Self {
            next: connect(&mut swarm, next).await?,
            swarm,
            open: HashMap::new(),
        })
    }

    fn call(&mut self, offset: u64, length: usize) {
        let call = Call::new(offset, length);
        let id = self.swarm.behaviour_mut().send_request(&self.next, call);
        self.open.insert(id, offset + (length - SMALL) as u64);
    }

    async fn next_answer(&mut self) -> Result<()> {
        loop {
            if let Message::Response {
                request_id,
                response,
            } = next_message(&mut self.swarm).await?
            {
                let offset = self.open.remove(&request_id).context("a stray answer")?;
                anyhow::ensure!(response == pattern::at(offset, SMALL), "a wrong answer");
                return Ok(());
            }
        }
    }
}

/// The main loop of a relay process or, with no `next`, of the destination.
pub fn relay(listen: IpAddr, next: Option<Multiaddr>) -> Result<()> {
    runtime()?.block_on(async {
        let mut swarm = calls::swarm(IDLE, |_| calls::calls())?;
        let address = calls::listen(&mut swarm, listen).await?;
        let next = match next {
            Some(next) => Some(connect(&mut swarm, next).await?),
            None => None,
        };
        println!("listening on {address}");
        let mut waiting = HashMap::new();
        loop {
            let (channel, answer) = match (next_message(&mut swarm).await?, next) {
                (
                    Message::Request {
                        request, channel, ..
                    },
                    Some(next),
                ) => {
                    waiting.insert(swarm.behaviour_mut().send_request(&next, request), channel);
                    continue;
                }
                (
                    Message::Request {
                        request, channel, ..
                    },
                    None,
                ) => (channel, request.answer()?),
                (
                    Message::Response {
                        request_id,
                        response,
                    },
                    _,
                ) => (
                    waiting.remove(&request_id).context("a stray answer")?,
                    response,
                ),
            };
            // This fails when the caller has gone.
            let _ = swarm.behaviour_mut().send_response(channel, answer);
        }
    })
}

async fn connect(swarm: &mut Swarm<Calls>, address: Multiaddr) -> Result<PeerId> {
    swarm.dial(address)?;
    loop {
        match swarm.select_next_some().await {
            SwarmEvent::ConnectionEstablished { peer_id, .. } => return Ok(peer_id),
            SwarmEvent::OutgoingConnectionError { error, .. } => return Err(error.into()),
            _ => {}
        }
    }
}

async fn next_message(swarm: &mut Swarm<Calls>) -> Result<Message<Call, bytes::Bytes>> {
    loop {
        match swarm.select_next_some().await {
            SwarmEvent::Behaviour(CallEvent::Message { message, .. }) => return Ok(message),
            SwarmEvent::Behaviour(CallEvent::OutboundFailure { error, .. }) => {
                bail!("a call failed: {error}")
            }
            _ => {}
        }
    }
}
