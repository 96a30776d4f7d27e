//! Starts the node and its front ends, and runs them until the node has left.
//!
//! A node keeps one id for life. So to enter a named network, the daemon stops its node and starts
//! another behind the same sockets.

use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use laslin_node::{Bound, Entry, Node, StopError};
use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;
use tracing::{Instrument, debug_span, info, warn};

use crate::config::Settings;
use crate::forwarding::Connections;
use crate::ip::Ip;
use crate::live::{Live, Wanted};
use crate::orders::{Failure, Order, Reply};
use crate::services::{Exposed, Forwards};
use crate::signals::{Asked, Signals};
use crate::stop::{Stop, Unclean};
use crate::{api, log, monitor, notify, proxy};

/// How long the API's calls get to end once the node has stopped. An open health watch never would.
const API_LINGER: Duration = Duration::from_millis(500);

/// How long a node whose name is disputed waits before it tries again.
const DISPUTE_PAUSE: Duration = Duration::from_secs(2);

/// What lasts for as long as the process.
struct Daemon {
    wanted: Wanted,
    signals: Signals,
    api: Arc<api::Listener>,
    metrics: Option<Arc<TcpListener>>,
    proxy: Option<Arc<TcpListener>>,
    /// What `--init` or `--join` gave, until a caller of the API chooses.
    entry: Option<Entry>,
    /// Whether a caller of the API chose the node's network, and will hear if that fails.
    is_on_trial: bool,
}

/// Why a node ended.
enum End {
    Exit,
    /// Start it anew, as the settings have it.
    Restart,
    Enter(Entry, Reply<Node>),
}

/// Returns once the node has left the overlay.
pub async fn run(settings: Settings, entry: Option<Entry>) -> anyhow::Result<()> {
    let signals = Signals::catch()?;
    let mut bound = settings.node(entry.clone()).bind().await?;
    let api = api::Listener::bind(&settings.api).await?;
    if let Some(group) = settings.api_group {
        api.share_with(group, &settings.data_dir)?;
    }
    let metrics = match &settings.flags.metrics {
        Some(address) => Some(TcpListener::bind(address).await.map_err(|error| {
            anyhow!(
                "cannot serve metrics on {address}: {error}; choose another address with --metrics"
            )
        })?),
        None => None,
    };
    let proxy = match &settings.flags.proxy {
        Some(address) => Some(proxy::listen(address).await?),
        None => None,
    };
    let mut daemon = Daemon {
        wanted: Wanted::load(settings).await?,
        signals,
        api: api.into(),
        metrics: metrics.map(Arc::new),
        proxy,
        entry,
        is_on_trial: false,
    };
    let mut caller = None;
    loop {
        let end = daemon.run_node(bound, caller.take()).await?;
        let bind = |entry| daemon.wanted.settings.node(entry).bind();
        bound = match end {
            End::Exit => return Ok(()),
            End::Restart => bind(daemon.entry.clone()).await?,
            End::Enter(entry, reply) => match bind(Some(entry)).await {
                Ok(bound) => {
                    (caller, daemon.entry) = (Some(reply), None);
                    bound
                }
                Err(error) => {
                    let _ = reply.send(Err(Failure::Failed(error.into())));
                    bind(None).await?
                }
            },
        };
        daemon.is_on_trial = caller.is_some();
    }
}

