//! A simulated machine.

use std::time::Duration;

use super::daemon::Daemon;
use super::lan::Lan;
use crate::host::{Event, RoleSetting, Table};
use crate::{Id, LinkId, Node, Peer, Routes, Stop, Time};

/// A host's settings, which outlive a restart.
#[derive(Clone, Debug)]
pub struct Setup {
    /// As in [`Config`](crate::Config).
    pub id: Id,
    /// As in [`Config`](crate::Config).
    pub fraction: u32,
    /// As in [`Config`](crate::Config).
    pub prediction: i64,
    /// As in [`Config`](crate::Config).
    pub max_height: u32,
    /// The hosts whose addresses it is given. They must exist by the time that it starts.
    pub bootstrap: Vec<usize>,
    /// As in [`Config`](crate::Config).
    pub shortcuts: usize,
    /// As in [`Config`](crate::Config).
    pub shortcut_threshold: u64,
}

/// What a host has done, over all its runs. Heartbeats are not simulated: there is one a second on
/// each link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Control messages sent.
    pub messages: u64,
    /// `FindNeighbors` messages received.
    pub find_neighbors_calls: u64,
    /// Dials begun.
    pub dials: u64,
    /// Timers that fired.
    pub wakeups: u64,
    /// The most links that it had at once.
    pub most_links: usize,
}

/// A host's own line. The default adds no delay.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Line {
    /// What the line adds to every round trip.
    pub round_trip: Duration,
    /// The longest that a message waits in its outgoing queue. Each wait is drawn anew.
    pub queue: Duration,
}

/// A machine, and the node that runs on it.
pub struct Host {
    pub(super) setup: Setup,
    /// The setting of the whole host that it runs. With none it runs a bare node.
    pub(super) role: Option<RoleSetting>,
    pub(super) daemon: Option<Daemon>,
    /// Counts its starts. A daemon outlives its incarnation when it steps down.
    pub(super) process: u64,
    pub(super) table: Table,
    pub(super) routes: Routes,
    pub(super) stop: Option<Stop>,
    pub(super) counts: Counts,
    pub(super) address: usize,
    /// The contacts on its disk.
    pub(super) stored: Vec<Peer>,
    /// Its open link ends.
    pub(super) ends: Vec<LinkId>,
    /// The earliest timer on the queue.
    pub(super) timer: Option<Time>,
    /// While it is frozen, what it has yet to see.
    pub(super) backlog: Option<Vec<Event>>,
    /// It is down, and dials to it hang instead of being refused.
    pub(super) powered_off: bool,
    pub(super) dialable: bool,
    pub(super) dial_delay: Duration,
    pub(super) line: Line,
    /// It is also given the name that [`Sim::set_name`](super::Sim::set_name) defines, to bootstrap
    /// from.
    pub(super) uses_name: bool,
    pub(super) side: bool,
    pub(super) lan: Option<Lan>,
    /// Its router passes on every dial to its outside address.
    pub(super) forwarded: bool,
    /// The hosts that it has punched toward, and until when its router lets their packets in.
    pub(super) holes: Vec<(usize, Time)>,
    pub(super) dials_out: bool,
    /// It reports its dial-backs as delivered, and makes none.
    pub(super) lies: bool,
}

impl Host {
    pub(super) fn new(setup: Setup, address: usize) -> Self {
        Self {
            setup,
            role: None,
            daemon: None,
            process: 0,
            table: Table::default(),
            routes: Routes::default(),
            stop: None,
            counts: Counts::default(),
            address,
            stored: Vec::new(),
            ends: Vec::new(),
            timer: None,
            backlog: None,
            powered_off: false,
            dialable: true,
            dial_delay: Duration::ZERO,
            line: Line::default(),
            uses_name: false,
            side: false,
            lan: None,
            forwarded: false,
            holes: Vec::new(),
            dials_out: true,
            lies: false,
        }
    }

    /// Its settings.
    pub fn setup(&self) -> &Setup {
        &self.setup
    }

    /// Its node, unless it is down or a leaf.
    pub fn node(&self) -> Option<&Node> {
        match self.daemon.as_ref()? {
            Daemon::Node(node) => Some(node),
            Daemon::Host(host) => host.node(),
        }
    }

    /// The whole host that it runs, unless it is down or runs a bare node.
    pub fn whole(&self) -> Option<&crate::host::Host> {
        match self.daemon.as_ref()? {
            Daemon::Node(_) => None,
            Daemon::Host(host) => Some(host),
        }
    }

    /// The private network that it is in, if any.
    pub fn lan(&self) -> Option<Lan> {
        self.lan
    }

    /// The table that its node published last.
    pub fn routes(&self) -> &Routes {
        &self.routes
    }

    /// Why its last run ended, if it ended by itself.
    pub fn stop(&self) -> Option<&Stop> {
        self.stop.as_ref()
    }

    /// What it has done so far.
    pub fn counts(&self) -> Counts {
        self.counts
    }

    /// How many links it has open, of any kind.
    pub fn links(&self) -> usize {
        self.ends.len()
    }

    pub(super) fn is_awake(&self) -> bool {
        self.daemon.is_some() && self.backlog.is_none()
    }

    pub(super) fn runs(&self, process: u64) -> bool {
        self.daemon.is_some() && self.process == process
    }
}
