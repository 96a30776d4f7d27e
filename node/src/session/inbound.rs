//! Sessions that others open, and the streams in them.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use quinn::{Endpoint, Incoming};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;
use tracing::debug_span;

use super::connection::{Admission, Session};
use super::path::id_at;
use super::stream::Stream;
use crate::limits;
use crate::metrics::Rejected;
use crate::wire::session::{Code, Open};

/// The sessions that other nodes have opened, by quinn's number for each.
pub struct Inbound {
    endpoint: Endpoint,
    admission: Arc<Admission>,
    sessions: Mutex<HashMap<usize, Arc<Session>>>,
}

impl Inbound {
    pub(super) fn new(endpoint: Endpoint, admission: Arc<Admission>) -> Self {
        Self {
            endpoint,
            admission,
            sessions: Mutex::default(),
        }
    }

    pub(super) fn count(&self) -> usize {
        self.sessions.lock().len()
    }

    /// Accepts sessions until the endpoint closes, and runs `serve` on each of their streams.
    pub async fn accept<F>(
        self: Arc<Self>,
        serve: impl Fn(Open, Stream) -> F + Clone + Send + 'static,
    ) where
        F: Future<Output = ()> + Send + 'static,
    {
        let handshakes = Arc::new(Semaphore::new(limits::SESSION_HANDSHAKES));
        let streams = Arc::new(Semaphore::new(limits::INBOUND_STREAMS));
        while let Some(incoming) = self.endpoint.accept().await {
            // A source id is only a claim. A retry shows that answers reach whoever made it.
            if handshakes.available_permits() < limits::SESSION_HANDSHAKES / 2
                && incoming.may_retry()
            {
                let _ = incoming.retry();
                continue;
            }
            let Ok(permit) = handshakes.clone().try_acquire_owned() else {
                self.admission.metrics.rejected(Rejected::Crowded);
                incoming.ignore();
                continue;
            };
            let (this, streams, serve) = (self.clone(), streams.clone(), serve.clone());
            self.admission
                .tasks
                .spawn(debug_span!("session"), async move {
                    let Some(session) = this.shake_hands(incoming, permit).await else {
                        return;
                    };
                    tokio::select! {
                    () = accept_streams(&session, &streams, serve) => {}
                    // The opener closes an idle session sooner than this, unless it is gone.
                    () = session.until_idle(limits::SESSION_IDLE * 4 / 3) => session.close("idle"),
                }
                    this.sessions.lock().remove(&session.connection.stable_id());
                });
        }
    }

    async fn shake_hands(
        &self,
        incoming: Incoming,
        _permit: OwnedSemaphorePermit,
    ) -> Option<Arc<Session>> {
        let peer = id_at(incoming.remote_address())?;
        let path = self.admission.arrivals.path(peer);
        let connection = timeout(limits::SESSION_HANDSHAKE_TIMEOUT, incoming)
            .await
            .ok()?
            .ok()?;
        let session = self.admission.admit(peer, path, connection).ok()?;

        let mut sessions = self.sessions.lock();
        if sessions.len() >= limits::SESSIONS {
            let idle = sessions
                .iter()
                .filter_map(|(key, other)| Some((other.idle_since()?, *key)));
            let Some(longest) = idle.min().and_then(|(_, key)| sessions.remove(&key)) else {
                self.admission.metrics.rejected(Rejected::Crowded);
                session.close("too many sessions");
                return None;
            };
            longest.close("idle");
        }
        sessions.insert(session.connection.stable_id(), session.clone());
        Some(session)
    }
}

/// Runs `serve` on each stream of `session`, until that ends.
async fn accept_streams<F: Future<Output = ()> + Send + 'static>(
    session: &Arc<Session>,
    node_room: &Arc<Semaphore>,
    serve: impl Fn(Open, Stream) -> F + Clone + Send + 'static,
) {
    let session_room = Arc::new(Semaphore::new(limits::INBOUND_STREAMS / 2));
    let mut allowed = limits::SESSION_STREAMS as usize;
    while let Ok(halves) = session.connection.accept_bi().await {
        let stream = Stream::new(session, halves);
        // quinn sets memory aside for each stream that it allows, and renews the allowance only an
        // eighth at a time. So it starts small, and stays well ahead of what is in use.
        if 2 * session.usage.lock().streams > allowed && allowed < 2 * limits::BYTE_STREAMS {
            allowed *= 2;
            session
                .connection
                .set_max_concurrent_bi_streams((allowed as u32).into());
        }
        let permits = [&session_room, node_room].map(|room| room.clone().try_acquire_owned().ok());
        let permits = permits.into_iter().collect();
        session.node.tasks.spawn(
            debug_span!("stream", from = %session.peer),
            start(stream, permits, serve.clone()),
        );
        if session_room.available_permits() < limits::INBOUND_STREAMS / 4 {
            // In a burst, this lets byte streams move on to their own limit before the room is full.
            tokio::task::yield_now().await;
        }
    }
}

async fn start<F: Future<Output = ()>>(
    mut stream: Stream,
    permits: Option<Vec<OwnedSemaphorePermit>>,
    serve: impl Fn(Open, Stream) -> F + Send,
) {
    let Some(permits) = permits else {
        let reason = "it has too many open streams; try again later";
        return drop(stream.writer.refuse(Code::Full, reason).await);
    };
    stream.hold(permits);
    let Ok(Ok(Some(frame))) = timeout(limits::SESSION_TIMEOUT, stream.reader.frame()).await else {
        return;
    };
    match Open::decode(frame) {
        Ok(open) => serve(open, stream).await,
        Err(error) => drop(stream.reader.malformed(error)),
    }
}
