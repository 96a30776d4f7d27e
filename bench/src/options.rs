//! The command line.

use std::ffi::OsString;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, Subcommand, ValueEnum, value_parser};
use libp2p::Multiaddr;

/// Measures LASLiN beside Yggdrasil, a libp2p relay and a plain TCP relay, across three hops.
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

    /// The yggdrasil binary
    #[arg(long, env = "YGGDRASIL_BIN", value_name = "FILE")]
    pub yggdrasil: Option<PathBuf>,

    /// Its version for the report, since Debian's build does not know its own
    #[arg(long, env = "YGGDRASIL_VERSION", value_name = "TEXT")]
    pub yggdrasil_version: Option<String>,

    #[command(subcommand)]
    pub role: Option<Role>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum Contender {
    Laslin,
    Yggdrasil,
    Libp2p,
    Tcp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Measurement {
    /// Memory and CPU with no traffic, once, over 20 times the length
    Idle,
    /// 64-byte messages a second, and the forwarders' CPU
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
    /// Throughput with shortcuts on
    Shortcuts,
    /// The outage when a forwarder is killed
    Kill,
    /// The outage when a forwarder is frozen
    Freeze,
    /// The first message to a stranger, once for each of 32 pairs among 64 nodes
    Stranger,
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
    #[command(hide = true)]
    Libp2pRelay {
        listen: IpAddr,
        next: Option<Multiaddr>,
    },
    #[command(hide = true)]
    Kademlia {
        #[arg(value_parser = humantime::parse_duration)]
        idle: Duration,
        bootstrap: Option<Multiaddr>,
    },
}

impl Options {
    pub fn runs(&self, contender: Contender) -> bool {
        self.contenders.is_empty() || self.contenders.contains(&contender)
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

    /// The nodes among which a stranger is sought.
    pub fn crowd(&self) -> usize {
        if self.quick { 12 } else { 64 }
    }
}

impl Contender {
    pub const ALL: [Self; 4] = [Self::Laslin, Self::Yggdrasil, Self::Libp2p, Self::Tcp];

    pub fn name(self) -> &'static str {
        match self {
            Self::Laslin => "LASLiN",
            Self::Yggdrasil => "Yggdrasil",
            Self::Libp2p => "libp2p",
            Self::Tcp => "plain TCP",
        }
    }

    /// Whether it is a separate program. The others are part of this one, which inflates their memory.
    pub fn is_daemon(self) -> bool {
        matches!(self, Self::Laslin | Self::Yggdrasil)
    }
}

fn length(text: &str) -> Result<Duration, &'static str> {
    let allowed = Duration::from_millis(50)..=Duration::from_secs(120);
    let length = humantime::parse_duration(text).ok();
    length
        .filter(|length| allowed.contains(length))
        .ok_or("a length is from 50ms to 2m, written with its unit")
}
