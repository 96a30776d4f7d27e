//! The first message to a node that the sender has never spoken to, in a crowd on one host.
//!
//! Each node of the first half sends once, to a node of the second half, until its message is
//! acknowledged.

pub mod kademlia_node;

use std::net::Ipv4Addr;
use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use laslin_client::{SendOptions, Subscription};
use tokio::time::timeout;

use crate::chain::daemon::Daemon;
use crate::load::pattern;
use crate::network::Host;
use crate::process::{Process, TIMEOUT, wait_until};
use crate::report::Metric;

/// Lets the leftovers of one message finish before the next is timed.
const GAP: Duration = Duration::from_millis(50);

pub fn laslin(host: &Host, bin_dir: &Path, crowd: usize) -> Result<Vec<(Metric, f64)>> {
    let mut daemons: Vec<Daemon> = Vec::new();
    for number in 1..=crowd {
        let flags = daemons
            .first()
            .map(|first| format!("--bootstrap={}", first.address));
        let (name, ip) = (format!("laslind {number}"), Ipv4Addr::LOCALHOST.into());
        daemons.push(Daemon::start(
            name,
            host,
            ip,
            bin_dir,
            Vec::from_iter(flags),
        )?);
    }
    for daemon in &daemons {
        wait_until("the links made for joining to close", || {
            let status = daemon.status()?;
            let kept = status.neighbors.len() + status.bypasses.len();
            Ok((status.links as usize == kept).then_some(()))
        })?;
    }
    let links = || -> Result<f64> {
        let links = daemons.iter().map(|daemon| Ok(daemon.status()?.links));
        Ok(f64::from(links.sum::<Result<u32>>()?) / crowd as f64)
    };
    let mut samples = vec![(Metric::RestingConnections, links()?)];
    let (sources, targets) = daemons.split_at(crowd / 2);
    for (index, source) in sources.iter().enumerate() {
        let status = source.status()?;
        let neighbors = [status.neighbors, status.bypasses].concat();
        let mut candidates = targets.iter().cycle().skip(index).take(targets.len());
        let is_stranger = |target: &&Daemon| neighbors.iter().all(|link| link.id != target.id);
        if let Some(target) = candidates.find(is_stranger) {
            sleep(GAP);
            let time = first_message(source, target, index as u64)?;
            samples.push((Metric::Stranger, time.as_secs_f64()));
        }
    }
    samples.push((Metric::BusyConnections, links()?));
    Ok(samples)
}

fn first_message(source: &Daemon, target: &Daemon, number: u64) -> Result<Duration> {
    let options = SendOptions::new().timeout(TIMEOUT);
    let start = Instant::now();
    let send = source
        .client
        .send(target.id, pattern::message(number), &options);
    source.runtime.block_on(send)?;
    let time = start.elapsed();
    target.runtime.block_on(async {
        let mut receiver = target.client.receive(&Subscription::new().limit(1)).await?;
        let message = timeout(TIMEOUT, receiver.next()).await??;
        pattern::check_message(number, message.context("no message")?.payload())?;
        receiver.acknowledge();
        receiver.close().await?;
        Ok(time)
    })
}

/// `idle` is how long an unused connection stays open.
pub fn kademlia(host: &Host, crowd: usize, idle: Duration) -> Result<Vec<(Metric, f64)>> {
    let (mut nodes, mut addresses) = (Vec::new(), Vec::<String>::new());
    for number in 1..=crowd {
        let mut args = vec![
            "kademlia".into(),
            humantime::format_duration(idle).to_string(),
        ];
        args.extend(addresses.first().cloned());
        let mut node = Process::role(format!("kademlia {number}"), host, &args)?;
        addresses.push(node.expect("joined as ")?);
        nodes.push(node);
    }
    let mut samples = Vec::new();
    let pairs = || (0..crowd / 2).map(|source| (source, source + crowd / 2));
    for (command, metric) in [("dial", Metric::Dial), ("find", Metric::Stranger)] {
        let resting = wait_until("idle connections to close", || {
            sleep(10 * GAP);
            Ok(Some(connections(&mut nodes)?).filter(|mean| *mean == 0.0))
        })?;
        samples.push((Metric::RestingConnections, resting));
        for (source, target) in pairs() {
            sleep(GAP);
            let answer = ask(
                &mut nodes[source],
                &format!("{command} {}", addresses[target]),
            )?;
            // An earlier lookup may have introduced the two.
            if answer != "connected" {
                samples.push((metric, answer.parse()?));
            }
        }
        let timed = samples.iter().any(|(timed, _)| *timed == metric);
        ensure!(timed, "no two nodes were strangers");
    }
    samples.push((Metric::BusyConnections, connections(&mut nodes)?));
    Ok(samples)
}

fn connections(nodes: &mut [Process]) -> Result<f64> {
    // All are told first, so that the counts are of one moment.
    for node in nodes.iter_mut() {
        node.tell("count")?;
    }
    let crowd = nodes.len() as f64;
    let counts = nodes
        .iter_mut()
        .map(|node| Ok(node.expect("answer ")?.parse::<f64>()?));
    Ok(counts.sum::<Result<f64>>()? / crowd)
}

fn ask(node: &mut Process, command: &str) -> Result<String> {
    node.tell(command)?;
    node.expect("answer ")
}
