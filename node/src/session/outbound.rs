//! Sessions that this node opens: one for each destination, made on demand.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::select_all;
use laslin_overlay::Id;
use parking_lot::Mutex;
use quinn::Endpoint;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::connection::{Admission, Session};
use super::path::address_of;
use super::stream::Stream;
use crate::error::Error;
use crate::limits;
use crate::text::printable;
use crate::underlay::tls;
use crate::wire::session::{Open, Reply};

/// A session, or the attempt at one: `None` until the handshake has ended.
type Attempt = watch::Receiver<Option<Result<Arc<Session>, Error>>>;

/// A settled dead end this soon after a stream opened, plus a round trip, is the answer to its first packet.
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
            if opened.elapsed() > FIRST_FLIGHT + session.connection.rtt() {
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
    attempts: Mutex<HashMap<Id, Attempt>>,
}

impl Outbound {
    pub(super) fn new(endpoint: Endpoint, admission: Arc<Admission>) -> Self {
        Self {
            endpoint,
            admission,
            attempts: Mutex::default(),
        }
    }

    pub(super) fn count(&self) -> usize {
        self.attempts.lock().len()
    }

    /// Opens a stream to `node` and sends its first frame. It tries until the caller gives up, or
    /// the overlay says that there is no such node.
    pub async fn open(self: &Arc<Self>, node: Id, open: Open) -> Result<Opened, Error> {
        let (is_all, frame) = (open.is_all(), open.encode());
        loop {
            let session = self.session(node).await?;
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
            self.retire_ended(&session).await;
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

            match opened.first_reply().await {
                Err(Error::SessionLost { .. }) => {}
                outcome => return outcome.map(|(reply, hops)| (opened, reply, hops)),
            }
        }
    }

    /// Whether `node` has only just spoken in the session that a new stream would use. It waits for
    /// that session, so a new one counts.
    pub async fn is_recently_active(self: &Arc<Self>, node: Id) -> Result<bool, Error> {
        let replied = self.session(node).await?.usage.lock().replied;
        Ok(replied.elapsed() < limits::RECENTLY_ACTIVE)
    }

    /// One round trip and its hops. Setting up the session is not counted.
    pub async fn ping(self: &Arc<Self>, node: Id) -> Result<Ping, Error> {
        let (opened, _, hops) = self.call(node, Open::Ping).await?;
        Ok(Ping {
            round_trip: opened.opened.elapsed(),
            hops,
        })
    }

    /// The session with `node`, after as many handshakes as that takes.
    async fn session(self: &Arc<Self>, node: Id) -> Result<Arc<Session>, Error> {
        loop {
            let mut attempt = self.attempt(node)?;
            let outcome = attempt.wait_for(Option::is_some).await.ok();
            match outcome
                .and_then(|ready| ready.clone())
                .ok_or(Error::ShuttingDown)?
            {
                Err(Error::SessionLost { .. }) => {}
                outcome => return outcome,
            }
        }
    }

    fn attempt(self: &Arc<Self>, node: Id) -> Result<Attempt, Error> {
        let mut attempts = self.attempts.lock();
        if let Some(attempt) = attempts.get(&node) {
            return Ok(attempt.clone());
        }
        if attempts.len() >= limits::SESSIONS {
            let idle = attempts.values().filter_map(|attempt| {
                let session = session_in(attempt)?;
                Some((session.idle_since()?, session))
            });
            let Some((_, longest)) = idle.min_by_key(|(since, _)| *since) else {
                return Err(Error::TooManySessions);
            };
            longest.close("idle");
            attempts.remove(&longest.peer);
        }
        let (outcome, attempt) = watch::channel(None);
        attempts.insert(node, attempt.clone());
        let sessions = self.clone();
        self.admission
            .tasks
            .spawn(tracing::debug_span!("session", to = %node), async move {
                let connected = sessions.connect(node).await;
                if connected.is_err() {
                    sessions.attempts.lock().remove(&node);
                }
                outcome.send_replace(Some(connected.clone()));
                if let Ok(session) = connected {
                    session.until_idle(limits::SESSION_IDLE).await;
                    sessions.retire_ended(&session).await;
                    session.close("idle");
                }
            });
        Ok(attempt)
    }

    async fn connect(&self, node: Id) -> Result<Arc<Session>, Error> {
        let path = self.admission.arrivals.path(node);
        let dead_end = path.dead_end.notified();
        // QUIC repeats a handshake ever more rarely, so a second and a third start beside the first.
        // That one goes on, in case the path is slow and not broken.
        let handshake = |turn| async move {
            if turn > 0 {
                sleep(limits::SESSION_HANDSHAKE_TIMEOUT / 3 * turn).await;
            }
            Some(
                self.endpoint
                    .connect(address_of(node), tls::NO_NAME)
                    .ok()?
                    .await,
            )
        };
        let connecting =
            select_all((0..3).map(|turn| Box::pin(handshake(turn)))).map(|(first, ..)| first);
        let reason = tokio::select! {
            () = dead_end => return Err(Error::NoSuchNode(node)),
            outcome = timeout(limits::SESSION_HANDSHAKE_TIMEOUT, connecting) => match outcome {
                Ok(None) => return Err(Error::ShuttingDown),
                Ok(Some(Ok(connection))) => return self.admission.admit(node, path.clone(), connection),
                Ok(Some(Err(error))) => printable(&error.to_string()),
                Err(_) => "no answer".into(),
            },
        };
        // Callers try again, and a peer that refuses at once must not make them spin.
        sleep(limits::RETRY_PAUSE).await;
        Err(Error::SessionLost { node, reason })
    }

    /// Makes way for the next session, but not so soon that callers spin on a peer that ends each at once.
    async fn retire_ended(&self, session: &Arc<Session>) {
        let due = session.began + limits::RETRY_PAUSE;
        if due > Instant::now() {
            sleep_until(due).await;
        }
        self.retire(session);
    }

    /// Opens no more streams in `session`.
    fn retire(&self, session: &Arc<Session>) {
        let mut attempts = self.attempts.lock();
        if attempts
            .get(&session.peer)
            .and_then(session_in)
            .is_some_and(|held| Arc::ptr_eq(&held, session))
        {
            attempts.remove(&session.peer);
        }
    }
}

fn session_in(attempt: &Attempt) -> Option<Arc<Session>> {
    attempt.borrow().as_ref()?.as_ref().ok().cloned()
}
