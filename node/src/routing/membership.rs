//! Drives the overlay's state machine: feeds it what happens on links, and does what it asks.

use std::sync::Arc;
use std::time::Duration;

use laslin_overlay::{Action, Event, LinkId, Node, Stop};
use tokio::sync::{mpsc, watch};

use super::connect::{Connector, Handshakes};
use super::snapshot::Snapshot;
use crate::underlay::transport::Connection;
use crate::wire::link::{Frame, Hello};

/// Events that wait for the state machine. A link's reader waits when there are more.
pub const EVENT_QUEUE: usize = 256;

/// The state machine and its way to the network.
pub struct Membership {
    node: Node,
    snapshot: watch::Sender<Snapshot>,
    connector: Arc<Connector>,
}

impl Membership {
    /// Wires `node` to the network.
    pub fn new(node: Node, snapshot: watch::Sender<Snapshot>, connector: Connector) -> Self {
        Self {
            node,
            snapshot,
            connector: Arc::new(connector),
        }
    }

    /// Runs until the node has left, or is refused.
    pub async fn run(
        mut self,
        mut events: mpsc::Receiver<Event>,
        mut slow: mpsc::Receiver<LinkId>,
        mut inbound: mpsc::Receiver<Connection>,
    ) -> Stop {
        let router = self.connector.links.router.clone();
        let mut handshakes = Handshakes::default();
        loop {
            let stop = self.act();
            let now = Snapshot::of(&self.node);
            self.snapshot
                .send_if_modified(|snapshot| std::mem::replace(snapshot, now) != *snapshot);
            if let Some(stop) = stop {
                return stop;
            }
            let wait = self
                .node
                .deadline()
                .map_or(Duration::MAX, |due| due.saturating_sub(router.now()));
            let event = tokio::select! {
                Some(event) = events.recv() => event,
                Some(link) = slow.recv() => {
                    self.read_round_trip(link);
                    continue;
                }
                () = tokio::time::sleep(wait) => Event::Timer,
                Some(connection) = inbound.recv() => {
                    let hello = self.hello();
                    self.connector.accept(connection, hello, &mut handshakes);
                    continue;
                }
            };
            let new = match event {
                Event::LinkUp { link, .. } => Some(link),
                _ => None,
            };
            self.node.handle(router.now(), event);
            if let Some(link) = new {
                self.read_round_trip(link);
            }
        }
    }

    fn act(&mut self) -> Option<Stop> {
        while let Some(action) = self.node.poll_action() {
            let router = &self.connector.links.router;
            match action {
                Action::Dial { dial, addresses } => {
                    let hello = self.hello();
                    self.connector.dial(dial, &addresses, hello);
                }
                Action::Send { link, message } => {
                    if let Some(link) = router.link(link) {
                        link.outbox.send(Frame::Control(message));
                    }
                }
                Action::Close { link } => {
                    if let Some(link) = router.link(link) {
                        link.outbox.close();
                    }
                }
                Action::Routes(routes) => router.set_routes(routes),
                Action::Note(note) => self.connector.links.journal.note(note),
                Action::Stop(stop) => return Some(stop),
            }
        }
        None
    }

    fn hello(&mut self) -> Hello {
        Hello::new(self.node.me().clone(), self.node.contact_sample())
    }

    fn read_round_trip(&mut self, id: LinkId) {
        let router = &self.connector.links.router;
        if let Some(link) = router.link(id) {
            self.node
                .set_round_trip(router.now(), id, link.slow_round_trip());
        }
    }
}
