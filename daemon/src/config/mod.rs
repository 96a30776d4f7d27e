//! From flags, variables and the config file to settings that have been checked together.

mod addresses;
mod file;
mod flags;
mod read;
mod values;

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, bail, ensure};
use clap::parser::ValueSource;
use clap::{CommandFactory, FromArgMatches};
use laslin_node::{Access, Builder, Endpoint, Node, Secret, Source};
use laslin_overlay::limits::{MAX_ADDRESSES, MAX_BOOTSTRAP};
use laslin_proto::api::{SOCKET_NAME, default_data_dir};

pub use self::flags::{Flags, LogFormat};
pub use self::values::ApiAddress;

impl Flags {
    /// Reads the command line, the variables and the config file. Wrong flags end the process.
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
            let matches = command.get_matches();
            Self::from_arg_matches(&matches)
                .map(|flags| (flags, matches.value_source("prediction")))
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
}

/// A local TCP service that other nodes may use.
pub struct Service {
    /// `HOST:PORT`.
    pub address: String,
    pub access: Access,
}

/// The exposed services, by name.
pub type Services = BTreeMap<String, Service>;

/// The flags, and what follows from them.
pub struct Settings {
    pub flags: Flags,
    pub data_dir: PathBuf,
    pub api: ApiAddress,
    /// `Some` exactly when the API is on TCP.
    pub api_token: Option<Secret>,
    pub network_key: Option<Secret>,
    pub services: Services,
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
        let advertise = addresses::to_dial("advertise", &flags.advertise, MAX_ADDRESSES, is_served)?;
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
        Ok(Self {
            services: services(&flags)?,
            flags,
            data_dir,
            api,
            api_token,
            network_key,
            listen,
            advertise,
            bootstrap,
        })
    }

    /// The node's share of the settings.
    pub fn node(&self) -> Builder {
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

fn services(flags: &Flags) -> anyhow::Result<Services> {
    let mut services = Services::new();
    for exposed in &flags.expose {
        let name = &exposed.name;
        let rules: Vec<_> = flags
            .allow
            .iter()
            .filter(|rule| rule.name == *name)
            .collect();
        ensure!(
            !rules.is_empty() || flags.network_key_file.is_some(),
            "anyone can join an open network, so --expose {name} needs --allow {name}=ID,... \
             (or --allow '{name}=*' to let everyone in, or a --network-key-file)"
        );
        let lists: Option<Vec<_>> = rules.iter().map(|rule| rule.ids.clone()).collect();
        let allowed = lists
            .filter(|lists| !lists.is_empty())
            .map(|lists| lists.concat());
        let service = Service {
            address: exposed.address.clone(),
            access: allowed.map_or(Access::Everyone, Access::Only),
        };
        ensure!(
            services.insert(name.clone(), service).is_none(),
            "--expose names {name} twice; rename one"
        );
    }
    if let Some(rule) = flags
        .allow
        .iter()
        .find(|rule| !services.contains_key(&rule.name))
    {
        bail!(
            "--allow names {0}, but there is no --expose {0}=HOST:PORT",
            rule.name
        );
    }
    Ok(services)
}
