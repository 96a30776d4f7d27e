//! The libp2p behaviour that opens one link stream on each connection, from the side that dialed.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::fmt;
use std::task::{Context, Poll};
use std::time::Duration;

use futures::FutureExt;
use futures::channel::oneshot;
use libp2p::core::Endpoint;
use libp2p::core::transport::PortUse;
use libp2p::core::upgrade::ReadyUpgrade;
use libp2p::swarm::handler::ConnectionEvent;
use libp2p::swarm::{
    CloseConnection, ConnectionDenied, ConnectionHandler, ConnectionHandlerEvent, ConnectionId,
    FromSwarm, NetworkBehaviour, SubstreamProtocol, ToSwarm,
};
use libp2p::{Multiaddr, PeerId, StreamProtocol};

use super::unmultiplexed::{Duplex, Handover};

pub const PROTOCOL: StreamProtocol = StreamProtocol::new("/laslin/link/1.0.0");

/// A link stream on an authenticated connection.
pub struct Connection {
    /// Carries the link's frames.
    pub stream: Box<dyn Duplex>,
    /// The key that the other end proved.
    pub key: PeerId,
    /// The other end of the socket.
    pub address: Multiaddr,
    /// An estimate of the round trip, from the handshake.
    pub round_trip: Duration,
    /// Bounds the bytes that the transport holds unsent. Past that, a write and its flush wait.
    pub unsent_limit: Box<dyn Fn(usize) + Send + Sync>,
    /// Dropping this closes the connection.
    _open: oneshot::Sender<Infallible>,
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Connection({})", self.address)
    }
}

pub struct Links {
    handover: Handover,
    events: VecDeque<ToSwarm<(ConnectionId, Connection), Infallible>>,
}

impl Links {
    pub fn new(handover: Handover) -> Self {
        let events = VecDeque::new();
        Self { handover, events }
    }

    fn handler(&self, key: PeerId, address: &Multiaddr, if_multiplexed: Stage) -> Handler {
        let unmultiplexed = self.handover.take(key, address);
        Handler {
            key,
            address: address.clone(),
            stage: unmultiplexed.map_or(if_multiplexed, Stage::Opened),
        }
    }
}

impl NetworkBehaviour for Links {
    type ConnectionHandler = Handler;
    type ToSwarm = (ConnectionId, Connection);

    fn handle_established_inbound_connection(
        &mut self,
        _: ConnectionId,
        key: PeerId,
        _: &Multiaddr,
        address: &Multiaddr,
    ) -> Result<Handler, ConnectionDenied> {
        Ok(self.handler(key, address, Stage::Accepting))
    }

    fn handle_established_outbound_connection(
        &mut self,
        _: ConnectionId,
        key: PeerId,
        address: &Multiaddr,
        _: Endpoint,
        _: PortUse,
    ) -> Result<Handler, ConnectionDenied> {
        Ok(self.handler(key, address, Stage::MustOpen))
    }

    fn on_swarm_event(&mut self, _: FromSwarm<'_>) {}

    fn on_connection_handler_event(
        &mut self,
        peer_id: PeerId,
        id: ConnectionId,
        opened: Option<Connection>,
    ) {
        self.events.push_back(match opened {
            Some(connection) => ToSwarm::GenerateEvent((id, connection)),
            None => ToSwarm::CloseConnection {
                peer_id,
                connection: CloseConnection::One(id),
            },
        });
    }

    fn poll(&mut self, _: &mut Context<'_>) -> Poll<ToSwarm<Self::ToSwarm, Infallible>> {
        self.events.pop_front().map_or(Poll::Pending, Poll::Ready)
    }
}

/// Reports `Some` when the link stream opens, and `None` when the connection is of no more use.
pub struct Handler {
    key: PeerId,
    address: Multiaddr,
    stage: Stage,
}

enum Stage {
    MustOpen,
    Opening,
    Accepting,
    Opened(Box<dyn Duplex>),
    InUse(oneshot::Receiver<Infallible>),
    Useless,
    Closing,
}

impl ConnectionHandler for Handler {
    type FromBehaviour = Infallible;
    type ToBehaviour = Option<Connection>;
    type InboundProtocol = ReadyUpgrade<StreamProtocol>;
    type OutboundProtocol = ReadyUpgrade<StreamProtocol>;
    type InboundOpenInfo = ();
    type OutboundOpenInfo = ();

    fn listen_protocol(&self) -> SubstreamProtocol<Self::InboundProtocol> {
        SubstreamProtocol::new(ReadyUpgrade::new(PROTOCOL), ())
    }

    fn connection_keep_alive(&self) -> bool {
        matches!(self.stage, Stage::InUse(_))
    }

    fn poll(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<ConnectionHandlerEvent<Self::OutboundProtocol, (), Option<Connection>>> {
        if let Stage::InUse(dropped) = &mut self.stage
            && dropped.poll_unpin(cx).is_ready()
        {
            self.stage = Stage::Useless;
        }
        Poll::Ready(match std::mem::replace(&mut self.stage, Stage::Closing) {
            Stage::MustOpen => {
                self.stage = Stage::Opening;
                ConnectionHandlerEvent::OutboundSubstreamRequest {
                    protocol: self.listen_protocol(),
                }
            }
            Stage::Opened(stream) => {
                let (open, dropped) = oneshot::channel();
                self.stage = Stage::InUse(dropped);
                ConnectionHandlerEvent::NotifyBehaviour(Some(Connection {
                    stream,
                    key: self.key,
                    address: self.address.clone(),
                    round_trip: Duration::from_millis(100),
                    unsent_limit: Box::new(|_| ()),
                    _open: open,
                }))
            }
            Stage::Useless => ConnectionHandlerEvent::NotifyBehaviour(None),
            waiting => {
                self.stage = waiting;
                return Poll::Pending;
            }
        })
    }

    fn on_behaviour_event(&mut self, never: Infallible) {
        match never {}
    }

    fn on_connection_event(
        &mut self,
        event: ConnectionEvent<'_, Self::InboundProtocol, Self::OutboundProtocol>,
    ) {
        match event {
            // A second link stream is dropped, which resets it.
            ConnectionEvent::FullyNegotiatedInbound(inbound) => {
                if matches!(self.stage, Stage::Accepting) {
                    self.stage = Stage::Opened(Box::new(inbound.protocol));
                }
            }
            ConnectionEvent::FullyNegotiatedOutbound(outbound) => {
                self.stage = Stage::Opened(Box::new(outbound.protocol));
            }
            ConnectionEvent::DialUpgradeError(_) => self.stage = Stage::Useless,
            _ => {}
        }
    }
}
