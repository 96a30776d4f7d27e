//! Real messages through a testnet.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use futures::future::try_join_all;
use futures::{StreamExt, TryStreamExt, stream};
use laslin_client::{Bytes, Error, Id, Receiver, SendOptions, Status, Subscription, Wait};
use laslin_planner::demand::Demand;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use super::schedule::{Message, Schedule, UNIT};
use crate::planning::progress;
use crate::testnet::{Layout, Testnet};

const ROUND: Duration = Duration::from_secs(1);

/// Messages under way at once. More would only queue up behind the first handshakes.
const IN_FLIGHT: usize = 32;
const TIMEOUT: Duration = Duration::from_secs(30);

/// Failures after which a round gives up: each may take the whole timeout.
const MAX_FAILURES: u64 = 100;

/// The overlay has adapted once this many rounds changed no height and almost no extra link. That is
/// long enough for a planner to get its first reports and to plan several times.
const QUIET_ROUNDS: u32 = 8;

/// The share of shortcuts and bypasses that may open or close in a quiet round. It is above zero because pairs
/// near the threshold keep gaining and losing theirs.
const QUIET_CHURN: f64 = 0.02;

/// The measured rounds whose pairs are traced. Five rounds are 10,000 units of traffic.
const TRACED_ROUNDS: u32 = 5;

/// What has been sent.
#[derive(Default)]
pub struct Counts {
    pub delivered: u64,
    pub failed: u64,
    pub first_failure: Option<Error>,
}

/// Means over the measured rounds.
pub struct Measured {
    /// Hops, weighted by bytes.
    pub hops: f64,
    /// Neighbors, shortcuts and bypasses of a node.
    pub links: f64,
    pub bypasses: f64,
    /// The share of the bytes that pass through the node that forwards the most.
    pub busiest: f64,
}

/// A testnet whose inboxes are being read.
pub struct Player<'a> {
    // Declared first, so that the readers are dropped before the daemons that they read from.
    _readers: JoinSet<Result<(), Error>>,
    testnet: Testnet,
    counts: &'a mut Counts,
}

impl<'a> Player<'a> {
    pub async fn start(layout: Layout, counts: &'a mut Counts) -> Result<Self> {
        let testnet = Testnet::start(layout).await?;
        let everything = Subscription::new();
        let receivers = testnet.nodes.iter().map(|n| n.client.receive(&everything));
        let receivers = try_join_all(receivers).await?;
        Ok(Self {
            _readers: receivers.into_iter().map(read_all).collect(),
            testnet,
            counts,
        })
    }

    /// Plays `demand` until the overlay has adapted to it, and returns whether it did in time.
    pub async fn warm_up(&mut self, demand: &Demand, limit: Duration, name: &str) -> Result<bool> {
        let bar = progress::bar(format!("{name}: adapting"), limit.as_secs());
        let (started, mut schedule) = (Instant::now(), Schedule::new(demand));
        let (mut before, mut quiet) = (self.testnet.statuses().await?, 0);
        while quiet < QUIET_ROUNDS && started.elapsed() < limit && !self.has_given_up() {
            self.play(schedule.next_round()).await;
            let after = self.testnet.statuses().await?;
            quiet = if is_quiet(&before, &after) {
                quiet + 1
            } else {
                0
            };
            before = after;
            bar.set_position(started.elapsed().as_secs());
        }
        Ok(quiet == QUIET_ROUNDS)
    }

    /// Plays `rounds` of `demand`, and adds up the hops that the receipts report.
    pub async fn measure(&mut self, demand: &Demand, rounds: u32, name: &str) -> Result<Measured> {
        let bar = progress::bar(format!("{name}: measuring"), rounds.into());
        let mut schedule = Schedule::new(demand);
        let (mut units, mut hops, mut links, mut bypasses) = (0, 0, 0, 0);
        let mut pairs = BTreeMap::new();
        for round in 0..rounds {
            for (message, crossed) in self.play(schedule.next_round()).await {
                units += message.units;
                hops += message.units * crossed as usize;
                if round < TRACED_ROUNDS {
                    *pairs.entry((message.from, message.to)).or_default() += message.units;
                }
            }
            let statuses = self.testnet.statuses().await?;
            let degree = |status: &Status| status.neighbors.len() + status.shortcuts.len();
            links += statuses.iter().map(degree).sum::<usize>();
            bypasses += statuses.iter().map(|it| it.bypasses.len()).sum::<usize>();
            bar.inc(1);
        }
        let mean = |sum| sum as f64 / f64::from(rounds) / self.testnet.nodes.len() as f64;
        Ok(Measured {
            hops: hops as f64 / units as f64,
            links: mean(links + bypasses),
            bypasses: mean(bypasses),
            busiest: self.busiest_share(pairs).await?,
        })
    }

