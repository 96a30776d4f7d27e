//! Sessions that this node opens: one for each destination, made on demand.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use laslin_overlay::Id;
use parking_lot::Mutex;
use quinn::Endpoint;
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until, timeout};

use super::connection::{Admission, Session};
use super::path::address_of;
use super::stream::Stream;
use crate::error::Error;
use crate::limits;
use crate::text::printable;
use crate::underlay::tls;
use crate::wire::session::{Open, Reply};

/// A session, or the attempt at one: `None` until the handshake has ended.
type Slot = watch::Receiver<Option<Result<Arc<Session>, Error>>>;

/// A settled dead end this soon after a stream opened is the answer to its first packet.
const FIRST_FLIGHT: Duration = Duration::from_secs(1);

/// A stream that this node opened.
pub struct Opened {
    pub stream: Stream,
    sessions: Arc<Outbound>,
    session: Arc<Session>,
    opened: Instant,
}

impl Opened {
    /// Resolves if the overlay says that the peer is gone before anything can have reached it.
    ///
    /// A later dead end proves nothing about what was sent, and the overlay may yet heal, so the
    /// stream goes on. But it makes way for a new handshake, which gets a clear answer.
    pub fn unreachable(&self) -> impl Future<Output = Error> + use<> {
        let (sessions, session, opened) =
            (self.sessions.clone(), self.session.clone(), self.opened);
        async move {
            session.path.dead_end.notified().await;
            sessions.retire(&session);
            if opened.elapsed() > FIRST_FLIGHT {
                std::future::pending::<()>().await;
            }
            Error::NoSuchNode(session.peer)
        }
    }

    /// The first reply, unless the peer turns out to be gone.
    pub async fn first_reply(&mut self) -> Result<(Reply, u32), Error> {
        let unreachable = self.unreachable();
        tokio::select! {
            biased;
            reply = self.stream.reader.reply() => reply,
            failure = unreachable => Err(failure),
        }
    }
}

/// The outcome of a ping.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ping {
    /// The time there and back, without that of setting up a session.
    pub round_trip: Duration,
    /// The links crossed one way.
    pub hops: u32,
}

/// The sessions that this node has opened, by destination.
pub struct Outbound {
    endpoint: Endpoint,
    admission: Arc<Admission>,
    slots: Mutex<HashMap<Id, Slot>>,
}

impl Outbound {
    pub(super) fn new(endpoint: Endpoint, admission: Arc<Admission>) -> Self {
        Self {
            endpoint,
            admission,
            slots: Mutex::default(),
        }
    }

    pub(super) fn count(&self) -> usize {
        self.slots.lock().len()
    }

    /// Opens a stream to `node` and sends its first frame. It tries until the caller gives up, or
    /// the overlay says that there is no such node.
    pub async fn open(self: &Arc<Self>, node: Id, open: Open) -> Result<Opened, Error> {
        let (is_all, frame) = (open.is_all(), open.encode());
        loop {
            let mut slot = self.slot(node)?;
            let outcome = slot
                .wait_for(Option::is_some)
                .await
                .ok()
                .and_then(|ready| ready.clone());
            let session = match outcome.ok_or(Error::ShuttingDown)? {
                Ok(session) => session,
                Err(Error::SessionLost { .. }) => continue,
                Err(failure) => return Err(failure),
            };
            if let Ok(halves) = session.connection.open_bi().await {
                let mut stream = Stream::new(&session, halves);
                if stream.writer.write(frame.clone()).await.is_ok() {
                    if is_all {
                        stream.writer.finish();
                    }
                    return Ok(Opened {
                        stream,
                        sessions: self.clone(),
                        session,
                        opened: Instant::now(),
                    });
                }
            }
            self.retire(&session);
        }
    }

