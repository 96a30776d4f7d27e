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
                    while let Ok(halves) = session.connection.accept_bi().await {
                        let permit = streams.clone().try_acquire_owned().ok();
                        this.admission.tasks.spawn(
                            debug_span!("stream", from = %session.peer),
                            start(Stream::new(&session, halves), permit, serve.clone()),
                        );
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

async fn start<F: Future<Output = ()>>(
    mut stream: Stream,
    permit: Option<OwnedSemaphorePermit>,
    serve: impl Fn(Open, Stream) -> F + Send,
) {
    if permit.is_none() {
        let _ = stream
            .writer
            .refuse(Code::Full, "it has too many open streams; try again later")
            .await;
        return;
    }
    let Ok(Ok(Some(frame))) = timeout(limits::STREAM_STALL, stream.reader.frame()).await else {
        return;
    };
    match Open::decode(frame) {
        Ok(open) => serve(open, stream).await,
        Err(error) => drop(stream.reader.malformed(error)),
    }
}