    /// Traces each pair, and weighs the nodes on its way by the units that it sent.
    async fn busiest_share(&self, pairs: BTreeMap<(usize, usize), usize>) -> Result<f64> {
        let total: usize = pairs.values().sum();
        // The heaviest go first, while they still have their shortcuts.
        let mut pairs = Vec::from_iter(pairs);
        pairs.sort_by_key(|&(_, units)| std::cmp::Reverse(units));
        let nodes = &self.testnet.nodes;
        let trace = |((from, to), units): ((usize, usize), usize)| async move {
            let trace = nodes[from].client.trace(nodes[to].id, TIMEOUT).await;
            trace.map(|trace| (trace.path, units))
        };
        let mut traces = stream::iter(pairs).map(trace).buffer_unordered(IN_FLIGHT);
        let mut forwarded = BTreeMap::<Id, usize>::new();
        while let Some((path, units)) = traces.try_next().await? {
            for &node in path.iter().take(path.len().saturating_sub(1)).skip(1) {
                *forwarded.entry(node).or_default() += units;
            }
        }
        Ok(forwarded.into_values().max().unwrap_or(0) as f64 / total as f64)
    }

    /// Each node's prediction now, in order of id.
    pub async fn predictions(&self) -> Result<Vec<u32>> {
        let statuses = self.testnet.statuses().await?;
        Ok(statuses.iter().map(|status| status.prediction).collect())
    }

    fn has_given_up(&self) -> bool {
        self.counts.failed >= MAX_FAILURES
    }

    /// Sends a round, and returns each message that was read, with the links that it crossed.
    async fn play(&mut self, round: Vec<Message>) -> Vec<(Message, u32)> {
        let end = Instant::now() + ROUND;
        let options = &SendOptions::new().wait(Wait::Read).timeout(TIMEOUT);
        let largest = round.iter().map(|message| message.units).max().unwrap_or(0);
        let filler = &Bytes::from(vec![0; largest * UNIT]);
        let nodes = &self.testnet.nodes;
        let send = |message: Message| async move {
            let (from, to) = (&nodes[message.from].client, nodes[message.to].id);
            let payload = filler.slice(..message.units * UNIT);
            Ok((message, from.send(to, payload, options).await?.hops))
        };
        let mut outcomes = stream::iter(round).map(send).buffer_unordered(IN_FLIGHT);
        let mut delivered = Vec::new();
        while !self.has_given_up()
            && let Some(outcome) = outcomes.next().await
        {
            match outcome {
                Ok(message) => delivered.push(message),
                Err(error) => {
                    self.counts.failed += 1;
                    self.counts.first_failure.get_or_insert(error);
                }
            }
        }
        self.counts.delivered += delivered.len() as u64;
        sleep_until(end).await;
        delivered
    }
}

/// Reads a node's inbox. If it fails, the sends that wait to be read fail too, and are counted.
async fn read_all(mut receiver: Receiver) -> Result<(), Error> {
    while receiver.next().await?.is_some() {
        receiver.acknowledge();
    }
    Ok(())
}

fn is_quiet(before: &[Status], after: &[Status]) -> bool {
    let peers = |status: &Status| -> Vec<Id> {
        status
            .shortcuts
            .iter()
            .chain(&status.bypasses)
            .map(|l| l.id)
            .collect()
    };
    let (mut changed, mut all) = (0, 0);
    for (before, after) in before.iter().zip(after) {
        if before.prediction != after.prediction {
            return false;
        }
        let (old, new) = (peers(before), peers(after));
        let kept = new.iter().filter(|peer| old.contains(peer)).count();
        changed += old.len() + new.len() - 2 * kept;
        all += new.len();
    }
    changed as f64 <= QUIET_CHURN * all as f64
}
