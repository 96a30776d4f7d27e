//! The task that owns the libp2p swarm.

use std::collections::{HashMap, HashSet};
use std::error::Error;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use libp2p::connection_limits::{self, ConnectionLimits};
use libp2p::core::Transport;
use libp2p::core::muxing::StreamMuxerBox;
use libp2p::core::transport::ListenerId;
use libp2p::identity::Keypair;
use libp2p::swarm::dial_opts::DialOpts;
use libp2p::swarm::{ConnectionId, DialError, NetworkBehaviour, SwarmEvent};
use libp2p::{PeerId, Swarm, identify, ping, quic};
use tokio::sync::{mpsc, oneshot, watch};

use super::behaviour::{Connection, Links};
use super::listen::{self, Bound, ListenError};
use super::tcp;
use super::unmultiplexed::Handover;
use crate::limits;
use crate::metrics::{Metrics, Rejected};
use crate::tasks::Tasks;
use crate::underlay::tls::Tls;
use crate::wire::Endpoint;

/// Receives a dial's connection, or the reason why there is none.
pub type DialReply = oneshot::Sender<Result<Connection, String>>;

#[derive(NetworkBehaviour)]
struct Behaviour {
    limits: connection_limits::Behaviour,
    links: Links,
    identify: identify::Behaviour,
    ping: ping::Behaviour,
}

pub struct SwarmTask {
    swarm: Swarm<Behaviour>,
    key: PeerId,
    dials: HashMap<ConnectionId, DialReply>,
    /// Inbound connections with no link stream yet, the oldest first.
    unlinked: Vec<ConnectionId>,
    wildcards: HashSet<ListenerId>,
    bound: Vec<Bound>,
    pub addresses: watch::Sender<Vec<Endpoint>>,
    inbound: mpsc::Sender<Connection>,
    metrics: Arc<Metrics>,
}

impl SwarmTask {
    pub fn new(
        keypair: &Keypair,
        tls: Tls,
        inbound: mpsc::Sender<Connection>,
        metrics: Arc<Metrics>,
        tasks: Tasks,
    ) -> io::Result<Self> {
        let mut quic = quic::Config::new(keypair);
        // Later than the dial's own timeout, which has the clearer words.
        quic.handshake_timeout = limits::DIAL_TIMEOUT + Duration::from_secs(1);
        quic.max_concurrent_stream_limit = limits::CONNECTION_STREAMS as u32;
        quic.max_stream_data = limits::STREAM_WINDOW as u32 / 2;
        quic.max_connection_data = quic.max_stream_data;
        let quic = quic::tokio::Transport::new(quic)
            .map(|(key, muxer), _| (key, StreamMuxerBox::new(muxer)));
        let handover = Handover::default();
        let transport = tcp::transport(keypair, &tls, handover.clone())?
            .or_transport(quic)
            .map(|either, _| either.into_inner())
            .boxed();

        // Identify and ping are here to answer other implementations; links need neither. Anyone can
        // ask identify, so it tells no address and remembers none.
        let rarely = Duration::from_secs(24 * 3600);
        let identify = identify::Config::new("/laslin/1.0.0".into(), keypair.public())
            .with_agent_version(concat!("laslind/", env!("CARGO_PKG_VERSION")).into())
            .with_hide_listen_addrs(true)
            .with_cache_size(0)
            .with_interval(rarely);
        let behaviour = Behaviour {
            limits: connection_limits::Behaviour::new(
                ConnectionLimits::default()
                    .with_max_pending_incoming(Some(limits::PENDING_CONNECTIONS))
                    .with_max_established_incoming(Some(limits::INBOUND_CONNECTIONS)),
            ),
            links: Links::new(handover),
            identify: identify::Behaviour::new(identify),
            ping: ping::Behaviour::new(ping::Config::new().with_interval(rarely)),
        };
        let spawn = move |task| tasks.spawn(tracing::debug_span!("connection"), task);
        let config = libp2p::swarm::Config::with_executor(spawn)
            .with_max_negotiating_inbound_streams(limits::CONNECTION_STREAMS);
        // A swarm drops connections to its own peer id. Under a made-up one it lets them through,
        // and the hello tells this very daemon from another that was given a copy of its key.
        let swarm = Swarm::new(transport, behaviour, PeerId::random(), config);
        Ok(Self {
            swarm,
            key: keypair.public().to_peer_id(),
            dials: HashMap::new(),
            unlinked: Vec::new(),
            wildcards: HashSet::new(),
            bound: Vec::new(),
            addresses: watch::Sender::default(),
            inbound,
            metrics,
        })
    }

