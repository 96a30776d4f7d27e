//! A node's settings.

use std::path::PathBuf;
use std::time::Duration;

use laslin_overlay::Id;
use laslin_overlay::host::RoleSetting;
use laslin_overlay::limits::{
    DEFAULT_SHORTCUT_THRESHOLD, MAX_ADDRESSES, MAX_BOOTSTRAP, MAX_SHORTCUTS,
};

use crate::identity::{Name, Secret};
use crate::learning::Source;
use crate::limits;
use crate::network::{Entry, EntryError};
use crate::store::{APPLICANT_FILE, MEMBER_FILE, StoreError};
use crate::underlay::transport::ListenError;
use crate::wire::{Endpoint, Invite};

/// The settings of a node that has not started. Made by [`Node::builder`](crate::Node::builder).
///
/// Each setting is the `laslind` flag of the same name, and has the same default.
#[derive(Debug, Clone)]
#[must_use]
pub struct Builder {
    pub(super) id: Option<u64>,
    pub(super) data_dir: Option<PathBuf>,
    pub(super) listen: Vec<Endpoint>,
    pub(super) advertise: Vec<Endpoint>,
    pub(super) bootstrap: Vec<Endpoint>,
    pub(super) role: RoleSetting,
    pub(super) network_key: Option<Secret>,
    pub(super) entry: Option<Entry>,
    pub(super) prediction: Option<Source>,
    pub(super) prediction_refresh: Duration,
    pub(super) max_height: u32,
    pub(super) planner: bool,
    pub(super) plan_every: Duration,
    pub(super) shortcuts: usize,
    pub(super) shortcut_threshold: u64,
    pub(super) inbox_size: usize,
}

