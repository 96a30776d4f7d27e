//! Finding the daemon.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::ArgMatches;
use clap::parser::ValueSource;
use laslin_client::{Client, Endpoint, Error, ErrorKind};

use crate::{exit, input, values};

/// The data directory of the systemd unit.
const SERVICE_DIR: &str = "/var/lib/laslin";
const MAX_TOKEN_FILE: u64 = 4096;

#[derive(clap::Args)]
#[command(next_help_heading = "Global options")]
pub struct Daemon {
    /// The daemon's data directory [default: the user's state directory]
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
            (None, None, _) => Ok(Endpoint::user_default()?),
        }
    }

    pub async fn connect(&self) -> Result<Client> {
        let client = Client::connect(&self.endpoint()?).await;
        client.map_err(|error| self.with_start_hint(error))
    }

    /// Adds how to start the daemon to an error that says there is none.
    pub fn with_start_hint(&self, error: Error) -> anyhow::Error {
        if error.kind() != ErrorKind::NoDaemon {
            return error.into();
        }
        if self.api.is_none() && self.data_dir.is_none() && Path::new(SERVICE_DIR).is_dir() {
            let cure = format!(
                "start one with `laslind`, or for the system's service run `sudo laslinctl --data-dir {SERVICE_DIR}`"
            );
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
