//! Starting a node: first all that can fail, then the layers from the bottom up.

use std::net::Ipv6Addr;
use std::sync::Arc;

use laslin_overlay::host::{self, Host};
use laslin_overlay::limits::MAX_BOOTSTRAP;
use laslin_overlay::{Address, Config, Id, Time};
use tokio::sync::{mpsc, watch};
use tokio_util::sync::{CancellationToken, DropGuard};
use tracing::{debug_span, info_span, warn};

use super::builder::{Builder, StartError};
use super::dispatch::Services;
use super::lifecycle::{self, Running};
use super::node::{Handle, Node};
use crate::identity::{Identity, IpPrefix, Secret};
use crate::learning::{Advised, Planner, Predictor, Source, Traffic, warn_if_clamped};
use crate::metrics::Metrics;
use crate::network::{self, Issuer, Network, Relayed};
use crate::routing::doctor::Setup;
use crate::routing::{
    Connector, EVENT_QUEUE, Journal, Links, Membership, Outside, Router, Snapshot,
};
use crate::services::context::Context;
use crate::services::message::Inbox;
use crate::services::relay;
use crate::services::tunnel::Listeners;
use crate::session::{Arrivals, Sessions};
use crate::store::Store;
use crate::tasks::Tasks;
use crate::underlay::link::handshake::Credentials;
use crate::underlay::tls::Tls;
use crate::underlay::transport::{Connection, Transport};
use crate::wire::Endpoint;

/// A node that holds its data directory and its ports, and has spoken to no one yet. Made by
/// [`Builder::bind`]. Dropping it frees them, and loses nothing.
pub struct Bound {
    settings: Builder,
    id: Id,
    identity: Identity,
    store: Option<Arc<Store>>,
    inbox: Arc<Inbox>,
    predictor: Arc<Predictor>,
    prediction: Option<i64>,
    network: Option<Arc<Network>>,
    issuer: Option<Arc<Issuer>>,
    applications: Option<mpsc::Receiver<Relayed>>,
    transport: Transport,
    inbound: mpsc::Receiver<Connection>,
    metrics: Arc<Metrics>,
    tasks: Tasks,
    unstarted: DropGuard,
}

impl Builder {
    /// Starts the node. It returns before the node has [joined](Node::joined).
    pub async fn start(self) -> Result<Node, StartError> {
        self.bind().await?.start()
    }

    /// The first half of [`Self::start`], for a program that has more to set up, which may fail,
    /// before its node joins.
    pub async fn bind(mut self) -> Result<Bound, StartError> {
        self.check()?;
        let store = self.data_dir.as_deref().map(Store::open).transpose()?;
        let store = store.map(Arc::new);
        let entered = network::enter(store.as_deref(), self.entry.as_ref())?;
        let enrollment = entered.as_ref().map(|it| &it.enrollment);
        let identity = match (enrollment, &store) {
            (Some(enrollment), _) => enrollment.identity.clone(),
            (None, Some(store)) => store.identity()?,
            (None, None) => Identity::generate(),
        };
        let unread = store.as_ref().map_or(Ok(Vec::new()), |it| it.unread())?;
        let named_id = enrollment.map(|it| it.authority.id_of(&it.name));
        let id = (named_id.or(self.assigned_id())).unwrap_or_else(|| identity.derived_id());
        let source = match (&self.prediction, enrollment) {
            (Some(Source::Member(name)), Some(it)) => Some(Source::Node(it.authority.id_of(name))),
            (Some(source), _) => Some(source.clone()),
            (None, Some(_)) => Some(Source::Auto),
            (None, None) => self.planner.then_some(Source::Node(id)),
        };
        if let Some(invite) = enrollment.and_then(|it| it.invite.as_ref()) {
            let unlisted = (invite.addresses().iter()).filter(|it| !self.bootstrap.contains(it));
            self.bootstrap.extend(Vec::from_iter(unlisted.cloned()));
            self.bootstrap.truncate(MAX_BOOTSTRAP);
        }
        let predictor = Arc::new(Predictor::new(id, source, self.prediction_refresh));
        let prediction = predictor.first().await;

        let (metrics, tasks) = (
            Arc::new(Metrics::default()),
            Tasks::new(info_span!("node", %id)),
        );
        let unstarted = tasks.guard();
        let keypair = identity.keypair();
        let tls = Tls::new(&keypair).map_err(|error| StartError::Crypto(error.into()))?;
        let (transport, inbound) =
            Transport::start(&keypair, tls, &self.listen, metrics.clone(), &tasks).await?;
        let (network, issuer, applications) = match entered {
            Some(entered) => {
                let (network, applications) = Network::new(
                    entered.enrollment,
                    entered.roster,
                    store.as_ref(),
                    tasks.clone(),
                );
                let issuer = (entered.authority)
                    .map(|(authority, ledger)| Issuer::new(network.clone(), authority, ledger));
                (Some(network), issuer.map(Arc::new), Some(applications))
            }
            None => (None, None, None),
        };
        Ok(Bound {
            inbox: Inbox::new(self.inbox_size, unread),
            store,
            settings: self,
            id,
            identity,
            predictor,
            prediction,
            network,
            issuer,
            applications,
            transport,
            inbound,
            metrics,
            tasks,
            unstarted,
        })
    }
}

