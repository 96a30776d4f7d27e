//! The streams that a peer opens on a multiplexed connection: one link, identify and ping.
//!
//! Identify and ping are here to answer other implementations; links need neither.

use std::io;

use futures::stream::FuturesUnordered;
use futures::{AsyncReadExt, AsyncWriteExt, StreamExt};
use libp2p::Multiaddr;
use libp2p::identity::PublicKey;
use multistream_select::listener_select_proto;
use prost::Message;
use tokio::sync::oneshot;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::connection::{Duplex, LINK, Streams};
use crate::limits;
use crate::tasks::Tasks;

const IDENTIFY: &str = "/ipfs/id/1.0.0";
const PING: &str = "/ipfs/ping/1.0.0";
const PROTOCOLS: [&str; 3] = [LINK, IDENTIFY, PING];

/// libp2p's identify message. Anyone can ask for it, so it tells none of our addresses.
#[derive(Message)]
struct Identify {
    #[prost(bytes, tag = "1")]
    public_key: Vec<u8>,
    #[prost(string, repeated, tag = "3")]
    protocols: Vec<String>,
    #[prost(bytes, tag = "4")]
    observed_address: Vec<u8>,
    #[prost(string, tag = "5")]
    protocol_version: String,
    #[prost(string, tag = "6")]
    agent_version: String,
}

/// Answers the streams of a node's connections.
#[derive(Clone)]
pub struct Responder {
    pub key: PublicKey,
    pub tasks: Tasks,
}

impl Responder {
    /// Serves the peer at `address` until the guard is dropped. The receiver gets its first link
    /// stream. Any other is dropped, which resets it.
    pub fn serve(
        &self,
        mut streams: Streams,
        address: &Multiaddr,
    ) -> (DropGuard, oneshot::Receiver<Box<dyn Duplex>>) {
        let identify = Identify {
            public_key: self.key.encode_protobuf(),
            protocols: PROTOCOLS.map(String::from).into(),
            observed_address: address.to_vec(),
            protocol_version: "/laslin/1.0.0".into(),
            agent_version: concat!("laslind/", env!("CARGO_PKG_VERSION")).into(),
        };
        let (found, link) = oneshot::channel();
        let stop = CancellationToken::new();
        let guard = stop.clone().drop_guard();
        self.tasks
            .spawn(tracing::debug_span!("connection"), async move {
                let (mut found, mut open) = (Some(found), FuturesUnordered::new());
                loop {
                    tokio::select! {
                        () = stop.cancelled() => return,
                        stream = streams.next() => match stream {
                            Some(stream) if open.len() < limits::CONNECTION_STREAMS => {
                                open.push(answer(stream, &identify));
                            }
                            Some(_) => {}
                            None => return,
                        },
                        Some(outcome) = open.next() => {
                            if let Ok(Some(link)) = outcome && let Some(found) = found.take() {
                                let _ = found.send(link);
                            }
                        }
                    }
                    tokio::task::consume_budget().await;
                }
            });
        (guard, link)
    }
}

/// Returns the stream if it is for a link, and serves it to its end if not.
async fn answer(
    stream: Box<dyn Duplex>,
    identify: &Identify,
) -> io::Result<Option<Box<dyn Duplex>>> {
    let (protocol, mut stream) = listener_select_proto(stream, PROTOCOLS).await?;
    match protocol {
        LINK => return Ok(Some(Box::new(stream))),
        IDENTIFY => {
            let message = identify.encode_length_delimited_to_vec();
            stream.write_all(&message).await?;
        }
        _ => {
            let mut ping = [0; 32];
            while stream.read_exact(&mut ping).await.is_ok() {
                stream.write_all(&ping).await?;
                stream.flush().await?;
                // These streams do not yield by themselves, and one peer must not have the thread.
                tokio::task::consume_budget().await;
            }
        }
    }
    stream.close().await?;
    Ok(None)
}