impl Daemon {
    /// Runs one node from its start to its stop.
    async fn run_node(&mut self, bound: Bound, caller: Option<Reply<Node>>) -> anyhow::Result<End> {
        let wanted = &mut self.wanted;
        let ports = wanted.forwards.open(&wanted.settings.flags.forward).await?;
        let device = Ip::open(&wanted.settings.flags, &bound).await?;
        let node = bound.start()?;
        info!(
            id = %node.id(),
            name = node.name().map(|name| name.as_str()),
            height = %node.status().height,
            api = %self.api.address(),
            "laslind {} started", env!("CARGO_PKG_VERSION")
        );
        log::set_names(node.names());

        let connections = Connections::new();
        let stop = Stop::new(node.clone(), connections.clone());
        let mut live = Live {
            exposed: Exposed::new(node.clone(), connections.clone()),
            node: node.clone(),
            connections: connections.clone(),
            ip: None,
        };
        // The node now holds the unread messages, so even a failure must end in a stop that stores them.
        let offered = wanted.start(&mut live, device).await;
        wanted.forwards = Forwards::default();
        wanted.forwards.apply(ports, &node, &connections);
        if let Some(socket) = self.proxy.clone() {
            let serve = proxy::run(socket, node.clone(), connections.clone());
            tokio::spawn(serve.instrument(debug_span!("proxy")));
        }
        let _monitor = self.metrics.clone().map(|socket| {
            let serve = monitor::run(node.clone(), socket).instrument(debug_span!("metrics"));
            AbortOnDropHandle::new(tokio::spawn(serve))
        });
        let (orders, taken) = mpsc::channel(1);
        let calls = api::Api {
            node: node.clone(),
            connections,
            stop: stop.clone(),
            orders,
            prediction_origin: wanted.settings.flags.prediction_origin.clone(),
            is_shared: wanted.settings.api_group.is_some(),
        };
        let api = api::run(calls, self.api.clone(), wanted.settings.api_token.clone());
        let api = tokio::spawn(api.instrument(debug_span!("api")));
        if let Some(caller) = caller {
            let _ = caller.send(Ok(node));
        }

        let end = match offered {
            Ok(()) => Ok(self.attend(&mut live, taken).await),
            Err(error) => Err(error),
        };
        if let Some(ip) = live.ip {
            ip.close().await;
        }
        let end = match (stop.run().await, end) {
            (Ok(()), end) => end,
            (Err(unclean), Ok(end @ End::Enter(..))) => {
                warn!("{unclean}");
                Ok(end)
            }
            (Err(Unclean::Node(error)), Ok(_)) if self.can_outlive(&error) => {
                warn!("{error}");
                if matches!(error, StopError::NameDisputed(_)) {
                    tokio::time::sleep(DISPUTE_PAUSE).await;
                }
                Ok(End::Restart)
            }
            (Err(unclean), _) => Err(unclean.into()),
        };
        if matches!(end, Ok(End::Exit) | Err(_)) {
            let _ = tokio::time::timeout(API_LINGER, api).await;
        }
        end
    }

    /// Serves signals and orders until the node is to stop, or has.
    async fn attend(&mut self, live: &mut Live, mut orders: mpsc::Receiver<Order>) -> End {
        notify::ready();
        let node = live.node.clone();
        loop {
            tokio::select! {
                _ = node.stopped() => return End::Exit,
                asked = self.signals.next() => match asked {
                    Asked::Stop => return End::Exit,
                    Asked::Reload => drop(self.wanted.reload(live).await),
                },
                Some(order) = orders.recv() => match order {
                    Order::Enter(entry, reply) => match self.wanted.settings.check_named() {
                        Ok(()) => return End::Enter(entry, reply),
                        Err(error) => drop(reply.send(Err(Failure::Invalid(error)))),
                    },
                    Order::Offer(name, offer, reply) => {
                        drop(reply.send(self.wanted.change(live, &name, offer).await));
                    }
                    Order::Reload(reply) => drop(reply.send(self.wanted.reload(live).await)),
                },
            }
        }
    }

    /// Whether the daemon starts its node again.
    fn can_outlive(&self, error: &StopError) -> bool {
        match error {
            StopError::Denied(_) => self.is_on_trial,
            // A member's word alone must not end the daemon.
            StopError::NameDisputed(_) => true,
            // The invite may be newer than the revocation. If not, the next start fails.
            StopError::Revoked(_) => matches!(self.entry, Some(Entry::Join(_))),
            _ => false,
        }
    }
}
