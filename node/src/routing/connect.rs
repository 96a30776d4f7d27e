//! From a dial or an inbound connection to a running link, each on a task of its own.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use laslin_overlay::{Address, DialFailure, DialId, Event, LinkId};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;
use tracing::debug_span;

use super::journal::Journal;
use super::router::Router;
use crate::limits;
use crate::metrics::Rejected;
use crate::tasks::Tasks;
use crate::underlay::link::handshake::{Credentials, HandshakeError, Hello, Role};
use crate::underlay::link::{Backlog, Link};
use crate::underlay::transport::{Connection, Transport};
use crate::wire::Endpoint;

/// Inbound handshakes under way, the oldest first. Dropping an entry ends its handshake, so that
/// strangers who say nothing cannot keep others out.
pub type Handshakes = VecDeque<oneshot::Sender<()>>;

/// Makes links, and reports what happens on them to the state machine.
pub struct Connector {
    tasks: Tasks,
    transport: Transport,
    credentials: Credentials,
    pub router: Arc<Router>,
    events: mpsc::Sender<Event>,
    pub journal: Arc<Journal>,
    backlog: Arc<Backlog>,
    links_made: AtomicU64,
}

impl Connector {
    pub fn new(
        transport: Transport,
        credentials: Credentials,
        router: Arc<Router>,
        events: mpsc::Sender<Event>,
        journal: Arc<Journal>,
        tasks: Tasks,
    ) -> Self {
        let (backlog, links_made) = Default::default();
        Self {
            tasks,
            transport,
            credentials,
            router,
            events,
            journal,
            backlog,
            links_made,
        }
    }

    pub fn dial(self: &Arc<Self>, dial: DialId, addresses: &[Address], hello: Hello) {
        let endpoints: Vec<Endpoint> = addresses
            .iter()
            .filter_map(|address| address.as_str().parse().ok())
            .collect();
        let this = self.clone();
        self.tasks
            .spawn(debug_span!("link", dial = dial.0), async move {
                let outcome = timeout(limits::DIAL_TIMEOUT, this.open(&endpoints, hello)).await;
                let failure = match outcome.unwrap_or_else(|_| Err("it does not answer".into())) {
                    Ok(Some((connection, hello))) => {
                        return this.run(connection, hello, Some(dial)).await;
                    }
                    Ok(None) => DialFailure::Itself,
                    Err(reason) => {
                        this.journal.dial_failed(&endpoints, &reason);
                        DialFailure::Unreachable
                    }
                };
                this.report(Event::DialFailed { dial, failure }).await;
            });
    }

    /// `None` if the endpoints lead back to this daemon.
    async fn open(
        &self,
        endpoints: &[Endpoint],
        hello: Hello,
    ) -> Result<Option<(Connection, Hello)>, String> {
        let mut connection = self.transport.dial(endpoints).await?;
        match self
            .credentials
            .shake_hands(&mut connection, Role::Dialer, hello)
            .await
        {
            Ok(hello) => Ok(Some((connection, hello))),
            Err(HandshakeError::Itself) => Ok(None),
            Err(error) => {
                self.journal.count(&error);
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
                let handshake =
                    this.credentials
                        .shake_hands(&mut connection, Role::Listener, hello);
                let outcome = tokio::select! {
                    outcome = timeout(limits::DIAL_TIMEOUT, handshake) => outcome,
                    _ = displaced => return this.journal.metrics.rejected(Rejected::Crowded),
                };
                match outcome {
                    Ok(Ok(hello)) => this.run(connection, hello, None).await,
                    Ok(Err(error)) => this.journal.turned_away(&connection.address, &error),
                    Err(_) => this.journal.metrics.rejected(Rejected::Silent),
                }
            },
        );
    }

    async fn run(&self, mut connection: Connection, hello: Hello, dial: Option<DialId>) {
        let id = LinkId(self.links_made.fetch_add(1, Relaxed));
        let link = Arc::new(Link::new(connection.address.clone(), self.backlog.clone()));
        self.router.add_link(id, link.clone());
        let Hello { peer, contacts } = hello;
        let node = peer.id;
        self.report(Event::LinkUp {
            link: id,
            peer,
            contacts,
            dial,
        })
        .await;
        let end = link
            .run(
                &mut connection.stream,
                |packet| self.router.route(packet),
                |message| self.report(Event::Message { link: id, message }),
            )
            .await;
        self.router.remove_link(id);
        self.journal.link_ended(node, &end);
        self.report(Event::LinkDown { link: id }).await;
    }

    /// Once the state machine has stopped, there is no one to tell.
    async fn report(&self, event: Event) {
        let _ = self.events.send(event).await;
    }
}
