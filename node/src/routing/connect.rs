//! From a dial or an inbound connection to a running link, each on a task of its own.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use laslin_overlay::limits::MAX_DIAL_TIME;
use laslin_overlay::{Address, DialFailure, DialId, Event};
use tokio::sync::oneshot;
use tokio::time::timeout;
use tracing::debug_span;

use super::links::Links;
use crate::limits;
use crate::metrics::Rejected;
use crate::tasks::Tasks;
use crate::underlay::link::handshake::{Credentials, HandshakeError, Role};
use crate::underlay::transport::{Connection, Transport};
use crate::wire::Endpoint;
use crate::wire::link::Hello;

/// Inbound handshakes under way, the oldest first. Dropping an entry ends its handshake, so that
/// strangers who say nothing cannot keep others out.
pub type Handshakes = VecDeque<oneshot::Sender<()>>;

/// Makes connections, and shakes hands on them.
pub struct Connector {
    pub transport: Transport,
    pub credentials: Credentials,
    pub links: Links,
    pub tasks: Tasks,
}

/// The time for the proofs and hellos: two round trips, and room for a loss and a growing queue.
fn handshake_time(connection: &Connection) -> Duration {
    limits::DIAL_TIMEOUT + 8 * connection.round_trip
}

impl Connector {
    pub fn dial(self: &Arc<Self>, dial: DialId, addresses: &[Address], hello: Hello) {
        let endpoints: Vec<Endpoint> = addresses
            .iter()
            .filter_map(|address| address.as_str().parse().ok())
            .collect();
        let this = self.clone();
        self.tasks
            .spawn(debug_span!("link", dial = dial.0), async move {
                let outcome = timeout(MAX_DIAL_TIME, this.open(&endpoints, hello)).await;
                let failure = match outcome.unwrap_or_else(|_| Err("it does not answer".into())) {
                    Ok(Some((connection, hello))) => {
                        return this.links.run(connection, hello, Some(dial)).await;
                    }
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
        endpoints: &[Endpoint],
        hello: Hello,
    ) -> Result<Option<(Connection, Hello)>, String> {
        let mut connection = self.transport.dial(endpoints).await?;
        let time = handshake_time(&connection);
        let handshake = self
            .credentials
            .shake_hands(&mut connection, Role::Dialer, hello);
        match timeout(time, handshake)
            .await
            .map_err(|_| "it does not answer")?
        {
            Ok(hello) => Ok(Some((connection, hello))),
            Err(HandshakeError::Itself) => Ok(None),
            Err(error) => {
                self.links.journal.count(&error);
                Err(error.to_string())
            }
        }
    }

    pub fn accept(
        self: &Arc<Self>,
        mut connection: Connection,
        hello: Hello,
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
                let handshake =
                    this.credentials
                        .shake_hands(&mut connection, Role::Listener, hello);
                let outcome = tokio::select! {
                    outcome = timeout(time, handshake) => outcome,
                    _ = displaced => return this.links.journal.metrics.rejected(Rejected::Crowded),
                };
                match outcome {
                    Ok(Ok(hello)) => this.links.run(connection, hello, None).await,
                    Ok(Err(error)) => this.links.journal.turned_away(&connection.address, &error),
                    Err(_) => this.links.journal.metrics.rejected(Rejected::Silent),
                }
            },
        );
    }
}
