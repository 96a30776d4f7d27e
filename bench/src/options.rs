//! The command line.

use std::ffi::OsString;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, Subcommand, ValueEnum, value_parser};

/// Measures LASLiN beside Yggdrasil, wireguard-go, Nebula and plain TCP, across one hop and three.
///
/// The tables go to standard output as Markdown, and progress to standard error. The exit code is 1
/// if a measurement failed or a byte went missing.
#[derive(Parser)]
#[command(name = "bench/run.sh", disable_help_subcommand = true)]
pub struct Options {
    /// Who runs, separated by commas [default: all]
    #[arg(short, long, value_delimiter = ',', value_name = "NAMES")]
    contenders: Vec<Contender>,

    /// What to measure, separated by commas [default: all]
    #[arg(short, long, value_delimiter = ',', value_name = "NAMES")]
    measure: Vec<Measurement>,

    /// Only the chains of 1 hop, or of 3 [default: both]
    #[arg(long, value_name = "N", value_parser = hops)]
    hops: Option<usize>,

    /// Runs of each measurement, up to 100 [default: 5]
    #[arg(short, long, value_name = "N", value_parser = value_parser!(u32).range(1..=100))]
    repeats: Option<u32>,

    /// The length of each run after its warm-up, from 50ms to 2m [default: 1500ms]
    #[arg(short, long, value_name = "DURATION", value_parser = length)]
    length: Option<Duration>,

    /// One short run of everything, which checks the bytes but gives no figures worth quoting
    #[arg(long)]
    pub quick: bool,

    /// Print the id of every process as its chain starts, for attaching a profiler
    #[arg(long)]
    pub pids: bool,

    /// Stay on loopback even as root
    #[arg(long)]
    pub loopback: bool,

    /// Where laslind and laslinctl are [default: beside this program]
    #[arg(long, env = "LASLIN_BIN_DIR", value_name = "DIR")]
    pub bin_dir: Option<PathBuf>,

    /// A directory with yggdrasil, wireguard-go, wg, nebula and nebula-cert, and their `versions`
    #[arg(long, env = "PEERS_DIR", value_name = "DIR")]
    pub peers: Option<PathBuf>,

    #[command(subcommand)]
    pub role: Option<Role>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum Contender {
    /// LASLiN through --forward, and through the API for messages
    Laslin,
    /// LASLiN through --tun
    Device,
    /// LASLiN through the library
    Library,
    Yggdrasil,
    Wireguard,
    Nebula,
    Tcp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Measurement {
    /// Memory and CPU with no traffic, once, over 20 times the length
    Idle,
    /// 64-byte messages a second
    Messages,
    /// Throughput of one connection, and the forwarders' CPU
    Bulk,
    /// The round trip of 64 bytes
    RoundTrip,
    /// The same beside a bulk flow
    Loaded,
    /// Throughput with a round trip of 50 ms
    Delay,
    /// Throughput with 1% loss
    Loss,
    /// Throughput over a QUIC link, which is what a punch makes
    Punched,
    /// CPU and memory with 1 flow and 100, and with 10 links and 200
    Scale,
    /// The outage when a forwarder is killed
    Kill,
    /// The outage when a forwarder is frozen
    Freeze,
}

/// What the benchmark starts copies of itself for.
#[derive(Subcommand)]
pub enum Role {
    #[command(hide = true)]
    Tether {
        parent: i32,
        #[arg(last = true, required = true)]
        command: Vec<OsString>,
    },
    #[command(hide = true)]
    TcpRelay { listen: IpAddr, next: SocketAddr },
}

impl Options {
    pub fn runs(&self, contender: Contender) -> bool {
        self.contenders.is_empty() || self.contenders.contains(&contender)
    }

    /// Whether chains of that many hops take part.
    pub fn spans(&self, hops: usize) -> bool {
        self.hops.is_none_or(|only| only == hops)
    }

    pub fn measures(&self, measurement: Measurement) -> bool {
        self.measure.is_empty() || self.measure.contains(&measurement)
    }

    pub fn repeats(&self) -> u32 {
        self.repeats.unwrap_or(if self.quick { 1 } else { 5 })
    }

    pub fn length(&self) -> Duration {
        let millis = if self.quick { 100 } else { 1500 };
        self.length.unwrap_or(Duration::from_millis(millis))
    }
}

impl Contender {
    pub fn name(self) -> &'static str {
        match self {
            Self::Laslin => "LASLiN, forward",
            Self::Device => "LASLiN, device",
            Self::Library => "LASLiN, library",
            Self::Yggdrasil => "Yggdrasil",
            Self::Wireguard => "wireguard-go",
            Self::Nebula => "Nebula",
            Self::Tcp => "plain TCP",
        }
    }
}

fn length(text: &str) -> Result<Duration, &'static str> {
    let allowed = Duration::from_millis(50)..=Duration::from_secs(120);
    let length = humantime::parse_duration(text).ok();
    length
        .filter(|length| allowed.contains(length))
        .ok_or("a length is from 50ms to 2m, written with its unit")
}

fn hops(text: &str) -> Result<usize, &'static str> {
    let hops = text.parse().ok().filter(|hops| [1, 3].contains(hops));
    hops.ok_or("a chain has 1 hop or 3")
}
