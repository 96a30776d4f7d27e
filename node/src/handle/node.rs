//! The handle through which a program uses its node.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::{Stream, stream};
use laslin_overlay::host::Event;
use laslin_overlay::{Id, State, clamp_prediction};
use libp2p::PeerId;
use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;

use super::builder::Builder;
use super::dispatch::Services;
use super::lifecycle::StopError;
use super::status::{LinkStatus, Status};
use crate::error::Error;
use crate::identity::IpPrefix;
use crate::learning::{Flow, Predictor, Traffic};
use crate::network::Network;
use crate::routing::doctor::{self, Finding, Setup};
use crate::routing::{Connector, Journal, Router, Snapshot, Topology, Trace, survey};
use crate::services::message::{self, Receipt, Receiver, SendOptions, Subscription};
use crate::services::request::{self, Answer, Server};
use crate::services::stream::ByteStream;
use crate::services::tunnel::{self, Access, Listener};
use crate::services::{check, context::Context};
use crate::session::{Ping, Sessions};
use crate::wire::Endpoint;

/// A running node. Clones are cheap, and share it.
///
/// Dropping the last clone makes the node leave in the background. [`Node::shutdown`] waits for that.
#[derive(Clone)]
pub struct Node(pub(super) Arc<Handle>);

/// The layers that calls reach. No task holds this, so dropping it can stop them.
pub(super) struct Handle {
    pub key: PeerId,
    pub network: Option<Arc<Network>>,
    pub ip_prefix: IpPrefix,
    pub max_height: u32,
    /// The way into the overlay's state machine.
    pub events: mpsc::Sender<Event>,
    pub snapshot: watch::Receiver<Snapshot>,
    pub journal: Arc<Journal>,
    pub connector: Arc<Connector>,
    pub setup: Setup,
    pub router: Arc<Router>,
    pub sessions: Arc<Sessions>,
    pub services: Arc<Services>,
    pub traffic: Arc<Traffic>,
    pub predictor: Arc<Predictor>,
    pub leave: CancellationToken,
    pub outcome: watch::Receiver<Option<Result<(), StopError>>>,
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.leave.cancel();
    }
}

impl Node {
    /// The default settings, to be changed and then [started](Builder::start).
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// Its place on the line.
    pub fn id(&self) -> Id {
        self.0.router.id
    }

    /// Whether it is part of an overlay.
    pub fn state(&self) -> State {
        self.0.snapshot.borrow().state
    }

    /// Waits until the state is no longer `known`, and returns the new one.
    pub async fn state_change(&self, known: State) -> Result<State, Error> {
        let mut snapshot = self.0.snapshot.clone();
        let changed = snapshot.wait_for(|now| now.state != known).await;
        changed
            .map(|now| now.state)
            .map_err(|_| Error::ShuttingDown)
    }

    /// Waits until the node has joined. It keeps trying for ever, and [`Status::problem`] says why.
    pub async fn joined(&self) -> Result<(), Error> {
        let joined = self.state_change(State::Joining).await? == State::Joined;
        joined.then_some(()).ok_or(Error::ShuttingDown)
    }

    /// The node as it is now.
    pub fn status(&self) -> Status {
        let Handle {
            key,
            router,
            services,
            ..
        } = &*self.0;
        let now = self.0.snapshot.borrow().clone();
        let provenance = self.0.predictor.provenance();
        let (inbox_messages, inbox_bytes) = services.inbox.size();
        let sighting = *self.0.connector.outside.sighting.borrow();
        let links = |links| LinkStatus::of(links, &now.punched, router);
        Status {
            id: now.me.id,
            name: self.name().cloned(),
            ip: self.ip_prefix().address_of(now.me.id),
            has_authority: services.issuer.is_some(),
            peer_id: key.to_string(),
            state: now.state,
            role: now.role,
            reason: now.reason,
            problem: self.0.journal.problem(),
            height: now.me.height,
            prediction: now.me.height.prediction(),
            prediction_source: provenance.source,
            prediction_age: provenance.confirmed.elapsed(),
            prediction_error: provenance.error,
            max_height: self.0.max_height,
            addresses: Endpoint::from_addresses(&now.me.addresses),
            outside_address: sighting
                .filter(|it| it.translated)
                .map(|it| it.ip.to_string()),
            neighbors: links(&now.neighbors),
            shortcuts: links(&now.shortcuts),
            bypasses: links(&now.bypasses),
            elected_planner: self.0.predictor.elected(),
            leaves: links(&now.leaves),
            links: router.links().len() as u32,
            sessions: self.0.sessions.count(),
            inbox_messages,
            inbox_bytes: inbox_bytes as u64,
            planner: services.planner.as_ref().is_some_and(|it| it.appointed)
                || self.0.predictor.elected() == Some(now.me.id),
        }
    }

