//! Opening byte streams to named services, and accepting them.

use std::collections::BTreeMap;
use std::sync::Arc;

use laslin_overlay::Id;
use parking_lot::Mutex;
use tokio::sync::{Semaphore, mpsc};

use super::check;
use super::context::{Context, TrafficMeter};
use super::stream::ByteStream;
use crate::error::Error;
use crate::limits;
use crate::routing::Warnings;
use crate::session::Stream;
use crate::tasks::Tasks;
use crate::text::printable;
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
    /// Whether `node` may open a stream.
    pub fn admits(&self, node: Id) -> bool {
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
    meters: [TrafficMeter; 2],
}

impl Incoming {
    /// The node that opens it.
    pub fn from(&self) -> Id {
        self.stream.peer()
    }

    pub(super) fn into_parts(self) -> (Stream, [TrafficMeter; 2]) {
        (self.stream, self.meters)
    }

    /// Lets the opener's call succeed.
    pub async fn accept(mut self) -> Result<ByteStream, Error> {
        self.stream.reader.mark_solicited();
        self.stream.writer.reply(Reply::Accepted).await?;
        Ok(ByteStream::new(self.stream, self.meters))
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

/// Before a number, this makes the name of whichever service stands for that port.
pub const PORT_MARK: char = ':';

struct Service {
    access: Access,
    port: Option<u16>,
    listener: mpsc::Sender<Incoming>,
}

/// How refusals speak of one kind of service.
struct Wording {
    /// What the node does not do for the caller, and what to check there.
    denial: (&'static str, &'static str),
    /// The two causes, for its own log.
    unknown: &'static str,
    forbidden: &'static str,
}

/// The services of one kind that this node offers, by name.
pub struct Listeners {
    services: Mutex<BTreeMap<String, Service>>,
    wording: Wording,
    /// The places for open streams, and their number.
    room: (Arc<Semaphore>, usize),
    warnings: Warnings,
}

impl Listeners {
    pub fn of_streams() -> Self {
        let wording = Wording {
            denial: (
                "offers no service of that name to",
                "the name, and its --expose and --allow",
            ),
            unknown: "there is no --expose of that name",
            forbidden: "its --allow does not name that node",
        };
        Self::new(wording, limits::BYTE_STREAMS)
    }

    pub fn of_datagrams() -> Self {
        let wording = Wording {
            denial: ("takes no such packets from", "its --tun and --tun-allow"),
            unknown: "this node runs without --tun",
            forbidden: "--tun-allow does not name that node",
        };
        Self::new(wording, limits::DATAGRAM_CHANNELS)
    }

    fn new(wording: Wording, room: usize) -> Self {
        Self {
            services: Mutex::default(),
            wording,
            room: (Arc::new(Semaphore::new(room)), room),
            warnings: Warnings::default(),
        }
    }

    /// Offers the service `name` until the listener is dropped.
    pub fn register(&self, name: &str, access: Access, tasks: Tasks) -> Result<Listener, Error> {
        let name = check::name(name)?;
        let mut services = self.services.lock();
        services.retain(|_, service| !service.listener.is_closed());
        if services.contains_key(&name) {
            return Err(Error::NameInUse);
        }
        let (listener, incoming) = mpsc::channel(limits::LISTEN_BACKLOG);
        let service = Service {
            access,
            port: None,
            listener,
        };
        services.insert(name, service);
        Ok(Listener { incoming, tasks })
    }

    /// Changes who may open streams to `name` from now on.
    pub fn set_access(&self, name: &str, access: Access) {
        if let Some(service) = self.services.lock().get_mut(name) {
            service.access = access;
        }
    }

    /// Makes `name` the service that a stream to `port` leads to.
    pub fn set_port(&self, name: &str, port: u16) {
        if let Some(service) = self.services.lock().get_mut(name) {
            service.port = Some(port);
        }
    }

    /// The services that `node` may use, or all of them, in order.
    pub fn offered_to(&self, node: Option<Id>) -> Vec<String> {
        let services = self.services.lock();
        let offered = (services.iter()).filter(|(_, service)| {
            node.is_none_or(|node| service.access.admits(node)) && !service.listener.is_closed()
        });
        let names = offered.map(|(name, _)| name.clone());
        names.take(limits::LISTED_SERVICES).collect()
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
        let refused = |why: &str| {
            self.warnings.warn(format_args!(
                "refused node {from} the service \"{}\": {why}",
                printable(name)
            ))
        };
        let listener = match self.find(name, from) {
            Ok(listener) => listener,
            Err(why) => {
                refused(why);
                let (denial, settings) = self.wording.denial;
                // One answer for an unknown name and a forbidden one, so that a stranger learns no names.
                let reason = format!("it {denial} node {from}; check {settings}");
                return stream.writer.refuse(Code::Denied, reason).await;
            }
        };
        if check {
            return stream.writer.conclude(Reply::Accepted).await;
        }
        let Ok(permit) = self.room.0.clone().try_acquire_owned() else {
            let reason = format!(
                "{} connections to this node are open, which is its limit; close some",
                self.room.1
            );
            refused(&reason);
            return stream.writer.refuse(Code::Full, reason).await;
        };
        stream.hold(vec![permit]);
        let meters = context.meters();
        let _ = listener.send(Incoming { stream, meters }).await;
        Ok(())
    }

    fn find(&self, name: &str, from: Id) -> Result<mpsc::Sender<Incoming>, &'static str> {
        let services = self.services.lock();
        let port = (name.strip_prefix(PORT_MARK)).and_then(|port| port.parse().ok());
        let by_port =
            (port.iter()).flat_map(|port| services.values().filter(|it| it.port == Some(*port)));
        let mut offered = (services.get(name).into_iter().chain(by_port))
            .filter(|service| !service.listener.is_closed())
            .peekable();
        offered.peek().ok_or(self.wording.unknown)?;
        let admitting = offered.find(|service| service.access.admits(from));
        let listener = admitting.map(|service| service.listener.clone());
        listener.ok_or(self.wording.forbidden)
    }
}

/// The services that `node` offers to this one.
pub async fn list(context: &Context, node: Id) -> Result<Vec<String>, Error> {
    match context.sessions.call(node, Open::Services).await? {
        (_, Reply::Services(names), _) => Ok(names),
        (opened, ..) => Err(opened.stream.reader.unexpected()),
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
    let stream = opened.stream;
    if reply != Reply::Accepted {
        return Err(stream.reader.unexpected());
    }

    stream.reader.mark_solicited();
    Ok(ByteStream::new(stream, context.meters()))
}
