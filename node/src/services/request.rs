//! Requests that wait for an answer, at both ends.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use laslin_overlay::Id;
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};

use super::check;
use super::context::Context;
use super::message::Inbox;
use crate::error::Error;
use crate::limits;
use crate::session::Stream;
use crate::tasks::Tasks;
use crate::wire::session::{Body, Code, Open, OpenRequest, Reply};

/// The answer to [`Node::request`](crate::Node::request).
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Answer {
    /// What the server answered.
    pub payload: Bytes,
    /// The links crossed one way.
    pub hops: u32,
}

/// A request whose caller is waiting. Dropping it unanswered reports a failure to the caller.
#[derive(Debug)]
pub struct Request {
    from: Id,
    payload: Bytes,
    timeout: Duration,
    /// Takes the answer, or the reason for a failure.
    outcome: oneshot::Sender<Result<Bytes, String>>,
}

impl Request {
    /// The node that asks.
    pub fn from(&self) -> Id {
        self.from
    }

    /// What it asks.
    pub fn payload(&self) -> &Bytes {
        &self.payload
    }

    /// How long it waits. A later answer is discarded.
    pub fn timeout(&self) -> Duration {
        self.timeout
    }

    /// Whether the caller has given up.
    pub fn is_abandoned(&self) -> bool {
        self.outcome.is_closed()
    }

    /// Answers. An answer that is too large is an error, both here and for the caller.
    pub fn answer(self, payload: impl Into<Bytes>) -> Result<(), Error> {
        let payload = payload.into();
        let checked = check::payloads(std::slice::from_ref(&payload));
        let _ = self.outcome.send(match &checked {
            Ok(()) => Ok(payload),
            Err(error) => Err(format!("the answer was {error}")),
        });
        checked
    }

    /// Makes the caller's request fail with the first 1,024 bytes of `reason`.
    pub fn fail(self, reason: impl Into<String>) {
        let _ = self.outcome.send(Err(reason.into()));
    }
}

/// The requests for one topic. Made by [`Node::serve`](crate::Node::serve), and serving until dropped.
#[derive(Debug)]
pub struct Server {
    requests: mpsc::Receiver<Request>,
    tasks: Tasks,
}

impl Server {
    /// Waits for the next request. Requests may be answered in any order, and from other tasks.
    /// Dropping the future loses nothing.
    pub async fn next(&mut self) -> Result<Request, Error> {
        let next = async { self.requests.recv().await.ok_or(Error::ShuttingDown) };
        self.tasks.until_stopped(next).await
    }
}

/// The applications that answer requests, by topic.
#[derive(Default)]
pub struct Servers(Mutex<HashMap<String, VecDeque<mpsc::Sender<Request>>>>);

impl Servers {
    /// Serves `topic` until the server is dropped.
    pub fn register(&self, topic: &str, tasks: Tasks) -> Result<Server, Error> {
        let topic = check::name(topic)?;
        let (server, requests) = mpsc::channel(1);
        let mut topics = self.0.lock();
        topics.retain(|_, servers| {
            servers.retain(|server| !server.is_closed());
            !servers.is_empty()
        });
        topics.entry(topic).or_default().push_back(server);
        Ok(Server { requests, tasks })
    }

    /// The server whose turn it is.
    fn next(&self, topic: &str) -> Option<mpsc::Sender<Request>> {
        let mut topics = self.0.lock();
        let servers = topics.get_mut(topic)?;
        servers.retain(|server| !server.is_closed());
        let server = servers.pop_front()?;
        servers.push_back(server.clone());
        Some(server)
    }
}

/// Asks `node`, and returns its answer. The caller enforces `patience`.
pub async fn ask(
    context: &Context,
    node: Id,
    topic: &str,
    payload: Bytes,
    patience: Duration,
) -> Result<Answer, Error> {
    let topic = check::name(topic)?;
    check::payloads(std::slice::from_ref(&payload))?;
    let open = |body| {
        Open::Request(OpenRequest {
            topic,
            body,
            patience,
        })
    };
    let (mut opened, reply);
    if payload.len() <= limits::SMALL_REQUEST && context.sessions.is_recently_active(node).await? {
        (context.meter)(node, payload.len());
        opened = context
            .sessions
            .open(node, open(Body::Here(payload)))
            .await?;
        reply = opened.first_reply().await?;
    } else {
        // The payload goes only once the server has shown that it is there, so a stale session
        // never leaves it in doubt whether the request ran.
        let open = open(Body::Follows(payload.len()));
        let called = context.sessions.call(node, open).await?;
        opened = called.0;
        let Stream { writer, reader, .. } = &mut opened.stream;
        if called.1 != Reply::Accepted {
            return Err(reader.unexpected());
        }

        (context.meter)(node, payload.len());
        writer.write(payload).await?;
        writer.finish();
        reply = reader.reply().await?;
    }
    let reader = &mut opened.stream.reader;
    let (Reply::Answer(length), hops) = reply else {
        return Err(reader.unexpected());
    };
    reader.mark_solicited();
    let payload = reader.exactly(length).await?;
    (context.inbound_meter)(node, length);
    Ok(Answer { payload, hops })
}

/// Hands a request to a server of its topic, and its answer back.
pub async fn answer(
    context: &Context,
    servers: &Servers,
    inbox: &Inbox,
    open: OpenRequest,
    mut stream: Stream,
) -> Result<(), Error> {
    let (from, topic, patience) = (stream.peer(), Arc::from(open.topic), open.patience);
    let length = match &open.body {
        Body::Here(payload) => payload.len(),
        Body::Follows(length) => *length,
    };
    let Stream { writer, reader, .. } = &mut stream;
    let Some(server) = servers.next(&topic) else {
        let reason = "nothing there serves that topic; start `laslinctl serve -- COMMAND` on it";
        return writer.refuse(Code::Denied, reason).await;
    };
    let caller_left = writer.stopped();
    let served = async {
        let _room = match inbox
            .reserve((from, &topic), 1, length, patience * 4 / 5)
            .await
        {
            Ok(room) => room,
            Err(reason) => return writer.refuse(Code::Full, reason).await,
        };
        let payload = match open.body {
            Body::Here(payload) => payload,
            Body::Follows(length) => {
                reader.expect(length);
                writer.reply(Reply::Accepted).await?;
                reader.exactly(length).await?
            }
        };
        (context.inbound_meter)(from, length);
        let (answer, answered) = oneshot::channel();
        let _ = server
            .send(Request {
                from,
                payload,
                timeout: patience,
                outcome: answer,
            })
            .await;
        match answered
            .await
            .unwrap_or_else(|_| Err("the server stopped before it answered".into()))
        {
            Ok(payload) => {
                (context.meter)(from, payload.len());
                writer.reply(Reply::Answer(payload.len())).await?;
                writer.write(payload).await?;
                writer.finish_and_linger();
                Ok(())
            }
            Err(reason) => writer.refuse(Code::Failed, reason).await,
        }
    };
    tokio::select! {
        outcome = served => outcome,
        outcome = caller_left => outcome,
    }
}