    /// Opens a stream and waits for its first reply. If the session was stale, as after the peer's
    /// restart, it opens another, so `open` must be harmless to repeat.
    pub async fn call(
        self: &Arc<Self>,
        node: Id,
        open: Open,
    ) -> Result<(Opened, Reply, u32), Error> {
        loop {
            let mut opened = self.open(node, open.clone()).await?;
            opened.stream.writer.raise_priority();
            match opened.first_reply().await {
                Err(Error::SessionLost { .. }) => {}
                outcome => return outcome.map(|(reply, hops)| (opened, reply, hops)),
            }
        }
    }

    /// Whether `node` has only just replied in the session that a new stream would use.
    pub fn is_recently_active(&self, node: Id) -> bool {
        let session = self.slots.lock().get(&node).and_then(session_in);
        let replied = session.and_then(|session| session.usage.lock().replied);
        replied.is_some_and(|time| time.elapsed() < limits::RECENTLY_ACTIVE)
    }

    /// One round trip and its hops. Setting up the session is not counted.
    pub async fn ping(self: &Arc<Self>, node: Id) -> Result<Ping, Error> {
        let (opened, _, hops) = self.call(node, Open::Ping).await?;
        Ok(Ping {
            round_trip: opened.opened.elapsed(),
            hops,
        })
    }

    fn slot(self: &Arc<Self>, node: Id) -> Result<Slot, Error> {
        let mut slots = self.slots.lock();
        if let Some(slot) = slots.get(&node) {
            return Ok(slot.clone());
        }
        if slots.len() >= limits::SESSIONS {
            let idle = slots.values().filter_map(|slot| {
                let session = session_in(slot)?;
                Some((session.idle_since()?, session))
            });
            let Some((_, longest)) = idle.min_by_key(|(since, _)| *since) else {
                return Err(Error::TooManySessions);
            };
            longest.close("idle");
            slots.remove(&longest.peer);
        }
        let (outcome, slot) = watch::channel(None);
        slots.insert(node, slot.clone());
        let sessions = self.clone();
        self.admission
            .tasks
            .spawn(tracing::debug_span!("session", to = %node), async move {
                let connected = sessions.connect(node).await;
                if connected.is_err() {
                    sessions.slots.lock().remove(&node);
                }
                outcome.send_replace(Some(connected.clone()));
                if let Ok(session) = connected {
                    until_closed_or_idle(&session).await;
                    sessions.retire(&session);
                    session.close("idle");
                }
            });
        Ok(slot)
    }

    async fn connect(&self, node: Id) -> Result<Arc<Session>, Error> {
        let path = self.admission.arrivals.path(node);
        let dead_end = path.dead_end.notified();
        let connecting = self.endpoint.connect(address_of(node), tls::NO_NAME);
        let connecting = connecting.map_err(|_| Error::ShuttingDown)?;
        let reason = tokio::select! {
            () = dead_end => return Err(Error::NoSuchNode(node)),
            outcome = timeout(limits::SESSION_HANDSHAKE_TIMEOUT, connecting) => match outcome {
                Ok(Ok(connection)) => return self.admission.admit(node, path.clone(), connection),
                Ok(Err(error)) => printable(&error.to_string()),
                Err(_) => "no answer".into(),
            },
        };
        // Callers try again, and a peer that refuses at once must not make them spin.
        tokio::time::sleep(limits::RETRY_PAUSE).await;
        Err(Error::SessionLost { node, reason })
    }

    /// Opens no more streams in `session`.
    fn retire(&self, session: &Arc<Session>) {
        let mut slots = self.slots.lock();
        if slots
            .get(&session.peer)
            .and_then(session_in)
            .is_some_and(|held| Arc::ptr_eq(&held, session))
        {
            slots.remove(&session.peer);
        }
    }
}

fn session_in(slot: &Slot) -> Option<Arc<Session>> {
    slot.borrow().as_ref()?.as_ref().ok().cloned()
}

async fn until_closed_or_idle(session: &Session) {
    loop {
        let due = session.idle_since().unwrap_or_else(Instant::now) + limits::SESSION_IDLE;
        if due <= Instant::now() {
            return;
        }
        tokio::select! {
            _ = session.connection.closed() => return,
            () = sleep_until(due) => {}
        }
    }
}
