//! From a dial or an inbound connection to a running link, each on a task of its own.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use laslin_overlay::host::{self, Event};
use laslin_overlay::limits::MAX_DIAL_TIME;
use laslin_overlay::{Address, DialFailure, DialId, Id};
use tokio::sync::oneshot;
use tokio::time::timeout;
use tracing::debug_span;

use super::links::{Links, Opened};
use super::outside::Outside;
use crate::limits;
use crate::metrics::Rejected;
use crate::tasks::Tasks;
use crate::underlay::link::handshake::{self, Credentials, Greeting, HandshakeError, Role};
use crate::underlay::transport::{Approach, Connection, Transport};
use crate::wire::Endpoint;
use crate::wire::link::{DialBack, Hello};

/// Inbound handshakes under way, the oldest first. Dropping an entry ends its handshake, so that
/// strangers who say nothing cannot keep others out.
pub type Handshakes = VecDeque<oneshot::Sender<()>>;

/// Makes connections, and shakes hands on them.
pub struct Connector {
    pub transport: Transport,
    pub credentials: Credentials,
    pub links: Links,
    pub outside: Outside,
    pub tasks: Tasks,
}

/// The time for the proofs and hellos: two round trips, and room for a loss and a growing queue.
fn handshake_time(connection: &Connection) -> Duration {
    limits::DIAL_TIMEOUT + 8 * connection.round_trip
}

pub const NO_ANSWER: &str = "it does not answer";

impl Connector {
    pub fn dial(
        self: &Arc<Self>,
        dial: DialId,
        addresses: &[Address],
        approach: Approach,
        sent: host::Hello,
    ) {
        let endpoints = Endpoint::from_addresses(addresses);
        let this = self.clone();
        self.tasks
            .spawn(debug_span!("link", dial = dial.0), async move {
                // Boxed, so that the task does not hold its room for as long as the link lasts.
                let open = Box::pin(this.open(dial, &endpoints, approach, sent));
                let outcome = timeout(MAX_DIAL_TIME, open).await;
                let failure = match outcome.unwrap_or_else(|_| Err(NO_ANSWER.into())) {
                    Ok(Some(opened)) => return this.run(opened).await,
                    Ok(None) => DialFailure::Itself,
                    Err(reason) => {
                        this.links.journal.dial_failed(&endpoints, &reason);
                        DialFailure::Unreachable
                    }
                };
                this.links.report(Event::DialFailed { dial, failure }).await;
            });
    }

    /// `None` if the endpoints lead back to this daemon.
    async fn open(
        &self,
        dial: DialId,
        endpoints: &[Endpoint],
        approach: Approach,
        sent: host::Hello,
    ) -> Result<Option<Opened>, String> {
        let mut connection = self.transport.dial(endpoints, approach).await?;
        let time = handshake_time(&connection);
        let handshake =
            self.credentials
                .shake_hands(&mut connection, Role::Dialer, sent.clone().into());
        match timeout(time, handshake).await.map_err(|_| NO_ANSWER)? {
            Ok(Greeting::Hello(received)) => {
                let sighting = self.outside.read(&connection, &received);
                sighting.inspect(|&sighting| self.outside.record(sighting));
                let role = sent
                    .role
                    .filter(|_| sighting.is_some_and(|it| it.translated));
                Ok(Some(Opened {
                    observed: role.and_then(|role| self.outside.observed(role)),
                    dial: Some(dial),
                    connection,
                    sent,
                    received,
                }))
            }
            Ok(Greeting::DialBack(_)) => Err("it sent no hello".into()),
            Err(HandshakeError::Itself) => Ok(None),
            Err(error) => {
                self.links.journal.count(&error);
                Err(error.to_string())
            }
        }
    }

    /// Reads the hello of whichever daemon answers, and makes no link.
    pub async fn visit(
        &self,
        endpoints: &[Endpoint],
        approach: Approach,
    ) -> Result<(Connection, Hello), String> {
        let mut connection = self.transport.dial(endpoints, approach).await?;
        let time = handshake_time(&connection);
        let hello = timeout(time, self.credentials.visit(&mut connection)).await;
        let hello = hello
            .map_err(|_| NO_ANSWER)?
            .map_err(|error| error.to_string())?;
        Ok((connection, hello))
    }

    /// Brings `nonce` to the host `to`, if that answers at one of the addresses.
    pub fn dial_back(self: &Arc<Self>, dial: DialId, to: Id, addresses: &[Address], nonce: u64) {
        let endpoints = Endpoint::from_addresses(addresses);
        let this = self.clone();
        self.tasks.spawn(debug_span!("dial-back", %to), async move {
            let deliver = async {
                let (mut connection, hello) =
                    this.visit(&endpoints, Approach::Unsolicited).await.ok()?;
                let address = connection
                    .endpoint()
                    .filter(|_| hello.peer.id == to && hello.role.is_some())?;
                handshake::deliver(&mut connection, DialBack { nonce, address })
                    .await
                    .ok()
            };
            let event = match timeout(MAX_DIAL_TIME, deliver).await {
                Ok(Some(())) => Event::DialBackDelivered { dial },
                _ => Event::DialFailed {
                    dial,
                    failure: DialFailure::Unreachable,
                },
            };
            this.links.report(event).await;
        });
    }

    pub fn accept(
        self: &Arc<Self>,
        mut connection: Connection,
        sent: host::Hello,
        handshakes: &mut Handshakes,
    ) {
        handshakes.retain(|handshake| !handshake.is_closed());
        if handshakes.len() == limits::PENDING_HELLOS {
            handshakes.pop_front();
        }
        let (place, displaced) = oneshot::channel();
        handshakes.push_back(place);
        let this = self.clone();
        self.tasks.spawn(
            debug_span!("link", from = %connection.address),
            async move {
                let time = handshake_time(&connection).min(MAX_DIAL_TIME);
                let hello = Hello {
                    observed: connection.endpoint(),
                    ..sent.clone().into()
                };
                let handshake = Box::pin(this.credentials.shake_hands(
                    &mut connection,
                    Role::Listener,
                    hello,
                ));
                let outcome = tokio::select! {
                    outcome = timeout(time, handshake) => outcome,
                    _ = displaced => return this.links.journal.metrics.rejected(Rejected::Crowded),
                };
                match outcome {
                    Ok(Ok(Greeting::Hello(received))) => {
                        let (dial, observed) = (None, None);
                        this.run(Opened {
                            connection,
                            sent,
                            received,
                            dial,
                            observed,
                        })
                        .await
                    }
                    Ok(Ok(Greeting::DialBack(DialBack { nonce, address }))) => {
                        let address = address.to_address();
                        this.links
                            .report(Event::DialedBack { nonce, address })
                            .await
                    }
                    Ok(Err(error)) => this.links.journal.turned_away(&connection.address, &error),
                    Err(_) => this.links.journal.metrics.rejected(Rejected::Silent),
                }
            },
        );
    }

    async fn run(&self, opened: Opened) {
        let peer = opened.connection.peer();
        let moved = async {
            match peer {
                Some(peer) => self.transport.route_lost(peer).await,
                None => std::future::pending().await,
            }
        };
        self.links.run(opened, moved).await;
    }
}
