//! Finding the daemon.

use std::ffi::OsString;
use std::path::{self, Path, PathBuf};

use anyhow::Result;
use clap::ArgMatches;
use clap::parser::ValueSource;
use laslin_client::{Client, Endpoint, Error, ErrorKind, Id, ParseIdError};

use crate::node::Node;
use crate::{exit, input, packaged, values};

const MAX_TOKEN_FILE: u64 = 4096;

#[derive(clap::Args)]
#[command(next_help_heading = "Global options")]
pub struct Daemon {
    /// The daemon's data directory [default: the user's state directory, or else the package's]
    #[arg(long, global = true, env = "LASLIN_DATA_DIR", value_name = "DIR")]
    data_dir: Option<PathBuf>,

    /// The daemon's API: unix:PATH, or HOST:PORT with --api-token-file
    #[arg(long, global = true, env = "LASLIN_API", value_name = "ADDR", value_parser = address)]
    api: Option<Address>,

    /// The file with the token of an API on TCP
    #[arg(
        long,
        global = true,
        env = "LASLIN_API_TOKEN_FILE",
        value_name = "FILE"
    )]
    api_token_file: Option<PathBuf>,
}

#[derive(Clone)]
enum Address {
    Unix(PathBuf),
    Tcp(String),
}

fn address(text: &str) -> Result<Address, &'static str> {
    match text.strip_prefix("unix:") {
        Some(path) if !path.is_empty() => Ok(Address::Unix(path.into())),
        None if values::is_host_and_port(text) => Ok(Address::Tcp(text.into())),
        _ => Err("an API address is like unix:/run/laslin/api.sock or 127.0.0.1:7421"),
    }
}

impl Daemon {
    /// Lets `--data-dir` on the command line override `LASLIN_API`, which may name another daemon.
    pub fn prefer_flags(&mut self, matches: &ArgMatches) {
        let typed = |name| matches.value_source(name) == Some(ValueSource::CommandLine);
        if typed("data_dir") && !typed("api") {
            self.api = None;
        }
    }

    pub fn endpoint(&self) -> Result<Endpoint> {
        match (&self.api, &self.data_dir, &self.api_token_file) {
            (Some(Address::Unix(path)), ..) => Ok(Endpoint::unix(path)),
            (Some(Address::Tcp(address)), _, Some(file)) => tcp(address, file),
            (Some(Address::Tcp(_)), _, None) => Err(exit::bad_input(
                "an API on TCP needs --api-token-file FILE, with the daemon's token",
            )),
            (None, Some(dir), _) => Ok(Endpoint::data_dir(dir)),
            (None, None, _) => match Endpoint::user_default() {
                own if packaged::stands_in_for(own.as_ref().ok()) => Ok(packaged::endpoint()),
                own => Ok(own?),
            },
        }
    }

    pub async fn connect(&self) -> Result<Client> {
        let client = Client::connect(&self.endpoint()?).await;
        client.map_err(|error| self.with_start_hint(error))
    }

    /// Connects, and finds the id of `node`.
    pub async fn connect_for(&self, node: &Node) -> Result<(Client, Id)> {
        let client = match Client::connect(&self.endpoint()?).await {
            // It may well be a mistyped id, which is wrong usage whether or not a daemon runs.
            Err(error) if error.kind() == ErrorKind::NoDaemon && !node.is_id() => {
                let error = self.with_start_hint(error);
                return Err(exit::bad_input(format!(
                    "cannot look up {node}: {error}. If that is no name: {ParseIdError}"
                )));
            }
            client => client.map_err(|error| self.with_start_hint(error))?,
        };
        let id = client.resolve(node.as_str()).await?;
        Ok((client, id))
    }

    /// Connects. If root names no daemon and none runs, it first starts the packaged one.
    pub async fn connect_or_start(&self) -> Result<Client> {
        let may_start = self.is_default() && rustix::process::geteuid().is_root();
        if may_start && packaged::is_installed() && self.connect().await.is_err() {
            packaged::start()?;
        }
        self.connect().await
    }

    /// The flags that lead another `laslinctl` to the same daemon, from any directory.
    pub fn flags(&self) -> Result<Vec<OsString>> {
        let mut flags = Vec::new();
        match (&self.api, &self.data_dir) {
            (Some(Address::Unix(socket)), _) => {
                let mut address = OsString::from("unix:");
                address.push(path::absolute(socket)?);
                flags.extend(["--api".into(), address]);
            }
            (Some(Address::Tcp(address)), _) => flags.extend(["--api".into(), address.into()]),
            (None, Some(dir)) => flags.extend(["--data-dir".into(), path::absolute(dir)?.into()]),
            (None, None) => {}
        }
        if let Some(file) = &self.api_token_file {
            flags.extend(["--api-token-file".into(), path::absolute(file)?.into()]);
        }
        Ok(flags)
    }

    fn is_default(&self) -> bool {
        self.api.is_none() && self.data_dir.is_none()
    }

    /// Adds how to start the daemon to an error that says there is none.
    pub fn with_start_hint(&self, error: Error) -> anyhow::Error {
        if error.kind() != ErrorKind::NoDaemon {
            return error.into();
        }
        if self.is_default() && packaged::is_installed() {
            let cure =
                "start one with `laslind`, or the system's with `sudo systemctl start laslind`";
            return exit::failure(error.kind(), format!("{error}; {cure}"));
        }
        let flags = match (&self.api, &self.data_dir) {
            (Some(Address::Unix(path)), _) => format!(" --api unix:{}", path.display()),
            (Some(Address::Tcp(address)), _) => format!(" --api {address} --api-token-file FILE"),
            (None, Some(dir)) => format!(" --data-dir {}", dir.display()),
            (None, None) => String::new(),
        };
        let cure =
            format!("start one with `laslind{flags}`, or name another with --data-dir or --api");
        exit::failure(error.kind(), format!("{error}; {cure}"))
    }
}

fn tcp(address: &str, token_file: &Path) -> Result<Endpoint> {
    let token = input::text_file(token_file, MAX_TOKEN_FILE)?;
    let endpoint = Endpoint::tcp(address, &token);
    endpoint.map_err(|error| input::bad_file(token_file, error))
}
