//! Starting hosts, and letting time pass.

use std::time::Duration;

use rand::RngExt;

use super::daemon::Daemon;
use super::failure::Failure;
use super::host::{Host, Setup};
use super::queue::Task;
use super::world::{NAME, Sim, Stream, address};
use crate::host::{self, Event, Table};
use crate::limits::DEFAULT_SHORTCUT_THRESHOLD;
use crate::{Address, Config, Id, Node, Routes, Time};

impl Sim {
    /// An exact overlay of `nodes` with equal predictions, at rest. Host 0 is its bootstrap peer.
    pub fn converged(seed: u64, nodes: usize) -> Result<Self, Failure> {
        let mut sim = Self::new(seed);
        for _ in 0..nodes {
            let setup = sim.setup();
            sim.spawn(setup);
            sim.run(Duration::from_millis(25));
        }
        sim.converge(Duration::from_secs(60))?;
        sim.run(Duration::from_secs(6));
        Ok(sim)
    }

    /// The simulated time.
    pub fn now(&self) -> Time {
        self.now
    }

    /// A number below `bound`, from the seed.
    pub fn draw(&mut self, bound: usize) -> usize {
        self.random.random_range(0..bound)
    }

    /// Every host, running or not.
    pub fn hosts(&self) -> &[Host] {
        &self.hosts
    }

    /// The node of a host.
    ///
    /// # Panics
    /// If the host is not running, or is a leaf.
    pub fn node(&self, host: usize) -> &Node {
        self.hosts[host].node().expect("the host is running")
    }

    /// The whole host that a machine runs.
    ///
    /// # Panics
    /// If it is not running, or runs a bare node.
    pub fn host(&self, host: usize) -> &host::Host {
        self.hosts[host].whole().expect("a whole host is running")
    }

    /// A random id and fraction, prediction 1, and host 0 as the bootstrap peer of all but itself.
    pub fn setup(&mut self) -> Setup {
        Setup {
            id: Id::assigned(self.random.random()),
            fraction: self.random.random(),
            prediction: 1,
            max_height: 7,
            bootstrap: if self.hosts.is_empty() {
                vec![]
            } else {
                vec![0]
            },
            shortcuts: 4,
            shortcut_threshold: DEFAULT_SHORTCUT_THRESHOLD,
        }
    }

    /// Adds a host that is not running yet.
    pub fn add(&mut self, setup: Setup) -> usize {
        let host = self.hosts.len();
        self.hosts.push(Host::new(setup, self.addresses.len()));
        self.addresses.push(host);
        host
    }

    /// Adds a host and starts it.
    pub fn spawn(&mut self, setup: Setup) -> usize {
        let host = self.add(setup);
        self.start(host);
        host
    }

    /// Starts a new run on a host, with the contacts that the last one stored. Does nothing to a host
    /// that is running.
    pub fn start(&mut self, host: usize) {
        let entry = &self.hosts[host];
        if entry.daemon.is_some() {
            return;
        }
        let bootstrap = entry.setup.bootstrap.iter();
        let config = Config {
            id: entry.setup.id,
            fraction: entry.setup.fraction,
            prediction: entry.setup.prediction,
            max_height: entry.setup.max_height,
            run: self.random.random(),
            addresses: [address(entry.address)].into(),
            bootstrap: bootstrap
                .map(|&peer| address(self.hosts[peer].address))
                .chain(entry.uses_name.then(|| Address::new(NAME)))
                .collect(),
            contacts: entry.stored.clone(),
            shortcuts: entry.setup.shortcuts,
            shortcut_threshold: entry.setup.shortcut_threshold,
            seed: self.random.random(),
        };
        let entry = &mut self.hosts[host];
        let now = self.held.unwrap_or(self.now);
        entry.daemon = Some(match entry.role {
            None => Daemon::Node(Box::new(Node::new(config, now))),
            Some(role) => {
                let config = host::Config {
                    role,
                    ..host::Config::new(config)
                };
                Daemon::Host(Box::new(host::Host::new(config, now)))
            }
        });
        entry.process += 1;
        entry.table = Table::default();
        entry.routes = Routes::default();
        entry.stop = None;
        entry.powered_off = false;
        self.drain(host);
    }

    /// Makes one name stand for these hosts, and gives it to each as a bootstrap address from its next
    /// start. A dial to it reaches any other of them that is running, or else the dialer itself.
    pub fn set_name(&mut self, hosts: &[usize]) {
        self.named = hosts.to_vec();
        for &host in hosts {
            self.hosts[host].uses_name = true;
        }
    }

    /// Gives a running host a new prediction.
    pub fn predict(&mut self, host: usize, prediction: i64) {
        self.hosts[host].setup.prediction = prediction;
        self.deliver(host, Event::Predict(prediction));
    }

    /// Asks a running host to leave.
    pub fn leave(&mut self, host: usize) {
        self.deliver(host, Event::Leave);
    }

    /// Replaces all the streams.
    pub fn set_streams(&mut self, mut streams: Vec<Stream>) {
        streams.sort_by_key(|stream| stream.from);
        self.streams = streams;
        if !std::mem::replace(&mut self.ticking, true) {
            self.schedule(Duration::from_secs(1), Task::Tick);
        }
    }

    /// Lets time pass.
    pub fn run(&mut self, duration: Duration) {
        let until = self.now + duration;
        while let Some((at, task, traced)) = self.queue.pop_until(until) {
            self.now = at;
            self.tracing = traced;
            self.perform(task);
        }
        self.tracing = false;
        self.now = until;
    }

    /// Lets time pass until a check succeeds, and returns how long that took, to 10 ms.
    pub fn run_until(
        &mut self,
        limit: Duration,
        mut check: impl FnMut(&Self) -> Result<(), Failure>,
    ) -> Result<Duration, Failure> {
        let start = self.now;
        loop {
            match check(self) {
                Ok(()) => return Ok(self.now - start),
                Err(failure) if self.now - start >= limit => return Err(failure),
                Err(_) => self.run(Duration::from_millis(10)),
            }
        }
    }

    /// Lets time pass until the overlay is exact.
    pub fn converge(&mut self, limit: Duration) -> Result<Duration, Failure> {
        self.run_until(limit, Self::check_exact)
    }

    /// Plays a scenario while the nodes' clocks stand still, so that only messages can bring progress.
    pub fn without_timers<T>(&mut self, scenario: impl FnOnce(&mut Self) -> T) -> T {
        self.held = Some(self.now);
        let outcome = scenario(self);
        self.held = None;
        for host in 0..self.hosts.len() {
            self.deliver(host, Event::Timer);
        }
        outcome
    }

    pub(super) fn tick(&mut self) {
        let streams = std::mem::take(&mut self.streams);
        for group in streams.chunk_by(|a, b| a.from == b.from) {
            let report = group.iter().map(|stream| (stream.to, stream.rate));
            self.deliver(group[0].from, Event::Traffic(report.collect()));
        }
        self.ticking = false;
        if !streams.is_empty() {
            self.set_streams(streams);
        }
    }
}
