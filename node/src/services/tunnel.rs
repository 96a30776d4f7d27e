//! Opening byte streams to named services, and accepting them.

use std::collections::HashMap;

use laslin_overlay::Id;
use parking_lot::Mutex;
use tokio::sync::mpsc;

use super::check;
use super::context::{Context, TrafficMeter};
use super::stream::ByteStream;
use crate::error::Error;
use crate::limits;
use crate::session::Stream;
use crate::tasks::Tasks;
use crate::wire::session::{Code, Open, Reply};

/// Who may open streams to a service.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Every member of the network. In an open network that is anyone.
    Everyone,
    /// These nodes.
    Only(Vec<Id>),
}

impl Access {
    fn admits(&self, node: Id) -> bool {
        match self {
            Self::Everyone => true,
            Self::Only(nodes) => nodes.contains(&node),
        }
    }
}

/// The streams that others open to one service. Made by [`Node::listen`](crate::Node::listen), and
/// offering the service until dropped.
#[derive(Debug)]
pub struct Listener {
    incoming: mpsc::Receiver<Incoming>,
    tasks: Tasks,
}

impl Listener {
    /// Waits for the next node that opens a stream. Dropping the future loses nothing.
    pub async fn next(&mut self) -> Result<Incoming, Error> {
        let next = async { self.incoming.recv().await.ok_or(Error::ShuttingDown) };
        self.tasks.until_stopped(next).await
    }
}

/// A stream whose opener waits to hear whether it is accepted. Dropping it resets the stream.
pub struct Incoming {
    stream: Stream,
    meter: TrafficMeter,
}

impl Incoming {
    /// The node that opens it.
    pub fn from(&self) -> Id {
        self.stream.peer()
    }

    /// Lets the opener's call succeed.
    pub async fn accept(mut self) -> Result<ByteStream, Error> {
        self.stream.reader.widen();
        self.stream.writer.reply(Reply::Accepted).await?;
        Ok(ByteStream::new(self.stream, self.meter))
    }

    /// Makes the opener's call fail with the first 1,024 bytes of `reason`.
    pub async fn refuse(mut self, reason: impl Into<String>) -> Result<(), Error> {
        self.stream.writer.refuse(Code::Failed, reason).await
    }
}

impl std::fmt::Debug for Incoming {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Incoming(from {})", self.from())
    }
}

/// The services that this node offers, by name.
#[derive(Default)]
pub struct Listeners(Mutex<HashMap<String, (Access, mpsc::Sender<Incoming>)>>);

impl Listeners {
    /// Offers the service `name` until the listener is dropped.
    pub fn register(&self, name: &str, access: Access, tasks: Tasks) -> Result<Listener, Error> {
        let name = check::name(name)?;
        let mut services = self.0.lock();
        services.retain(|_, (_, listener)| !listener.is_closed());
        if services.contains_key(&name) {
            return Err(Error::NameInUse);
        }
        let (listener, incoming) = mpsc::channel(limits::LISTEN_BACKLOG);
        services.insert(name, (access, listener));
        Ok(Listener { incoming, tasks })
    }

    /// Hands `stream` to the listener of `name`, or with `check` only says that it would.
    pub async fn serve(
        &self,
        context: &Context,
        name: &str,
        check: bool,
        mut stream: Stream,
    ) -> Result<(), Error> {
        let from = stream.peer();
        // One answer for an unknown name and a forbidden one, so that a stranger learns no names.
        let Some(listener) = self.find(name, from) else {
            let reason = format!(
                "it offers no service of that name to node {from}; check the name, and its --expose and --allow"
            );
            return stream.writer.refuse(Code::Denied, reason).await;
        };
        if check {
            return stream.writer.conclude(Reply::Accepted).await;
        }
        let meter = context.meter.clone();
        let _ = listener.send(Incoming { stream, meter }).await;
        Ok(())
    }

    fn find(&self, name: &str, from: Id) -> Option<mpsc::Sender<Incoming>> {
        let services = self.0.lock();
        let (access, listener) = services.get(name)?;
        (access.admits(from) && !listener.is_closed()).then(|| listener.clone())
    }
}

/// Opens a stream to `service` on `node`. With `check`, the stream ends before the service hears of it.
pub async fn open(
    context: &Context,
    node: Id,
    service: &str,
    check: bool,
) -> Result<ByteStream, Error> {
    let service = check::name(service)?;
    let (opened, reply, _) = context
        .sessions
        .call(node, Open::Tunnel { service, check })
        .await?;
    let mut stream = opened.stream;
    if reply != Reply::Accepted {
        return Err(stream.reader.unexpected());
    }
    stream.writer.reset_priority();
    stream.reader.widen();
    Ok(ByteStream::new(stream, context.meter.clone()))
}
