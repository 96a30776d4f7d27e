//! Drives the overlay's state machine: feeds it what happens on links, and does what it asks.

use std::sync::Arc;
use std::time::Duration;

use laslin_overlay::host::{Action, Event, Host, Note};
use laslin_overlay::{LinkId, Stop};
use tokio::sync::{mpsc, watch};

use super::connect::{Connector, Handshakes};
use super::mapping;
use super::snapshot::Snapshot;
use crate::underlay::transport::{Approach, Connection};
use crate::wire::link::Frame;

/// Events that wait for the state machine. A link's reader waits when there are more.
pub const EVENT_QUEUE: usize = 256;

/// The state machine and its way to the network.
pub struct Membership {
    host: Host,
    snapshot: watch::Sender<Snapshot>,
    connector: Arc<Connector>,
}

impl Membership {
    /// Wires `host` to the network.
    pub fn new(host: Host, snapshot: watch::Sender<Snapshot>, connector: Arc<Connector>) -> Self {
        Self {
            host,
            snapshot,
            connector,
        }
    }

    /// Runs until the node has left, or is refused.
    pub async fn run(
        self,
        events: mpsc::Receiver<Event>,
        slow: mpsc::Receiver<LinkId>,
        inbound: mpsc::Receiver<Connection>,
    ) -> Stop {
        let connector = self.connector.clone();
        tokio::select! {
            never = mapping::keep(&connector, self.snapshot.subscribe()) => match never {},
            stop = self.drive(events, slow, inbound) => stop,
        }
    }

    async fn drive(
        mut self,
        mut events: mpsc::Receiver<Event>,
        mut slow: mpsc::Receiver<LinkId>,
        mut inbound: mpsc::Receiver<Connection>,
    ) -> Stop {
        let router = self.connector.links.router.clone();
        let mut sighting = self.connector.outside.sighting.subscribe();
        let mut handshakes = Handshakes::default();
        let mut observed_as = self.host.role();
        loop {
            if let Some(stop) = self.act() {
                return stop;
            }
            let deadline = self.host.deadline();
            let wait = deadline.map_or(Duration::MAX, |due| due.saturating_sub(router.now()));
            let event = tokio::select! {
                Some(event) = events.recv() => event,
                Some(link) = slow.recv() => {
                    self.read_round_trip(link);
                    continue;
                }
                () = tokio::time::sleep(wait) => Event::Timer,
                Ok(()) = sighting.changed() => {
                    sighting.mark_changed();
                    Event::Timer
                }
                Some(connection) = inbound.recv() => {
                    self.connector.accept(connection, self.host.hello(), &mut handshakes);
                    continue;
                }
            };
            // This comes first, because a new link's first message may name the outside address.
            if sighting.borrow_and_update().has_changed() || observed_as != self.host.role() {
                observed_as = self.host.role();
                if let Some(observed) = self.connector.outside.observed(observed_as) {
                    self.host.handle(router.now(), Event::Observed(observed));
                }
            }
            let new = match event {
                Event::LinkUp { link, .. } => Some(link),
                _ => None,
            };
            self.host.handle(router.now(), event);
            if let Some(link) = new {
                self.read_round_trip(link);
            }
        }
    }

    /// Carries out every action, and publishes the state that they leave.
    fn act(&mut self) -> Option<Stop> {
        let (connector, router) = (&self.connector, &self.connector.links.router);
        let (mut stop, mut leaves_changed) = (None, false);
        let mut closing = Vec::new();
        while let Some(action) = self.host.poll_action() {
            match action {
                Action::Dial { dial, addresses } => {
                    connector.dial(dial, &addresses, Approach::InTurn, self.host.hello());
                }
                Action::Punch { dial, addresses } => {
                    connector.dial(dial, &addresses, Approach::AtOnce, self.host.hello());
                }
                Action::DialBack {
                    dial,
                    to,
                    addresses,
                    nonce,
                } => connector.dial_back(dial, to, &addresses, nonce),
                Action::Send { link, message } => {
                    if let Some(link) = router.link(link) {
                        link.outbox.send(Frame::Control(message));
                    }
                }
                Action::Close { link } => closing.extend(router.link(link)),
                Action::Routes(table) => {
                    leaves_changed = true;
                    router.set_table(table);
                }
                Action::Note(note) => {
                    leaves_changed |= matches!(note, Note::LeafAttached(_) | Note::LeafDetached(_));
                    if let Note::PunchFailed(_) = note {
                        connector.outside.doubt.notify_one();
                    }
                    connector.links.journal.note(note);
                }
                Action::Stop(reason) => stop = Some(reason),
                _ => {}
            }
        }
        // A node that stops closes its links itself, after its sessions have said goodbye over them.
        if stop.is_none() {
            closing.iter().for_each(|link| link.outbox.close());
        }
        self.snapshot
            .send_if_modified(|snapshot| snapshot.update(&self.host, leaves_changed));
        stop
    }

    fn read_round_trip(&mut self, id: LinkId) {
        let router = &self.connector.links.router;
        if let Some(link) = router.link(id) {
            self.host
                .set_round_trip(router.now(), id, link.slow_round_trip());
        }
    }
}
