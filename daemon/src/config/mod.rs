//! From flags, variables and the config file to settings that have been checked together.

mod addresses;
mod file;
mod flags;
mod read;
mod services;
mod values;

use std::path::PathBuf;

use anyhow::{Context, bail, ensure};
use clap::parser::ValueSource;
use clap::{CommandFactory, FromArgMatches};
use laslin_node::{Builder, Endpoint, Entry, Node, Secret, Source};
use laslin_overlay::limits::{MAX_ADDRESSES, MAX_BOOTSTRAP};
use laslin_proto::api::{SOCKET_NAME, default_data_dir};

pub use self::flags::{Flags, LogFormat};
pub use self::services::{Expose, Forward, NetworkKind, Offer, Offers, access, allow_list};
pub use self::values::ApiAddress;

impl Flags {
    /// Reads the command line, the variables and the config file. Wrong flags, and a request for
    /// help, are a [`clap::Error`].
    pub fn gather() -> anyhow::Result<Self> {
        // Compose files and service units leave variables empty to mean "not set".
        let command = Self::command().mut_args(|flag| {
            let empty = flag
                .get_env()
                .and_then(std::env::var_os)
                .is_some_and(|value| value.is_empty());
            if empty { flag.env(None) } else { flag }
        });
        let parse = |command: clap::Command| {
            let matches = command.try_get_matches()?;
            let mut flags = Self::from_arg_matches(&matches)?;
            for flag in Self::command().get_arguments() {
                let values = matches
                    .get_raw(flag.get_id().as_str())
                    .into_iter()
                    .flatten();
                let name = flag.get_long().unwrap_or_default().to_owned();
                flags.given.insert(name, values.map(Into::into).collect());
            }
            Ok::<_, clap::Error>((flags, matches.value_source("prediction")))
        };
        let (mut flags, mut source) = parse(command.clone())?;
        if let Some(path) = &flags.config {
            (flags, source) = parse(file::apply(command, path)?)?;
        }
        flags.prediction_origin = match (&flags.prediction, source, &flags.config) {
            (Some(Source::Fixed(_)), Some(ValueSource::EnvVariable), _) => {
                Some("variable LASLIN_PREDICTION".into())
            }
            (Some(Source::Fixed(_)), Some(ValueSource::DefaultValue), Some(path)) => {
                Some(format!("config file {}", path.display()))
            }
            _ => None,
        };
        Ok(flags)
    }

    /// The names of the flags that have other values in `other`.
    pub fn differences(&self, other: &Self) -> Vec<String> {
        let differing = (self.given.iter()).filter(|(name, values)| other.given[*name] != **values);
        differing.map(|(name, _)| name.clone()).collect()
    }
}

/// The flags, and what follows from them.
pub struct Settings {
    pub flags: Flags,
    pub data_dir: PathBuf,
    pub api: ApiAddress,
    /// `Some` exactly when the API is on TCP.
    pub api_token: Option<Secret>,
    pub network_key: Option<Secret>,
    /// `Some` only when the API is on a Unix socket.
    pub api_group: Option<u32>,
    pub offers: Offers,
    listen: Vec<Endpoint>,
    advertise: Vec<Endpoint>,
    bootstrap: Vec<Endpoint>,
}

