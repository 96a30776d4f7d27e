//! The flags of `laslind`.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::BoolishValueParser;
use clap::{ArgAction, Parser, ValueEnum, value_parser};
use laslin_node::limits::MAX_HEIGHT;
use laslin_node::{Name, RoleSetting, Source};
use laslin_overlay::limits::{DEFAULT_SHORTCUT_THRESHOLD, MAX_SHORTCUTS};
use tracing::level_filters::LevelFilter;

use super::addresses::{self, Address};
use super::services::{self, Allow, Expose, Forward};
use super::values::{self, ApiAddress};

/// A peer-to-peer overlay daemon that shapes itself to its traffic.
///
/// With no flags it starts a network of one, and logs the address that others give to --bootstrap.
/// Each flag is also a variable and a key in the config file: a flag beats the variable, which
/// beats the file.
#[derive(Parser)]
#[command(name = "laslind", version, max_term_width = 110)]
pub struct Flags {
    /// A TOML file whose keys are the names of these flags
    #[arg(long, env = "LASLIN_CONFIG", value_name = "FILE")]
    pub config: Option<PathBuf>,

    /// Holds the key, contacts, unread messages and api.sock [default: the user's state directory]
    #[arg(long, env = "LASLIN_DATA_DIR", value_name = "DIR")]
    pub data_dir: Option<PathBuf>,

    /// An assigned id, 0 to 2^64-1 [default: derived from the key]
    #[arg(long, env = "LASLIN_ID", value_name = "N", value_parser = values::assigned_id, allow_negative_numbers = true)]
    pub id: Option<u64>,