/// Why a node did not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// A setting is outside its limits.
    #[error("the setting {setting} must be {allowed}")]
    Setting {
        /// The builder's method.
        setting: &'static str,
        /// What it takes.
        allowed: String,
    },
    /// The data directory cannot be used.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// The node cannot be in the named network that it was given, or that it remembers.
    #[error(transparent)]
    Entry(#[from] EntryError),
    /// An address cannot be listened on.
    #[error(transparent)]
    Listen(#[from] ListenError),
    /// TLS or QUIC cannot be set up on this system.
    #[error("cannot set up encryption: {0}")]
    Crypto(Box<dyn std::error::Error + Send + Sync>),
}

impl Default for Builder {
    fn default() -> Self {
        Self {
            id: None,
            data_dir: None,
            listen: Vec::new(),
            advertise: Vec::new(),
            bootstrap: Vec::new(),
            role: RoleSetting::Auto,
            network_key: None,
            entry: None,
            prediction: None,
            prediction_refresh: Duration::from_secs(60),
            max_height: 7,
            planner: false,
            plan_every: Duration::from_secs(300),
            shortcuts: 4,
            shortcut_threshold: DEFAULT_SHORTCUT_THRESHOLD,
            inbox_size: 128 << 20,
        }
    }
}

impl Builder {
    /// An assigned id. Without one, the id is derived from the node's key.
    pub fn id(self, id: u64) -> Self {
        Self {
            id: Some(id),
            ..self
        }
    }

    /// Where the key, the contacts and unread messages are kept. Without it, the node runs in
    /// memory, and has a new key at every start.
    pub fn data_dir(self, dir: impl Into<PathBuf>) -> Self {
        Self {
            data_dir: Some(dir.into()),
            ..self
        }
    }

    /// Adds addresses to listen on. With none, the node listens on port 7420 of all interfaces: on
    /// TCP, and on QUIC if the UDP port is free.
    pub fn listen(mut self, endpoints: impl IntoIterator<Item = Endpoint>) -> Self {
        self.listen.extend(endpoints);
        self
    }

    /// Adds addresses that others should dial, in place of those listened on.
    pub fn advertise(mut self, endpoints: impl IntoIterator<Item = Endpoint>) -> Self {
        self.advertise.extend(endpoints);
        self
    }

    /// Adds members to join through. With none, the node starts a network of one.
    pub fn bootstrap(mut self, endpoints: impl IntoIterator<Item = Endpoint>) -> Self {
        self.bootstrap.extend(endpoints);
        self
    }

    /// Whether the node is in the skip list or hangs from it. By default it finds out whether it
    /// can be dialed, and is a leaf if not.
    pub fn role(self, role: RoleSetting) -> Self {
        Self { role, ..self }
    }

    /// Joins the private network of this key.
    pub fn network_key(self, key: Secret) -> Self {
        Self {
            network_key: Some(key),
            ..self
        }
    }

    /// Founds a named network, as the member `name`. The data directory remembers that.
    pub fn init(self, name: Name) -> Self {
        self.enter(Entry::Init(name))
    }

    /// Enters the named network that made `invite`. The data directory remembers that.
    pub fn join(self, invite: Invite) -> Self {
        self.enter(Entry::Join(invite.into()))
    }

    /// Either of [`Self::init`] and [`Self::join`].
    pub fn enter(self, entry: Entry) -> Self {
        Self {
            entry: Some(entry),
            ..self
        }
    }

    /// Whether the node will be in a named network, by these settings or by its data directory.
    pub fn is_named(&self) -> bool {
        let remembers = |file| (self.data_dir.as_ref()).is_some_and(|dir| dir.join(file).exists());
        self.entry.is_some() || remembers(MEMBER_FILE) || remembers(APPLICANT_FILE)
    }

    /// Where the prediction comes from. Without a source it is 1, or [`Source::Auto`] in a named
    /// network.
    pub fn prediction(self, source: Source) -> Self {
        Self {
            prediction: Some(source),
            ..self
        }
    }

    /// How often the source is read again.
    pub fn prediction_refresh(self, prediction_refresh: Duration) -> Self {
        Self {
            prediction_refresh,
            ..self
        }
    }

    /// The cap on predictions.
    pub fn max_height(self, max_height: u32) -> Self {
        Self { max_height, ..self }
    }

    /// Makes this node a planner, which looks for a better plan `every` so often. It follows its own
    /// plans unless it is given another source.
    pub fn planner(self, every: Duration) -> Self {
        Self {
            planner: true,
            ..self.plan_every(every)
        }
    }

    /// How often the node looks for a better plan, if it is a planner or [elected](Source::Auto) as one.
    pub fn plan_every(self, plan_every: Duration) -> Self {
        Self { plan_every, ..self }
    }

    /// The most extra links: shortcuts for the flows that matter, and bypasses in the other slots. 0 gives
    /// the paper's overlay.
    pub fn shortcuts(self, shortcuts: usize) -> Self {
        Self { shortcuts, ..self }
    }

    /// The bytes a second, times hops saved, that earn a shortcut.
    pub fn shortcut_threshold(self, shortcut_threshold: u64) -> Self {
        Self {
            shortcut_threshold,
            ..self
        }
    }

    /// The bytes of room for unread messages. One sender or topic may take half.
    pub fn inbox_size(self, inbox_size: usize) -> Self {
        Self { inbox_size, ..self }
    }

    pub(super) fn assigned_id(&self) -> Option<Id> {
        self.id.map(Id::assigned)
    }

    pub(super) fn check(&self) -> Result<(), StartError> {
        let require = |holds: bool, setting, allowed: String| {
            holds
                .then_some(())
                .ok_or(StartError::Setting { setting, allowed })
        };
        for (setting, endpoints, most) in [
            ("bootstrap", &self.bootstrap, MAX_BOOTSTRAP),
            ("advertise", &self.advertise, MAX_ADDRESSES),
        ] {
            let holds = endpoints.len() <= most && endpoints.iter().all(Endpoint::is_dialable);
            require(
                holds,
                setting,
                format!("at most {most} addresses, none a wildcard or port 0"),
            )?;
        }
        for (setting, is_set) in [
            ("id", self.id.is_some()),
            ("network_key", self.network_key.is_some()),
        ] {
            let holds = !(is_set && self.is_named());
            require(holds, setting, "left out in a named network".into())?;
        }
        let holds = self.is_named() || !matches!(self.prediction, Some(Source::Member(_)));
        require(holds, "prediction", "an id outside a named network".into())?;
        let holds = self.listen.len() <= MAX_ADDRESSES;
        require(
            holds,
            "listen",
            format!("at most {MAX_ADDRESSES} addresses"),
        )?;
        let planning = if self.planner {
            "planner"
        } else {
            "plan_every"
        };
        for (setting, interval) in [
            ("prediction_refresh", self.prediction_refresh),
            (planning, self.plan_every),
        ] {
            let holds = limits::INTERVALS.contains(&interval);
            require(holds, setting, format!("in {:?}", limits::INTERVALS))?;
        }
        let holds = (1..=limits::MAX_HEIGHT).contains(&self.max_height);
        require(
            holds,
            "max_height",
            format!("from 1 to {}", limits::MAX_HEIGHT),
        )?;
        require(
            self.shortcuts <= MAX_SHORTCUTS,
            "shortcuts",
            format!("at most {MAX_SHORTCUTS}"),
        )?;
        let holds = limits::INBOX_SIZES.contains(&self.inbox_size);
        require(holds, "inbox_size", format!("in {:?}", limits::INBOX_SIZES))
    }
}