impl Settings {
    /// Checks the flags against each other, and reads the secrets that they name.
    pub fn new(flags: Flags) -> anyhow::Result<Self> {
        let bootstrap = addresses::to_dial("bootstrap", &flags.bootstrap, MAX_BOOTSTRAP, |_| true)?;
        let listen = addresses::to_listen(&flags.listen, MAX_ADDRESSES)?;
        let is_served = |endpoint: &Endpoint| {
            listen.is_empty() || listen.iter().any(|it| it.is_quic() == endpoint.is_quic())
        };
        let advertise =
            addresses::to_dial("advertise", &flags.advertise, MAX_ADDRESSES, is_served)?;
        let data_dir = flags.data_dir.clone().or_else(default_data_dir);
        let data_dir = data_dir.context("this user has no home directory; give --data-dir")?;
        let api = flags
            .api
            .clone()
            .unwrap_or_else(|| ApiAddress::Unix(data_dir.join(SOCKET_NAME)));
        let api_token = match (&api, &flags.api_token_file) {
            (ApiAddress::Unix(_), _) => None,
            (ApiAddress::Tcp(_), Some(path)) => Some(read::secret(path)?),
            (ApiAddress::Tcp(address), None) => bail!(
                "--api {address} needs --api-token-file, or anyone who reaches the port could control \
                 this node; `laslinctl keygen FILE` makes a token"
            ),
        };
        let network_key = flags
            .network_key_file
            .as_deref()
            .map(read::secret)
            .transpose()?;
        ensure!(
            flags.init.is_none() || flags.join.is_empty(),
            "--init founds a network and --join enters another; leave one out"
        );
        let is_named = flags.init.is_some()
            || !flags.join.is_empty()
            || Node::builder().data_dir(&data_dir).is_named();
        let network = match (is_named, &network_key) {
            (true, _) => NetworkKind::Named,
            (false, Some(_)) => NetworkKind::Private,
            (false, None) => NetworkKind::Open,
        };
        ensure!(
            is_named || !matches!(flags.prediction, Some(Source::Member(_))),
            "outside a named network, --prediction node: takes auto or an id, such as 42"
        );
        services::check_forwards(&flags.forward, network)?;
        if flags.tun {
            network.check_tun_allow(&flags.tun_allow)?;
        }
        let settings = Self {
            offers: services::offers(&flags.expose, &flags.allow, network)?,
            api_group: flags.api_group.filter(|_| api_token.is_none()),
            flags,
            data_dir,
            api,
            api_token,
            network_key,
            listen,
            advertise,
            bootstrap,
        };
        if is_named {
            settings.check_named()?;
        }
        Ok(settings)
    }

    /// Whether these settings suit a named network.
    pub fn check_named(&self) -> anyhow::Result<()> {
        ensure!(
            self.flags.id.is_none(),
            "in a named network a node's id follows from its name; start laslind without --id"
        );
        ensure!(
            self.network_key.is_none(),
            "a named network has no shared key; start laslind without --network-key-file"
        );
        Ok(())
    }

    /// What `--init` or `--join` asks for. This may read standard input, so it is done once.
    pub fn entry(&self) -> anyhow::Result<Option<Entry>> {
        Ok(match (&self.flags.init, &self.flags.join[..]) {
            (Some(name), _) => Some(Entry::Init(name.clone())),
            (None, []) => None,
            (None, words) => Some(Entry::Join(read::invite(&words.join(" "))?.into())),
        })
    }

    /// The node's share of the settings.
    pub fn node(&self, entry: Option<Entry>) -> Builder {
        let flags = &self.flags;
        let mut node = Node::builder()
            .data_dir(&self.data_dir)
            .listen(self.listen.clone())
            .advertise(self.advertise.clone())
            .bootstrap(self.bootstrap.clone())
            .role(flags.role)
            .prediction_refresh(flags.prediction_refresh)
            .plan_every(flags.plan_every)
            .max_height(flags.max_height)
            .shortcuts(flags.shortcuts.into())
            .shortcut_threshold(flags.shortcut_threshold)
            .inbox_size(flags.inbox_size);
        if let Some(entry) = entry {
            node = node.enter(entry);
        }
        if let Some(id) = flags.id {
            node = node.id(id);
        }
        if let Some(key) = &self.network_key {
            node = node.network_key(key.clone());
        }
        if let Some(source) = &flags.prediction {
            node = node.prediction(source.clone());
        }
        if flags.planner {
            node = node.planner(flags.plan_every);
        }
        node
    }
}
