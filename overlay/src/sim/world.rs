//! The state of a simulation.

use std::time::Duration;

use rand::{RngExt, SeedableRng};

use super::host::Host;
use super::lan::Router;
use super::queue::{Task, TaskQueue};
use super::regions::Region;
use super::wire::Wire;
use crate::pacing::Random;
use crate::{Address, Id, Note, Time};

/// A steady stream of data, reported to its source, and to a whole host that it reaches, once a second.
#[derive(Clone, Copy, Debug)]
pub struct Stream {
    /// The sending host.
    pub from: usize,
    /// The destination.
    pub to: Id,
    /// Bytes a second.
    pub rate: u64,
}

/// Hosts, the links between them, and a clock. A host is named by its index, from 0.
pub struct Sim {
    pub(super) now: Time,
    /// The time that every node's clock is held at.
    pub(super) held: Option<Time>,
    pub(super) random: Random,
    pub(super) queue: TaskQueue,
    pub(super) hosts: Vec<Host>,
    pub(super) wires: Vec<Wire>,
    pub(super) routers: Vec<Router>,
    /// The host that each address was given to.
    pub(super) addresses: Vec<usize>,
    /// The hosts that the shared bootstrap name stands for.
    pub(super) named: Vec<usize>,
    pub(super) streams: Vec<Stream>,
    pub(super) ticking: bool,
    /// The task in hand descends from a traced start.
    pub(super) tracing: bool,
    pub(super) traced_messages: u64,
    /// Every note so far, with its time and host. Clear it at will.
    pub notes: Vec<(Time, usize, Note)>,
    /// The same for the notes that only a whole host makes.
    pub host_notes: Vec<(Time, usize, crate::host::Note)>,
    /// Whether a link that fell silent comes back, with no dial, once its ends can hear each other.
    pub resumes_links: bool,
    /// Prints every event and action to standard error.
    pub verbose: bool,
}

impl Sim {
    /// A world with no hosts.
    pub fn new(seed: u64) -> Self {
        Self {
            now: Time::ZERO,
            held: None,
            random: Random::seed_from_u64(seed),
            queue: TaskQueue::default(),
            hosts: Vec::new(),
            wires: Vec::new(),
            routers: Vec::new(),
            addresses: Vec::new(),
            named: Vec::new(),
            resumes_links: false,
            streams: Vec::new(),
            ticking: false,
            tracing: false,
            traced_messages: 0,
            notes: Vec::new(),
            host_notes: Vec::new(),
            verbose: false,
        }
    }

    pub(super) fn schedule(&mut self, delay: Duration, task: Task) {
        self.queue.push(self.now + delay, task, self.tracing);
    }

    pub(super) fn between(&mut self, low_millis: u64, high_millis: u64) -> Duration {
        Duration::from_micros(
            self.random
                .random_range(low_millis * 1000..high_millis * 1000),
        )
    }
}

pub(super) fn address(number: usize) -> Address {
    Address::new(&number.to_string())
}

/// The address that stands for several hosts.
pub(super) const NAME: &str = "name";

impl Sim {
    /// Puts a host in a region. Hosts that have none are no distance from any other.
    pub fn set_region(&mut self, host: usize, region: Region) {
        self.hosts[host].region = Some(region);
    }

    /// What distance adds to the round trip between two hosts.
    pub fn distance(&self, a: usize, b: usize) -> Duration {
        let regions = self.hosts[a].region.zip(self.hosts[b].region);
        regions.map_or(Duration::ZERO, |(a, b)| a.round_trip(b))
    }
}