    /// Every counter and gauge, in Prometheus's text format.
    pub fn metrics(&self) -> String {
        self.context().metrics.render(&self.status().gauges())
    }

    /// Sends one message, and returns once the destination has it.
    pub async fn send(
        &self,
        to: Id,
        payload: impl Into<Bytes>,
        options: &SendOptions,
    ) -> Result<Receipt, Error> {
        self.send_all(to, stream::iter([vec![payload.into()]]), options, drop)
            .await
    }

    /// Sends every message of `batches` in order, without waiting for each, and returns once all are
    /// acknowledged. After an error, the last call of `on_receipt` says how many are known to have arrived.
    pub async fn send_all(
        &self,
        to: Id,
        batches: impl Stream<Item = Vec<Bytes>>,
        options: &SendOptions,
        on_receipt: impl Fn(Receipt) + Sync,
    ) -> Result<Receipt, Error> {
        let send = message::send(self.context(), to, batches, options, on_receipt);
        self.context().tasks.until_stopped(send).await
    }

    /// Subscribes to the inbox. Receivers share it: each message goes to one of them.
    pub fn receive(&self, subscription: &Subscription) -> Result<Receiver, Error> {
        Receiver::new(
            &self.0.services.inbox,
            subscription,
            self.context().tasks.clone(),
        )
    }

    /// Asks the application that serves `topic` on a node, and waits for its answer.
    ///
    /// A request is never repeated, so after a timeout or a lost session it may or may not have run.
    pub async fn request(
        &self,
        to: Id,
        topic: &str,
        payload: impl Into<Bytes>,
        timeout: Duration,
    ) -> Result<Answer, Error> {
        let ask = request::ask(self.context(), to, topic, payload.into(), timeout);
        self.within(timeout, to, ask).await
    }

    /// Serves the requests on `topic`. Servers of one topic take turns.
    pub fn serve(&self, topic: &str) -> Result<Server, Error> {
        self.0
            .services
            .servers
            .register(topic, self.context().tasks.clone())
    }

    /// Opens a byte stream to a service that a node [listens](Self::listen) for, or that its
    /// `laslind` exposes.
    pub async fn open(
        &self,
        to: Id,
        service: &str,
        timeout: Duration,
    ) -> Result<ByteStream, Error> {
        self.within(
            timeout,
            to,
            tunnel::open(self.context(), to, service, false),
        )
        .await
    }

    /// Asks whether a node offers a service to this one, without opening a stream to it.
    pub async fn check_open(&self, to: Id, service: &str, timeout: Duration) -> Result<(), Error> {
        let check = tunnel::open(self.context(), to, service, true);
        self.within(timeout, to, check).await.map(drop)
    }

    /// Offers a service, to which the nodes that have `access` can [open](Self::open) byte streams.
    pub fn listen(&self, service: &str, access: Access) -> Result<Listener, Error> {
        self.0
            .services
            .listeners
            .register(service, access, self.context().tasks.clone())
    }

    /// Changes who may open streams to a service that this node [listens](Self::listen) for. Streams
    /// that are already open are their holder's to end.
    pub fn set_access(&self, service: &str, access: Access) {
        self.0.services.listeners.set_access(service, access);
    }

    /// The services that a node offers to this one, in order.
    pub async fn services(&self, of: Id, timeout: Duration) -> Result<Vec<String>, Error> {
        self.within(timeout, of, tunnel::list(self.context(), of))
            .await
    }

