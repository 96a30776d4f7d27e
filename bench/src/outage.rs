//! How long messages stop when a forwarder fails under them.

use std::cell::Cell;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use laslin_client::{Client, SendOptions, Subscription};
use nix::sys::signal::Signal;
use tokio::time::{interval, timeout};

use crate::chain::daemon::Daemon;
use crate::chain::laslin::Laslin;
use crate::load::{pattern, runtime};
use crate::process::TIMEOUT;

/// The gap between messages, and so the least outage that shows.
const PACE: Duration = Duration::from_millis(5);
/// Messages before the failure.
const BEFORE: u64 = 100;
/// Messages sent after the failure that must arrive before the sender stops.
const AFTER: u64 = 50;

/// Sends `signal` to the daemon with the given index in the middle of a paced stream. Returns the
/// longest time in which no message arrived, having checked that each came once and in order.
pub fn measure(chain: &Laslin, victim: usize, signal: Signal) -> Result<Duration> {
    let (source, victim, sink) = (&chain.daemons[0], &chain.daemons[victim], &chain.daemons[3]);
    let recovered = Cell::new(false);
    let send = async {
        let client = Client::connect(&source.endpoint()).await?;
        let mut sender = client.sender(sink.id, &SendOptions::new().timeout(TIMEOUT))?;
        let (mut pace, mut sent) = (interval(PACE), 0);
        while !recovered.get() {
            pace.tick().await;
            if sent == BEFORE {
                sender.flush().await?;
                victim.process.signal(signal)?;
            }
            sender.send(pattern::message(sent)).await?;
            sent += 1;
        }
        sender.send("").await?;
        sender.finish().await?;
        anyhow::Ok(sent)
    };
    let both = async {
        timeout(TIMEOUT, async {
            tokio::try_join!(send, watch(sink, &recovered))
        })
        .await
    };
    let outcome = runtime()?
        .block_on(both)
        .context("messages never resumed")?;
    let (sent, (arrived, outage)) = outcome?;
    ensure!(sent == arrived, "{sent} sent, but {arrived} arrived");
    let path = chain.trace()?;
    ensure!(!path.contains(&victim.id), "the path is still {path:?}");
    Ok(outage)
}

/// Returns how many messages came before the empty one, and the longest gap after the failure.
async fn watch(sink: &Daemon, recovered: &Cell<bool>) -> Result<(u64, Duration)> {
    let client = Client::connect(&sink.endpoint()).await?;
    let mut receiver = client.receive(&Subscription::new()).await?;
    let (mut arrived, mut last, mut outage) = (0, Instant::now(), Duration::ZERO);
    loop {
        let message = receiver.next().await?.context("the subscription ended")?;
        receiver.acknowledge();
        if message.payload().is_empty() {
            return Ok((arrived, outage));
        }
        pattern::check_message(arrived, message.payload())?;
        if arrived >= BEFORE {
            outage = outage.max(last.elapsed());
        }
        last = Instant::now();
        arrived += 1;
        recovered.set(arrived >= BEFORE + AFTER);
    }
}