    /// Starts listening, and returns once the addresses are known.
    pub async fn listen(&mut self, endpoints: &[Endpoint]) -> Result<(), ListenError> {
        for endpoint in endpoints {
            let listener = self
                .swarm
                .listen_on(endpoint.to_multiaddr())
                .map_err(|error| ListenError {
                    endpoint: endpoint.clone().into(),
                    cause: io::Error::other(error),
                })?;
            if endpoint
                .socket()
                .is_some_and(|socket| socket.ip().is_unspecified())
            {
                self.wildcards.insert(listener);
            }
        }
        // A wildcard's interfaces are reported one by one, with no mark after the last.
        let pause = Duration::from_millis(if self.wildcards.is_empty() { 0 } else { 100 });
        while let Ok(event) = tokio::time::timeout(pause, self.swarm.select_next_some()).await {
            let about_addresses = matches!(event, SwarmEvent::NewListenAddr { .. });
            self.on_event(event);
            if !about_addresses && !self.bound.is_empty() {
                break;
            }
        }
        Ok(())
    }

    /// Serves dials until the last handle is dropped.
    pub async fn run(mut self, mut dials: mpsc::Receiver<(Endpoint, DialReply)>) {
        loop {
            tokio::select! {
                event = self.swarm.select_next_some() => self.on_event(event),
                dial = dials.recv() => match dial {
                    Some((endpoint, reply)) => self.dial(&endpoint, reply),
                    None => return,
                },
            }
        }
    }

    fn dial(&mut self, endpoint: &Endpoint, reply: DialReply) {
        // The swarm refuses our own address, unless a key follows it. The hello then says who it is.
        let address = if self.bound.iter().any(|own| own.endpoint == *endpoint) {
            endpoint.clone().with_key(Some(self.key)).to_multiaddr()
        } else {
            endpoint.to_multiaddr()
        };
        let options = DialOpts::unknown_peer_id().address(address);
        // From the listening port, two TCP dials that cross would both fail.
        let options = if endpoint.is_quic() {
            options
        } else {
            options.allocate_new_port()
        }
        .build();
        let id = options.connection_id();
        match self.swarm.dial(options) {
            Ok(()) => drop(self.dials.insert(id, reply)),
            Err(error) => drop(reply.send(Err(explain(&error)))),
        }
    }

    fn on_event(&mut self, event: SwarmEvent<BehaviourEvent>) {
        match event {
            SwarmEvent::Behaviour(BehaviourEvent::Links((id, connection))) => {
                self.unlinked.retain(|other| *other != id);
                if let Some(reply) = self.dials.remove(&id) {
                    let _ = reply.send(Ok(connection));
                } else if self.inbound.try_send(connection).is_err() {
                    self.metrics.rejected(Rejected::Crowded);
                }
            }
            SwarmEvent::ConnectionEstablished {
                connection_id,
                endpoint,
                ..
            } if endpoint.is_listener() => {
                self.unlinked.push(connection_id);
                if self.unlinked.len() > limits::PENDING_HELLOS {
                    self.swarm.close_connection(self.unlinked.remove(0));
                    self.metrics.rejected(Rejected::Crowded);
                }
            }
            SwarmEvent::OutgoingConnectionError {
                connection_id,
                error,
                ..
            } => {
                self.fail(connection_id, explain(&error));
            }
            SwarmEvent::ConnectionClosed { connection_id, .. } => {
                self.unlinked.retain(|other| *other != connection_id);
                self.fail(
                    connection_id,
                    "it closed the connection without a link".into(),
                );
            }
            SwarmEvent::IncomingConnectionError {
                error,
                send_back_addr,
                ..
            } => {
                tracing::debug!("no connection with {send_back_addr}: {error}");
                self.metrics.rejected(Rejected::Handshake);
            }
            SwarmEvent::NewListenAddr {
                listener_id,
                address,
            } => {
                let wildcard = self.wildcards.contains(&listener_id);
                let endpoint = Endpoint::from_multiaddr(&address);
                self.bound
                    .extend(endpoint.map(|endpoint| Bound { endpoint, wildcard }));
                self.addresses.send_replace(listen::advertised(&self.bound));
            }
            SwarmEvent::ExpiredListenAddr { address, .. } => {
                self.bound
                    .retain(|bound| bound.endpoint.to_multiaddr() != address);
                self.addresses.send_replace(listen::advertised(&self.bound));
            }
            SwarmEvent::ListenerClosed {
                reason: Err(error), ..
            } => {
                tracing::error!("a listener closed: {error}");
            }
            _ => {}
        }
    }

    fn fail(&mut self, id: ConnectionId, reason: String) {
        if let Some(reply) = self.dials.remove(&id) {
            let _ = reply.send(Err(reason));
        }
    }
}

/// libp2p wraps a cause in several layers that say nothing; this is the innermost.
fn explain(error: &DialError) -> String {
    let mut cause: &dyn Error = match error {
        DialError::WrongPeerId { obtained, .. } => {
            return format!(
                "another key answers there, {obtained}; correct or drop the /p2p/ part"
            );
        }
        DialError::Transport(attempts) if !attempts.is_empty() => &attempts[0].1,
        other => other,
    };
    while let Some(inner) = cause.source() {
        cause = inner;
    }
    crate::text::printable(&cause.to_string())
}