impl Bound {
    /// The IPv6 address that the node will have in the overlay.
    pub fn ip(&self) -> Ipv6Addr {
        IpPrefix::of(self.network_key().as_ref()).address_of(self.id)
    }

    /// Keeps links off the network interface `name`, which need not exist yet. A device that leads
    /// into the overlay must not carry the overlay.
    pub fn exclude_interface(&self, name: &str) {
        self.transport.exclude_interface(name);
    }

    /// Starts to join. On a single-threaded runtime, no peer is served before the caller next waits,
    /// so services that it offers at once are there from the start.
    pub fn start(self) -> Result<Node, StartError> {
        let advertised = match &self.settings.advertise[..] {
            [] => self.transport.addresses.clone(),
            given => watch::channel(given.to_vec()).1,
        };
        let (key, network_key) = (self.identity.peer_id(), self.network_key());
        let ip_prefix = IpPrefix::of(network_key.as_ref());
        let machine = self.state_machine(lifecycle::addresses(&advertised.borrow(), key));
        let Self {
            settings,
            id,
            identity,
            store,
            inbox,
            predictor,
            prediction,
            network,
            issuer,
            applications,
            transport,
            inbound,
            metrics,
            tasks,
            unstarted,
        } = self;

        let (publish, snapshot) = watch::channel(Snapshot::of(&machine));
        let (events, event_queue) = mpsc::channel(EVENT_QUEUE);
        let arrivals = Arc::new(Arrivals::default());
        let router = Arc::new(Router::new(
            id,
            arrivals.delivery(),
            snapshot.clone(),
            metrics.clone(),
        ));
        let journal = Arc::new(Journal::new(metrics.clone(), snapshot.clone()));
        let credentials = Credentials {
            key,
            network_key,
            network: network.clone(),
        };
        let (slow, slow_links) = mpsc::channel(EVENT_QUEUE);
        let links = Links::new(
            router.clone(),
            journal.clone(),
            network.clone(),
            events.clone(),
            slow,
            snapshot.clone(),
        );
        let connector = Arc::new(Connector {
            outside: Outside::new(transport.clone(), key, !settings.advertise.is_empty()),
            transport,
            credentials,
            links,
            tasks: tasks.clone(),
        });
        let sessions = Sessions::start(
            &identity,
            network.clone(),
            router.clone(),
            arrivals,
            metrics.clone(),
            &tasks,
        );
        let sessions = Arc::new(sessions.map_err(|error| StartError::Crypto(error.into()))?);
        let traffic = Arc::new(Traffic::new(id));
        let (counted, received) = (traffic.clone(), traffic.clone());
        let services = Arc::new(Services {
            id,
            context: Context {
                sessions: sessions.outbound.clone(),
                metrics,
                tasks: tasks.clone(),
                meter: Arc::new(move |node, bytes| counted.count(node, bytes)),
                inbound_meter: Arc::new(move |node, bytes| received.count_received(node, bytes)),
            },
            inbox: inbox.clone(),
            servers: Default::default(),
            listeners: Listeners::of_streams(),
            datagram_listeners: Listeners::of_datagrams(),
            issuer,
            planner: (settings.planner || predictor.is_elective()).then(|| {
                let (height, every) = (settings.max_height, settings.plan_every);
                Arc::new(Planner::new(height, every, settings.planner))
            }),
        });
        store
            .as_ref()
            .map(|store| store.forget_unread())
            .transpose()?;
        unstarted.disarm();
        if let Some(applications) = applications {
            let relay = relay::run(applications, sessions.outbound.clone(), tasks.clone());
            tasks.spawn(debug_span!("relay"), relay);
        }

        let leave = CancellationToken::new();
        let running = Running {
            key,
            network: network.clone(),
            advertised,
            connector: connector.clone(),
            events: events.clone(),
            snapshot: snapshot.clone(),
            router: router.clone(),
            sessions: sessions.clone(),
            inbox,
            store,
            leave: leave.clone(),
            tasks,
        };
        let outcome = running.spawn(Membership::new(machine, publish, connector.clone()).run(
            event_queue,
            slow_links,
            inbound,
        ));
        let max_height = settings.max_height;
        let handle = Handle {
            key,
            network,
            ip_prefix,
            max_height,
            events,
            snapshot,
            journal,
            connector,
            setup: Setup {
                bootstrap: settings.bootstrap,
                advertise: settings.advertise,
            },
            router,
            sessions,
            services,
            traffic,
            predictor,
            leave,
            outcome,
        };
        spawn_upper_layers(&handle, prediction);
        Ok(Node(Arc::new(handle)))
    }

