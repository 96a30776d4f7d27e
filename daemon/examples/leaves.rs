//! Measures what idle leaves cost the member that holds them.
//!
//! ```text
//! cargo build --release
//! cargo run --example leaves -- target/release/laslind
//! ```

#[path = "../tests/e2e/harness/mod.rs"]
pub mod harness;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::Parser;
use futures::future::join_all;
use laslin_node::{Endpoint, Node};
use laslin_overlay::limits::MAX_LEAVES;
use rustix::process::{Resource, getrlimit, setrlimit};

use harness::{Daemon, Net, expect, tcp, until, within};

/// Hangs leaves from one daemon on 127.0.0.1. They run in this process.
#[derive(Parser)]
struct Options {
    /// The daemon to measure
    laslind: PathBuf,
    /// The length of the measurement
    #[arg(long, default_value_t = 30, value_parser = clap::value_parser!(u64).range(1..=600))]
    seconds: u64,
}

fn laslind() -> PathBuf {
    Options::parse().laslind
}

/// A node that advertises a `closed` port, so that it goes on asking to be dialed back in vain.
async fn leaf(member: &Daemon, closed: &Endpoint) -> Node {
    let builder = Node::builder()
        .listen([tcp(0).parse().unwrap()])
        .advertise([closed.clone()])
        .bootstrap([member.address.parse().unwrap()]);
    builder.start().await.unwrap()
}

fn processor_seconds(member: &Daemon) -> f64 {
    let stat = std::fs::read_to_string(format!("/proc/{}/stat", member.pid())).unwrap();
    let fields = stat.rsplit_once(") ").unwrap().1.split(' ');
    let ticks = fields.skip(11).take(2).map(|it| it.parse::<f64>().unwrap());
    ticks.sum::<f64>() / rustix::param::clock_ticks_per_second() as f64
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let mut files = getrlimit(Resource::Nofile);
    files.current = files.maximum;
    setrlimit(Resource::Nofile, files).unwrap();

    let net = Net::small();
    let member = net.derived().start().await;
    let closed = tcp(net.port()).parse().unwrap();
    let mut leaves = Vec::new();
    while leaves.len() < MAX_LEAVES {
        let wave = join_all((0..64).map(|_| leaf(&member, &closed))).await;
        within("a wave to attach", join_all(wave.iter().map(Node::joined))).await;
        leaves.extend(wave);
    }

    let (began, before) = (Instant::now(), processor_seconds(&member));
    tokio::time::sleep(Duration::from_secs(Options::parse().seconds)).await;
    let share = (processor_seconds(&member) - before) / began.elapsed().as_secs_f64();
    println!(
        "{} leaves: {} MB at the peak, {:.1}% of a core",
        member.metric("laslin_leaves").await,
        member.peak_resident() / 1_000_000,
        100.0 * share
    );

    let extra = leaf(&member, &closed).await;
    let told = until("the next leaf to be told", async || {
        let problem = extra.status().problem.unwrap_or_default();
        expect(problem.contains("leaves"), problem)
    });
    println!("the next leaf: {}", told.await);
}
