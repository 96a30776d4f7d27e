//! The settings that change while the daemon runs: services, forwards, who may use the device, and
//! the log level.

use anyhow::anyhow;
use laslin_node::Node;
use tracing::{info, warn};

use crate::config::{Flags, NetworkKind, Offer, Settings, access};
use crate::forwarding::Connections;
use crate::ip::Ip;
use crate::orders::{Failure, Reloaded};
use crate::services::{Exposed, Forwards, Overrides};
use crate::tun::Device;
use crate::{limits, log};

/// The flags that a reload puts in force.
const RELOADED: [&str; 5] = ["expose", "allow", "forward", "tun-allow", "log-level"];

/// What runs on one node.
pub struct Live {
    pub node: Node,
    pub connections: Connections,
    pub exposed: Exposed,
    pub ip: Option<Ip>,
}

/// What outlasts a node, since the daemon starts a new one to enter a named network.
pub struct Wanted {
    pub settings: Settings,
    overrides: Overrides,
    pub forwards: Forwards,
}

impl Wanted {
    /// Reads what the data directory remembers. The node must hold that directory's lock.
    pub async fn load(settings: Settings) -> anyhow::Result<Self> {
        let stored = Overrides::load(&settings.data_dir)?;
        let overrides = stored.in_force(&settings.offers);
        if overrides != stored {
            overrides.save().await?;
        }
        Ok(Self {
            settings,
            overrides,
            forwards: Forwards::default(),
        })
    }

    /// Offers the services and the device of a node that has just started.
    pub async fn start(&self, live: &mut Live, device: Option<Device>) -> anyhow::Result<()> {
        if let Some(device) = device {
            let allow = &self.settings.flags.tun_allow;
            self.network(&live.node).check_tun_allow(allow)?;
            live.ip = Some(Ip::start(&live.node, device, access(allow, &live.node)?)?);
        }
        self.offer_all(live).await.map(drop)
    }

    /// Brings the services of `live` in line, and returns a line for each change.
    async fn offer_all(&self, live: &mut Live) -> anyhow::Result<Vec<String>> {
        let offers = self.overrides.apply(&self.settings.offers);
        live.exposed.apply(offers, self.network(&live.node)).await
    }

    /// Offers the service `name` so, or withdraws it, and remembers that.
    pub async fn change(
        &mut self,
        live: &mut Live,
        name: &str,
        offer: Option<Offer>,
    ) -> Result<Vec<String>, Failure> {
        let offered = self.overrides.apply(&self.settings.offers);
        let checked = match (&offer, offered.contains_key(name)) {
            (Some(_), false) if offered.len() >= limits::SERVICES => Err(anyhow!(
                "this node already offers {} services; unexpose one first",
                limits::SERVICES
            )),
            (Some(offer), _) => offer.check(name, self.network(&live.node)),
            (None, true) => Ok(()),
            (None, false) => Err(anyhow!(
                "this node offers no service named {name:?}; `laslinctl services` lists those that it does"
            )),
        };
        checked.map_err(Failure::Invalid)?;
        let next = self.overrides.with(name, offer, &self.settings.offers);
        next.save().await.map_err(Failure::Failed)?;
        self.overrides = next;
        self.offer_all(live).await.map_err(Failure::Failed)
    }

    /// Reads the config file again, and logs the outcome. After an error nothing has changed.
    pub async fn reload(&mut self, live: &mut Live) -> Result<Reloaded, Failure> {
        let outcome = self.try_reload(live).await;
        match &outcome {
            Err(failure) => warn!("the reload changed nothing: {failure}"),
            Ok(Reloaded { need_restart, .. }) if need_restart.is_empty() => {
                info!("reloaded the settings");
            }
            Ok(Reloaded { need_restart, .. }) => warn!(
                "reloaded the settings, but these need a restart: {}",
                need_restart.join(", ")
            ),
        }
        outcome
    }

    async fn try_reload(&mut self, live: &mut Live) -> Result<Reloaded, Failure> {
        let read = tokio::task::spawn_blocking(|| Flags::gather().and_then(Settings::new)).await;
        let read = read.map_err(|error| Failure::Failed(error.into()))?;
        let new = read.map_err(Failure::Invalid)?;
        // The file may now ask for another kind of network than the one that this node is in.
        for (name, offer) in &new.offers {
            let checked = offer.check(name, self.network(&live.node));
            checked.map_err(Failure::Invalid)?;
        }
        let tun_access = live.ip.as_ref().map(|_| {
            self.network(&live.node)
                .check_tun_allow(&new.flags.tun_allow)?;
            anyhow::Ok(access(&new.flags.tun_allow, &live.node)?)
        });
        let tun_access = tun_access.transpose().map_err(Failure::Invalid)?;
        let opened = self.forwards.open(&new.flags.forward).await;
        let opened = opened.map_err(Failure::Failed)?;
        let overrides = self.overrides.in_force(&new.offers);
        if overrides != self.overrides {
            overrides.save().await.map_err(Failure::Failed)?;
        }

        let old = &mut self.settings;
        let mut need_restart = old.flags.differences(&new.flags);
        need_restart.retain(|flag| !RELOADED.contains(&flag.as_str()));
        let mut changes = Vec::new();
        let level = new.flags.log_level;
        if std::mem::replace(&mut old.flags.log_level, level) != level {
            log::set_level(level);
            changes.push(format!("logging at the level {level}"));
        }
        (old.offers, old.flags.forward) = (new.offers, new.flags.forward);
        old.flags.tun_allow = new.flags.tun_allow;
        if (live.ip.as_ref().zip(tun_access)).is_some_and(|(ip, access)| ip.tun.set_access(access))
        {
            changes.push("changed who may exchange IP packets with this node".into());
        }
        self.overrides = overrides;
        changes.extend(self.forwards.apply(opened, &live.node, &live.connections));
        changes.extend(self.offer_all(live).await.map_err(Failure::Failed)?);
        Ok(Reloaded {
            changes,
            need_restart,
        })
    }

    fn network(&self, node: &Node) -> NetworkKind {
        match (node.name(), &self.settings.network_key) {
            (Some(_), _) => NetworkKind::Named,
            (None, Some(_)) => NetworkKind::Private,
            (None, None) => NetworkKind::Open,
        }
    }
}