    /// Found a named network, as the member NAME; the data directory remembers it
    #[arg(
        long,
        env = "LASLIN_INIT",
        value_name = "NAME",
        help_heading = "Network"
    )]
    pub init: Option<Name>,

    /// Enter a named network: what `laslinctl invite` printed, a file that holds it, or - for standard
    /// input; the data directory remembers it
    #[arg(long, env = "LASLIN_JOIN", value_name = "INVITE", num_args = 1..)]
    #[arg(hide_env_values = true, help_heading = "Network")]
    pub join: Vec<String>,

    /// A member to join through, such as host.example, 192.0.2.7:7420 or a multiaddress; repeatable
    #[arg(
        long,
        env = "LASLIN_BOOTSTRAP",
        value_name = "ADDRESS",
        value_delimiter = ','
    )]
    #[arg(value_parser = addresses::dialable, help_heading = "Network")]
    pub bootstrap: Vec<Address>,

    /// A port or IP:PORT for both TCP and QUIC, or a multiaddress for one; repeatable [default: port
    /// 7420 on all interfaces]
    #[arg(
        long,
        env = "LASLIN_LISTEN",
        value_name = "ADDRESS",
        value_delimiter = ','
    )]
    #[arg(value_parser = addresses::listenable, help_heading = "Network")]
    pub listen: Vec<Address>,

    /// What others should dial; repeatable [default: the listen addresses]
    #[arg(
        long,
        env = "LASLIN_ADVERTISE",
        value_name = "ADDRESS",
        value_delimiter = ','
    )]
    #[arg(value_parser = addresses::dialable, help_heading = "Network")]
    pub advertise: Vec<Address>,

    /// member (in the skip list), leaf (linked to members, for a host that cannot be dialed), or auto to
    /// find out
    #[arg(long, env = "LASLIN_ROLE", value_name = "ROLE", default_value = "auto")]
    #[arg(value_parser = values::role, help_heading = "Network")]
    pub role: RoleSetting,

    /// Join the private network of this key; `laslinctl keygen` makes one
    #[arg(
        long,
        env = "LASLIN_NETWORK_KEY_FILE",
        value_name = "FILE",
        help_heading = "Network"
    )]
    pub network_key_file: Option<PathBuf>,

    /// An integer, a file, an http(s):// URL, node:ID of a planner, or node:auto to elect one
    /// [default: 1, or node:auto in a named network]
    #[arg(
        long,
        env = "LASLIN_PREDICTION",
        value_name = "SOURCE",
        allow_negative_numbers = true
    )]
    #[arg(help_heading = "Shape")]
    pub prediction: Option<Source>,

    /// Where a fixed prediction was set, unless that was the command line.
    #[arg(skip)]
    pub prediction_origin: Option<String>,

    /// The values of each flag as they were given, by its name.
    #[arg(skip)]
    pub(super) given: BTreeMap<String, Vec<OsString>>,

    /// How often the source is read again
    #[arg(
        long,
        env = "LASLIN_PREDICTION_REFRESH",
        value_name = "TIME",
        default_value = "60s"
    )]
    #[arg(value_parser = values::interval, help_heading = "Shape")]
    pub prediction_refresh: Duration,

    /// The cap on predictions; raise it to ceil(ln n) past 1,000 nodes
    #[arg(long, env = "LASLIN_MAX_HEIGHT", value_name = "H", default_value_t = 7)]
    #[arg(value_parser = value_parser!(u32).range(1..=i64::from(MAX_HEIGHT)), help_heading = "Shape")]
    pub max_height: u32,

    /// Serve predictions to nodes with --prediction node:ID, and follow them too
    #[arg(long, env = "LASLIN_PLANNER", value_name = "BOOL", action = ArgAction::Set, help_heading = "Shape")]
    #[arg(num_args = 0..=1, require_equals = true, default_value = "false", default_missing_value = "true")]
    #[arg(value_parser = BoolishValueParser::new(), hide_default_value = true, hide_possible_values = true)]
    pub planner: bool,

    /// How often a planner looks for a better plan
    #[arg(
        long,
        env = "LASLIN_PLAN_EVERY",
        value_name = "TIME",
        default_value = "5m"
    )]
    #[arg(value_parser = values::interval, help_heading = "Shape")]
    pub plan_every: Duration,

    /// Extra links: shortcuts for flows that matter, and bypasses in the rest; 0 gives the paper's overlay
    #[arg(long, env = "LASLIN_SHORTCUTS", value_name = "K", default_value_t = 4)]
    #[arg(value_parser = value_parser!(u8).range(..=MAX_SHORTCUTS as i64), help_heading = "Shape")]
    pub shortcuts: u8,

    /// The bytes a second, times hops saved, that earn a shortcut
    #[arg(long, env = "LASLIN_SHORTCUT_THRESHOLD", value_name = "N")]
    #[arg(default_value_t = DEFAULT_SHORTCUT_THRESHOLD, help_heading = "Shape")]
    pub shortcut_threshold: u64,

    /// Offer a local TCP service, such as ssh, web=8080 or db=127.0.0.1:5432; repeatable
    #[arg(
        long,
        env = "LASLIN_EXPOSE",
        value_name = "SERVICE",
        value_delimiter = ','
    )]
    #[arg(help_heading = "Applications")]
    pub expose: Vec<Expose>,

    /// Who may use a service: names, ids, or * for everyone; repeatable [default: every member of a
    /// named or private network]
    #[arg(
        long,
        env = "LASLIN_ALLOW",
        value_name = "NAME=NODE,...",
        value_delimiter = ';'
    )]
    #[arg(help_heading = "Applications")]
    pub allow: Vec<Allow>,

    /// Carry a local port to a service on another node, such as 2222=hub/ssh; repeatable
    #[arg(
        long,
        env = "LASLIN_FORWARD",
        value_name = "LOCAL=NODE/SERVICE",
        value_delimiter = ','
    )]
    #[arg(help_heading = "Applications")]
    pub forward: Vec<Forward>,

    /// Make a network device with this node's IPv6 address, and answer DNS for laslin.internal there
    #[arg(long, env = "LASLIN_TUN", value_name = "BOOL", action = ArgAction::Set, help_heading = "Applications")]
    #[arg(num_args = 0..=1, require_equals = true, default_value = "false", default_missing_value = "true")]
    #[arg(value_parser = BoolishValueParser::new(), hide_default_value = true, hide_possible_values = true)]
    pub tun: bool,

    /// The name of that device
    #[arg(
        long,
        env = "LASLIN_TUN_NAME",
        value_name = "NAME",
        default_value = "laslin0"
    )]
    #[arg(value_parser = values::device_name, help_heading = "Applications")]
    pub tun_name: String,

    /// Who may exchange IP packets with this node: names, ids, or * for everyone [default: every member
    /// of a named or private network]
    #[arg(
        long,
        env = "LASLIN_TUN_ALLOW",
        value_name = "NODE,...",
        value_delimiter = ','
    )]
    #[arg(value_parser = services::allowed_node, help_heading = "Applications")]
    pub tun_allow: Vec<String>,

    /// Serve a SOCKS5 and HTTP proxy to the services that nodes expose; a bare port is on 127.0.0.1
    #[arg(long, env = "LASLIN_PROXY", value_name = "HOST:PORT", value_parser = services::local_address)]
    #[arg(help_heading = "Applications")]
    pub proxy: Option<String>,

    /// Room for unread messages; one sender or topic may take half
    #[arg(
        long,
        env = "LASLIN_INBOX_SIZE",
        value_name = "SIZE",
        default_value = "128MiB"
    )]
    #[arg(value_parser = values::inbox_size, help_heading = "Applications")]
    pub inbox_size: usize,

    /// unix:PATH, or HOST:PORT with --api-token-file [default: api.sock in the data directory]
    #[arg(
        long,
        env = "LASLIN_API",
        value_name = "ADDR",
        help_heading = "Applications"
    )]
    pub api: Option<ApiAddress>,

    /// Let this group use the API's Unix socket, for all but what changes the node or the network
    #[arg(long, env = "LASLIN_API_GROUP", value_name = "GROUP", value_parser = values::group)]
    #[arg(help_heading = "Applications")]
    pub api_group: Option<u32>,

    /// The token that API calls over TCP must carry; `laslinctl keygen` makes one
    #[arg(
        long,
        env = "LASLIN_API_TOKEN_FILE",
        value_name = "FILE",
        help_heading = "Applications"
    )]
    pub api_token_file: Option<PathBuf>,

    /// Serve /metrics and /health over HTTP
    #[arg(long, env = "LASLIN_METRICS", value_name = "HOST:PORT", value_parser = values::host_and_port)]
    #[arg(help_heading = "Operations")]
    pub metrics: Option<String>,

    /// The form of the log on standard error
    #[arg(
        long,
        env = "LASLIN_LOG_FORMAT",
        value_name = "FORMAT",
        default_value = "text"
    )]
    #[arg(help_heading = "Operations")]
    pub log_format: LogFormat,

    /// error, warn, info, debug or trace
    #[arg(
        long,
        env = "LASLIN_LOG_LEVEL",
        value_name = "LEVEL",
        default_value = "info"
    )]
    #[arg(help_heading = "Operations")]
    pub log_level: LevelFilter,

    /// Print shell completions and exit
    #[arg(long, value_name = "SHELL", help_heading = "Operations")]
    pub completions: Option<clap_complete::Shell>,

    /// Print the man page and exit
    #[arg(long, help_heading = "Operations")]
    pub man: bool,
}

/// The value of `--log-format`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}
