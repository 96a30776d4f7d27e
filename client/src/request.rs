//! Requests that wait for an answer, and the servers that give it.

use std::time::Duration;

use bytes::Bytes;
use futures::{StreamExt, stream};
use laslin_proto::api;
use laslin_proto::api::serve_request::{Kind, Reply, reply::Outcome};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Streaming;

use crate::client::{drain, parse_id, response};
use crate::limits::{check_payload, checked_name, timeout_millis};
use crate::{Client, DEFAULT_TIMEOUT, Error, Id};

/// Replies that wait for the connection before [`Request::answer`] does.
const QUEUED_REPLIES: usize = 16;
/// The daemon passes on this many bytes of a failure.
const MAX_FAILURE: usize = 1024;

/// The answer to [`Client::request`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Answer {
    /// What the server answered.
    pub payload: Bytes,
    /// The links crossed one way.
    pub hops: u32,
}

impl Client {
    /// Asks the application that serves `topic` on a node, and waits for its answer.
    ///
    /// A request is never repeated: after [`TimedOut`](crate::ErrorKind::TimedOut) or
    /// [`Aborted`](crate::ErrorKind::Aborted) it may or may not have run.
    pub async fn request(
        &self,
        to: Id,
        topic: &str,
        payload: impl Into<Bytes>,
        timeout: Duration,
    ) -> Result<Answer, Error> {
        let question = api::Question {
            to: to.to_string(),
            topic: checked_name(topic)?,
            payload: payload.into(),
            timeout_millis: timeout_millis(timeout)?,
        };
        check_payload(&question.payload)?;
        let api::Answer { payload, hops } = self
            .patient_response(timeout, self.api().request(question))
            .await?;
        Ok(Answer { payload, hops })
    }

    /// Serves a topic from the moment this returns. Servers of one topic take turns.
    ///
    /// ```no_run
    /// # async fn example(client: laslin_client::Client) -> Result<(), laslin_client::Error> {
    /// let mut server = client.serve("shout").await?;
    /// loop {
    ///     let request = server.next().await?;
    ///     let answer = request.payload().to_ascii_uppercase();
    ///     request.answer(answer).await?;
    /// }
    /// # }
    /// ```
    pub async fn serve(&self, topic: &str) -> Result<Server, Error> {
        let (replies, queued) = mpsc::channel(QUEUED_REPLIES);
        let messages = stream::iter([Kind::Topic(checked_name(topic)?)])
            .chain(ReceiverStream::new(queued).map(Kind::Reply))
            .map(|kind| api::ServeRequest { kind: Some(kind) });
        let requests = response(DEFAULT_TIMEOUT, self.api().serve(messages)).await?;
        Ok(Server { requests, replies })
    }
}

/// The requests for one topic. Made by [`Client::serve`].
#[derive(Debug)]
pub struct Server {
    requests: Streaming<api::IncomingRequest>,
    replies: mpsc::Sender<Reply>,
}

impl Server {
    /// Waits for the next request. Requests may be answered in any order, and from other tasks.
    /// Dropping the future loses nothing.
    pub async fn next(&mut self) -> Result<Request, Error> {
        let request = self.requests.message().await.map_err(Error::from_status)?;
        let request = request.ok_or_else(Error::ended_early)?;
        Ok(Request {
            from: parse_id(&request.from)?,
            request,
            replies: Some(self.replies.clone()),
        })
    }

    /// Stops serving. It returns once every [`Request`] has been answered or dropped, and the
    /// daemon has the answers.
    pub async fn close(mut self) -> Result<(), Error> {
        drop(self.replies);
        drain(&mut self.requests).await
    }
}

/// A request whose caller is waiting. Dropping it unanswered reports a failure to the caller.
#[derive(Debug)]
pub struct Request {
    from: Id,
    request: api::IncomingRequest,
    /// `None` once answered.
    replies: Option<mpsc::Sender<Reply>>,
}

impl Request {
    /// The node that asks.
    pub fn from(&self) -> Id {
        self.from
    }

    /// That node's name, in a named network.
    pub fn from_name(&self) -> Option<&str> {
        Some(self.request.from_name.as_str()).filter(|name| !name.is_empty())
    }

    /// The topic that it asks on.
    pub fn topic(&self) -> &str {
        &self.request.topic
    }

    /// What it asks.
    pub fn payload(&self) -> &Bytes {
        &self.request.payload
    }

    /// How long it waits. A later answer is discarded.
    pub fn timeout(&self) -> Duration {
        Duration::from_millis(self.request.timeout_millis)
    }

    /// Answers. An answer that is too large is an error, both here and for the caller.
    pub async fn answer(self, payload: impl Into<Bytes>) -> Result<(), Error> {
        let payload = payload.into();
        if let Err(error) = check_payload(&payload) {
            self.fail("the answer is larger than 16 MiB").await?;
            return Err(error);
        }
        self.reply(Outcome::Payload(payload)).await
    }

    /// Makes the caller's request fail with the first 1,024 bytes of `reason`.
    pub async fn fail(self, reason: &str) -> Result<(), Error> {
        let reason = &reason[..reason.floor_char_boundary(MAX_FAILURE)];
        self.reply(Outcome::Failure(reason.to_owned())).await
    }

    async fn reply(mut self, outcome: Outcome) -> Result<(), Error> {
        let reply = self.numbered(outcome);
        let replies = self.replies.take().ok_or_else(Error::ended_early)?;
        replies.send(reply).await.map_err(|_| Error::ended_early())
    }

    fn numbered(&self, outcome: Outcome) -> Reply {
        Reply {
            number: self.request.number,
            outcome: Some(outcome),
        }
    }
}

impl Drop for Request {
    fn drop(&mut self) {
        if let Some(replies) = &self.replies {
            let failure = Outcome::Failure("the server dropped the request".to_owned());
            // If the queue is full, the caller times out instead.
            let _ = replies.try_send(self.numbered(failure));
        }
    }
}
