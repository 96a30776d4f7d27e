//! A libp2p node that finds others through Kademlia, steered by lines on its standard input.
//!
//! | Command | Answer |
//! |---|---|
//! | `count` | its open connections |
//! | `dial ADDRESS` | the seconds to dial that address and have a call answered |
//! | `find ADDRESS` | the same, knowing only the peer id at the end of the address |
//!
//! The last two answer `connected` if the peer is no stranger.

use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use futures::StreamExt;
use libp2p::swarm::{NetworkBehaviour, SwarmEvent};
use libp2p::{Multiaddr, PeerId, Swarm, identify};
use libp2p_kad::{self as kad, store::MemoryStore};
use libp2p_request_response::Message;
use tokio::io::{AsyncBufReadExt, BufReader, stdin};

use crate::chain::calls::{self, Call, CallEvent, Calls};
use crate::load::pattern::{self, SMALL};
use crate::load::runtime;

#[derive(NetworkBehaviour)]
struct Parts {
    kademlia: kad::Behaviour<MemoryStore>,
    /// Tells Kademlia the listen addresses of peers that dial in.
    identify: identify::Behaviour,
    calls: Calls,
}

struct Node(Swarm<Parts>);

/// Runs the node until its standard input closes.
pub fn run(idle: Duration, bootstrap: Option<Multiaddr>) -> Result<()> {
    let runtime = runtime()?;
    let outcome = runtime.block_on(async {
        let mut node = Node::new(idle)?;
        let address = calls::listen(&mut node.0, Ipv4Addr::LOCALHOST.into()).await?;
        if let Some(bootstrap) = bootstrap {
            node.join(bootstrap).await?;
        }
        println!("joined as {address}");
        let mut commands = BufReader::new(stdin()).lines();
        loop {
            tokio::select! {
                event = node.0.select_next_some() => drop(node.serve(event)?),
                command = commands.next_line() => match command? {
                    Some(command) => println!("answer {}", node.obey(&command).await?),
                    None => return Ok(()),
                },
            }
        }
    });
    // A read of standard input cannot be canceled, and would hold up the exit.
    runtime.shutdown_background();
    outcome
}

impl Node {
    fn new(idle: Duration) -> Result<Self> {
        let swarm = calls::swarm(idle, |key| {
            let peer = key.public().to_peer_id();
            let mut kademlia = kad::Behaviour::new(peer, MemoryStore::new(peer));
            kademlia.set_mode(Some(kad::Mode::Server));
            let identify = identify::Config::new("/laslin-bench/1".into(), key.public());
            Parts {
                kademlia,
                identify: identify::Behaviour::new(identify),
                calls: calls::calls(),
            }
        });
        swarm.map(Self)
    }

    async fn join(&mut self, bootstrap: Multiaddr) -> Result<()> {
        let kademlia = &mut self.0.behaviour_mut().kademlia;
        kademlia.add_address(&calls::peer_of(&bootstrap)?, bootstrap);
        let query = kademlia.bootstrap()?;
        while self.0.behaviour().kademlia.query(&query).is_some() {
            self.step().await?;
        }
        Ok(())
    }

    async fn obey(&mut self, command: &str) -> Result<String> {
        let Some((verb, address)) = command.split_once(' ') else {
            return Ok(self
                .0
                .network_info()
                .connection_counters()
                .num_established()
                .to_string());
        };
        let address: Multiaddr = address.parse()?;
        let peer = calls::peer_of(&address)?;
        if self.0.is_connected(&peer) {
            return Ok("connected".into());
        }
        // In so small a crowd a routing table holds most nodes, and none would need a lookup.
        self.0.behaviour_mut().kademlia.remove_peer(&peer);
        let start = Instant::now();
        if verb == "find" {
            self.find(peer).await?;
        }
        self.call(peer, address).await?;
        Ok(start.elapsed().as_secs_f64().to_string())
    }

    /// Ends the lookup as soon as it has dialed the peer, without waiting for its other answers.
    async fn find(&mut self, peer: PeerId) -> Result<()> {
        let query = self.0.behaviour_mut().kademlia.get_closest_peers(peer);
        while !self.0.is_connected(&peer) {
            let running = self.0.behaviour().kademlia.query(&query).is_some();
            ensure!(running, "the lookup did not find {peer}");
            self.step().await?;
        }
        if let Some(mut query) = self.0.behaviour_mut().kademlia.query_mut(&query) {
            query.finish();
        }
        Ok(())
    }

    async fn call(&mut self, peer: PeerId, address: Multiaddr) -> Result<()> {
        let calls = &mut self.0.behaviour_mut().calls;
        calls.send_request_with_addresses(&peer, Call::new(0, SMALL), vec![address]);
        loop {
            if let Some(answer) = self.step().await? {
                return pattern::check_message(0, &answer);
            }
        }
    }

    async fn step(&mut self) -> Result<Option<bytes::Bytes>> {
        let event = self.0.select_next_some().await;
        self.serve(event)
    }

    /// Handles one event, and returns the answer to this node's own call if the event brings it.
    fn serve(&mut self, event: SwarmEvent<PartsEvent>) -> Result<Option<bytes::Bytes>> {
        let (parts, SwarmEvent::Behaviour(event)) = (self.0.behaviour_mut(), event) else {
            return Ok(None);
        };
        match event {
            PartsEvent::Identify(identify::Event::Received { peer_id, info, .. }) => {
                for address in info.listen_addrs {
                    parts.kademlia.add_address(&peer_id, address);
                }
            }
            PartsEvent::Calls(CallEvent::Message { message, .. }) => match message {
                Message::Request {
                    request, channel, ..
                } => {
                    // This fails when the caller has gone.
                    let _ = parts.calls.send_response(channel, request.answer()?);
                }
                Message::Response { response, .. } => return Ok(Some(response)),
            },
            PartsEvent::Calls(CallEvent::OutboundFailure { error, .. }) => {
                bail!("a call failed: {error}")
            }
            _ => {}
        }
        Ok(None)
    }
}