    fn network_key(&self) -> Option<Secret> {
        let named = self.network.as_ref().map(|it| it.authority().network_key());
        named.or(self.settings.network_key.clone())
    }

    fn state_machine(&self, addresses: Arc<[Address]>) -> Host {
        let (settings, prediction) = (&self.settings, self.prediction.unwrap_or(1));
        warn_if_clamped(prediction, settings.max_height);
        if !self.id.is_derived() && settings.network_key.is_none() && self.network.is_none() {
            warn!("any host can claim an assigned id in an open network; use --network-key-file");
        }
        let config = Config {
            id: self.id,
            fraction: self.identity.fraction,
            prediction,
            max_height: settings.max_height,
            run: rand::random(),
            addresses,
            bootstrap: settings
                .bootstrap
                .iter()
                .map(Endpoint::to_address)
                .collect(),
            contacts: self
                .store
                .as_ref()
                .map_or(Vec::new(), |store| store.contacts()),
            shortcuts: settings.shortcuts,
            shortcut_threshold: settings.shortcut_threshold,
            seed: rand::random(),
        };
        let mut config = host::Config::new(config);
        config.role = settings.role;
        Host::new(config, Time::ZERO)
    }
}

/// Starts the tasks that serve other nodes' streams, and those that learn from traffic.
fn spawn_upper_layers(handle: &Handle, prediction: Option<i64>) {
    let Context {
        tasks,
        metrics,
        sessions,
        ..
    } = &handle.services.context;
    let services = handle.services.clone();
    let serve = move |open, stream| services.clone().serve(open, stream);
    tasks.spawn(
        debug_span!("sessions"),
        handle.sessions.inbound.clone().accept(serve),
    );

    let node = Advised {
        events: handle.events.clone(),
        snapshot: handle.snapshot.clone(),
        max_height: handle.max_height,
        router: handle.router.clone(),
        sessions: sessions.clone(),
        traffic: handle.traffic.clone(),
        metrics: metrics.clone(),
    };
    let (predictor, planner) = (handle.predictor.clone(), handle.services.planner.clone());
    tasks.spawn(debug_span!("learning"), async move {
        let plan = async {
            if let Some(planner) = planner {
                planner.run(&node.metrics).await;
            }
        };
        tokio::join!(
            predictor.follow(&node, prediction),
            node.traffic.report(&node.events),
            plan
        );
    });
}
