//! Channels of unreliable datagrams between two nodes.

use std::fmt;

use bytes::Bytes;
use laslin_overlay::Id;
use tokio::sync::Mutex;

use super::check;
use super::context::{Context, TrafficMeter};
use super::tunnel::Listener;
use crate::error::Error;
use crate::limits;
use crate::session::{DatagramPort, Stream};
use crate::wire::session::{Open, Reply};

/// Datagrams in both directions, encrypted from end to end. They may be lost or reordered, and are
/// never repeated. Dropping the channel ends it at both ends.
pub struct DatagramChannel {
    peer: Id,
    port: DatagramPort,
    /// It carries nothing after the reply. Its end is the channel's.
    stream: Mutex<Stream>,
    meters: [TrafficMeter; 2],
}

impl DatagramChannel {
    fn new(stream: Stream, port: DatagramPort, meters: [TrafficMeter; 2]) -> Self {
        Self {
            peer: stream.peer(),
            port,
            stream: Mutex::new(stream),
            meters,
        }
    }

    /// The node at the other end.
    pub fn peer(&self) -> Id {
        self.peer
    }

    /// The size to cut bulk data to now, from [`limits::SURE_DATAGRAM`] on a slow path to
    /// [`limits::LARGEST_DATAGRAM`] on a fast one.
    pub fn best_size(&self) -> usize {
        self.port.best_size()
    }

    /// Sends one datagram, and never waits: what the path has no room for is dropped.
    pub fn send(&self, datagram: &[u8]) -> Result<(), Error> {
        self.send_in_flow(0, &[datagram])
    }

    /// The same for a datagram in several `parts`. Flows with different numbers take turns, so that
    /// a busy one does not hold up the others.
    pub fn send_in_flow(&self, flow: u32, parts: &[&[u8]]) -> Result<(), Error> {
        let length = parts.iter().map(|part| part.len()).sum();
        if length > limits::LARGEST_DATAGRAM {
            return Err(Error::DatagramTooLarge);
        }
        (self.meters[0])(self.peer, length);
        self.port.send(flow, parts);
        Ok(())
    }

    /// Waits for the next datagram, or fails once the channel has ended. Dropping the future loses
    /// nothing. One task at a time should call it.
    pub async fn receive(&self) -> Result<Bytes, Error> {
        let ended = async { self.stream.lock().await.reader.frame().await.err() };
        let datagram = tokio::select! {
            biased;
            datagram = self.port.receive() => datagram,
            error = ended => return Err(error.unwrap_or(Error::Reset(self.peer))),
            () = self.port.dead_end() => return Err(Error::NoSuchNode(self.peer)),
        };
        (self.meters[1])(self.peer, datagram.len());
        Ok(datagram)
    }
}

impl fmt::Debug for DatagramChannel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "DatagramChannel(with {})", self.peer)
    }
}

/// The channels that others open to one service. Made by
/// [`Node::listen_datagrams`](crate::Node::listen_datagrams), and offering the service until dropped.
#[derive(Debug)]
pub struct DatagramListener(pub(crate) Listener);

impl DatagramListener {
    /// Waits for the next node that opens a channel, and accepts it.
    pub async fn accept(&mut self) -> Result<DatagramChannel, Error> {
        loop {
            let (mut stream, meters) = self.0.next().await?.into_parts();
            let port = stream.datagram_port();
            if stream.writer.reply(Reply::Accepted).await.is_ok() {
                return Ok(DatagramChannel::new(stream, port, meters));
            }
        }
    }
}

/// Opens a channel to `service` on `node`.
pub async fn open(context: &Context, node: Id, service: &str) -> Result<DatagramChannel, Error> {
    let open = Open::Datagrams(check::name(service)?);
    loop {
        let mut opened = context.sessions.open(node, open.clone()).await?;
        // The first datagram can overtake the reply.
        let port = opened.stream.datagram_port();
        let reply = tokio::select! {
            biased;
            reply = opened.first_reply() => reply,
            // A stream would wait for the overlay to heal, but no datagram is worth that.
            () = port.dead_end() => Err(Error::NoSuchNode(node)),
        };
        return match reply {
            Ok((Reply::Accepted, _)) => {
                Ok(DatagramChannel::new(opened.stream, port, context.meters()))
            }
            Ok(_) => Err(opened.stream.reader.unexpected()),
            Err(Error::SessionLost { .. }) => continue,
            Err(error) => Err(error),
        };
    }
}