    /// Measures one round trip to a node.
    pub async fn ping(&self, to: Id, timeout: Duration) -> Result<Ping, Error> {
        self.within(timeout, to, self.context().sessions.ping(to))
            .await
    }

    /// The path that packets take to an id.
    pub async fn trace(&self, to: Id, timeout: Duration) -> Result<Trace, Error> {
        let trace = survey::trace(&self.0.router, to, check::timeout(timeout)?);
        self.context().tasks.until_stopped(trace).await
    }

    /// Asks every node for its links, and waits up to `timeout` for any one.
    pub async fn topology(&self, timeout: Duration) -> Result<Topology, Error> {
        let survey = survey::topology(&self.0.router, check::timeout(timeout)?);
        self.context()
            .tasks
            .until_stopped(async { Ok(survey.await) })
            .await
    }

    /// Checks the listeners, reachability, the kind of NAT, UDP, and each bootstrap and advertised
    /// address. It takes a few seconds where something does not answer.
    pub async fn diagnose(&self) -> Result<Vec<Finding>, Error> {
        let now = self.0.snapshot.borrow().clone();
        let evidence = doctor::gather(&self.0.connector, &self.0.setup, now);
        let findings = async { Ok(doctor::judge(&evidence.await)) };
        self.context().tasks.until_stopped(findings).await
    }

    /// This node's recent traffic and, on a planner, that of every member that reports to it.
    pub fn demand(&self) -> Vec<Flow> {
        let (me, planner) = (self.id(), self.0.services.planner.as_ref());
        let mut rows = planner.map_or(Vec::new(), |planner| planner.demand());
        // A planner's own row is fresher here than in its last report.
        rows.retain(|(from, ..)| *from != me);
        rows.extend(
            self.0
                .traffic
                .row()
                .into_iter()
                .map(|(to, weight)| (me, to, weight)),
        );
        rows.sort_by_key(|&(from, to, _)| (from, to));
        rows.into_iter()
            .map(|(src, dst, weight)| Flow { src, dst, weight })
            .collect()
    }

    /// Sets the prediction, clamped to the node's cap. It holds until the source gives a new value.
    pub async fn predict(&self, prediction: i64) -> Result<Status, Error> {
        let prediction = clamp_prediction(prediction, self.0.max_height);
        let sent = self.0.events.send(Event::Predict(prediction.into())).await;
        sent.map_err(|_| Error::ShuttingDown)?;
        let mut snapshot = self.0.snapshot.clone();
        let in_force = snapshot.wait_for(|now| {
            now.me.height.prediction() == prediction || now.state == State::Leaving
        });
        // Another prediction may overtake this one; the status then shows that.
        let _ = tokio::time::timeout(Duration::from_secs(1), in_force).await;
        self.0.predictor.credit("laslinctl predict");
        Ok(self.status())
    }

    /// Leaves the overlay, stores what is unread, and ends every task. Once it returns, the node's
    /// ports and data directory are free, and calls fail with [`Error::ShuttingDown`].
    pub async fn shutdown(&self) -> Result<(), StopError> {
        self.0.leave.cancel();
        self.stopped().await
    }

    /// Waits until the node has stopped: after [`Self::shutdown`], or because its id is taken or
    /// the authority has shut it out.
    pub async fn stopped(&self) -> Result<(), StopError> {
        let mut outcome = self.0.outcome.clone();
        let ended = outcome.wait_for(Option::is_some).await.ok();
        ended
            .and_then(|ended| ended.clone())
            .unwrap_or(Err(StopError::Aborted))
    }

    pub(super) fn context(&self) -> &Context {
        &self.0.services.context
    }

    /// Gives `node` up to `timeout` for `exchange`.
    pub(super) async fn within<T>(
        &self,
        timeout: Duration,
        node: Id,
        exchange: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let exchange = self.context().tasks.until_stopped(exchange);
        let outcome = tokio::time::timeout(check::timeout(timeout)?, exchange).await;
        outcome.map_err(|_| Error::NoAnswer(node))?
    }
}

impl fmt::Debug for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Node({})", self.id())
    }
}
