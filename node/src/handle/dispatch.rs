//! Hands each stream that another node opens to the service that it asks for.

use std::sync::Arc;

use laslin_overlay::Id;

use crate::identity::{Delay, Verdict};
use crate::learning::Planner;
use crate::network::Issuer;
use crate::services::context::Context;
use crate::services::message::{self, Inbox};
use crate::services::request::{self, Servers};
use crate::services::tunnel::Listeners;
use crate::session::Stream;
use crate::wire::session::{Code, Open, Reply};

/// What a node offers to others.
pub struct Services {
    pub id: Id,
    pub context: Context,
    pub inbox: Arc<Inbox>,
    pub servers: Servers,
    pub listeners: Listeners,
    pub datagram_listeners: Listeners,
    pub issuer: Option<Arc<Issuer>>,
    pub planner: Option<Arc<Planner>>,
}

impl Services {
    /// Serves one stream to its end.
    pub async fn serve(self: Arc<Self>, open: Open, mut stream: Stream) {
        let (peer, context) = (stream.peer(), &self.context);
        let outcome = match open {
            Open::Ping => stream.writer.conclude(Reply::Accepted).await,
            Open::Services => {
                let other = Some(peer).filter(|&peer| peer != self.id);
                let names = self.listeners.offered_to(other);
                stream.writer.conclude(Reply::Services(names)).await
            }
            Open::Application(application) => {
                let verdict = match &self.issuer {
                    Some(issuer) => issuer.judge(*application).await,
                    None => Verdict::Delay(Delay::NoAuthority),
                };
                stream.writer.conclude(Reply::Verdict(verdict.into())).await
            }
            Open::Messages(open) => message::receive(&self.inbox, context, open, stream).await,
            Open::Request(open) => {
                request::answer(context, &self.servers, &self.inbox, open, stream).await
            }
            Open::Tunnel { service, check } => {
                self.listeners.serve(context, &service, check, stream).await
            }
            Open::Datagrams(service) => {
                self.datagram_listeners
                    .serve(context, &service, false, stream)
                    .await
            }
            Open::Report(report) => {
                let reply = match &self.planner {
                    Some(planner) => planner.advise(peer, report),
                    None => Reply::Refusal(
                        Code::Denied,
                        "it is no planner; start it with --planner".into(),
                    ),
                };
                stream.writer.conclude(reply).await
            }
            Open::Unknown => {
                let reason = "its release is too old for that";
                stream.writer.refuse(Code::Denied, reason).await
            }
        };
        if let Err(error) = outcome {
            tracing::debug!("a stream from {peer} ended early: {error}");
        }
    }
}
