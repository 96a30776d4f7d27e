//! One TCP connection to a service that another node exposes.

use std::time::Duration;

use bytes::Bytes;
use futures::{StreamExt, stream};
use laslin_proto::api::{self, forward_request};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Streaming;

use crate::client::{drain, response};
use crate::limits::{checked_name, timeout_millis};
use crate::{Client, Error, ErrorKind, Id};

/// The most bytes in one chunk: enough that the cost of a gRPC message does not show.
pub(crate) const CHUNK: usize = 128 << 10;

impl Client {
    /// Connects to the service that a node offers with `--expose NAME=HOST:PORT`, and returns once
    /// the service has accepted. A name that is unknown there, or not allowed to this node, is
    /// [`Refused`](ErrorKind::Refused).
    pub async fn forward(&self, to: Id, service: &str, timeout: Duration) -> Result<Tunnel, Error> {
        self.open_tunnel(to, service, timeout, false).await
    }

    /// Asks whether a node offers a service to this one, without connecting to the service.
    pub async fn check_forward(
        &self,
        to: Id,
        service: &str,
        timeout: Duration,
    ) -> Result<(), Error> {
        self.open_tunnel(to, service, timeout, true).await.map(drop)
    }

    async fn open_tunnel(
        &self,
        to: Id,
        service: &str,
        timeout: Duration,
        check: bool,
    ) -> Result<Tunnel, Error> {
        let open = forward_request::Kind::Open(forward_request::Open {
            to: to.to_string(),
            service: checked_name(service)?,
            timeout_millis: timeout_millis(timeout)?,
            check,
        });
        let (chunks, queued) = mpsc::channel(2);
        let requests = stream::iter([open])
            .chain(ReceiverStream::new(queued).map(forward_request::Kind::Chunk))
            .map(|kind| api::ForwardRequest { kind: Some(kind) });
        let incoming = response(timeout, self.api().forward(requests)).await?;
        Ok(Tunnel {
            reader: TunnelReader {
                incoming,
                ended: false,
            },
            writer: TunnelWriter { chunks },
        })
    }
}

/// A connection to a service on another node. Made by [`Client::forward`].
///
/// Each direction ends by itself. Dropping the tunnel before both have ended resets the connection
/// at the service.
#[derive(Debug)]
pub struct Tunnel {
    reader: TunnelReader,
    writer: TunnelWriter,
}

impl Tunnel {
    /// The two directions, to be used at the same time.
    pub fn split(self) -> (TunnelReader, TunnelWriter) {
        (self.reader, self.writer)
    }
}

/// What the service sends.
#[derive(Debug)]
pub struct TunnelReader {
    incoming: Streaming<api::Chunk>,
    ended: bool,
}

impl TunnelReader {
    /// The next bytes, or `None` once the service has closed its side. A broken connection is an
    /// error, never `None`. Dropping the future loses nothing.
    pub async fn read(&mut self) -> Result<Option<Bytes>, Error> {
        while !self.ended {
            let chunk = self.incoming.message().await.map_err(Error::from_status)?;
            let chunk = chunk.ok_or_else(broken)?;
            self.ended = chunk.end;
            if !chunk.data.is_empty() {
                return Ok(Some(chunk.data));
            }
        }
        Ok(None)
    }

    /// Discards what the service still sends, and returns once both directions have ended cleanly.
    /// Until then, what was written may not have arrived.
    pub async fn finish(mut self) -> Result<(), Error> {
        while self.read().await?.is_some() {}
        drain(&mut self.incoming).await
    }
}

/// What the service receives. Dropping it without [`TunnelWriter::end`] resets the connection,
/// after what was written if the [`TunnelReader`] is kept until it fails.
#[derive(Debug)]
pub struct TunnelWriter {
    chunks: mpsc::Sender<api::Chunk>,
}

impl TunnelWriter {
    /// Queues bytes, waiting while the service is not reading. After an error, the reader still has
    /// what the service sent, and then the reason.
    pub async fn write(&mut self, data: impl Into<Bytes>) -> Result<(), Error> {
        let mut rest = data.into();
        while !rest.is_empty() {
            let data = rest.split_to(rest.len().min(2 * CHUNK));
            self.queue(api::Chunk { data, end: false }).await?;
        }
        Ok(())
    }

    /// Half-closes: the service reads an end of file, and can still answer.
    pub async fn end(self) -> Result<(), Error> {
        let data = Bytes::new();
        self.queue(api::Chunk { data, end: true }).await
    }

    async fn queue(&self, chunk: api::Chunk) -> Result<(), Error> {
        self.chunks.send(chunk).await.map_err(|_| broken())
    }
}

pub(crate) fn broken() -> Error {
    Error::new(ErrorKind::Aborted, "the forwarded connection broke")
}
