//! Greedy forwarding. It runs on the task of whoever has the packet, and never waits.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use laslin_overlay::host::{Hop, Table};
use laslin_overlay::{Id, LinkId, Time};
use parking_lot::{Mutex, RwLock};
use tokio::sync::{oneshot, watch};

use super::snapshot::Snapshot;
use super::throttle::Throttle;
use crate::identity::last_with_address;
use crate::limits;
use crate::metrics::{Dropped, Metrics};
use crate::underlay::link::Link;
use crate::wire::link::{Notice, Packet};

/// The wait before an unanswered question is first sent again.
const FIRST_REPEAT: Duration = Duration::from_millis(500);

/// The callbacks by which the router hands this node's sessions what is theirs.
pub struct Delivery {
    /// Takes a session packet, or says why it was dropped.
    pub packet: Box<dyn Fn(Packet) -> Result<(), Dropped> + Send + Sync>,
    /// Hears that a packet for this id met a settled dead end.
    pub no_such_node: Box<dyn Fn(Id) + Send + Sync>,
}

/// The routing table, and what becomes of packets that go no further.
pub struct Router {
    /// This node.
    pub id: Id,
    started: Instant,
    table: RwLock<Table>,
    links: RwLock<BTreeMap<LinkId, Arc<Link>>>,
    sessions: Delivery,
    snapshot: watch::Receiver<Snapshot>,
    questions: Mutex<HashMap<u64, oneshot::Sender<Notice>>>,
    answers: Mutex<Throttle>,
    metrics: Arc<Metrics>,
}

impl Router {
    /// A router with no links, which hands session packets for `id` to `sessions`.
    pub fn new(
        id: Id,
        sessions: Delivery,
        snapshot: watch::Receiver<Snapshot>,
        metrics: Arc<Metrics>,
    ) -> Self {
        Self {
            id,
            started: Instant::now(),
            table: RwLock::default(),
            links: RwLock::default(),
            sessions,
            snapshot,
            questions: Mutex::default(),
            answers: Mutex::new(Throttle::new(
                limits::ANSWERS_PER_SECOND,
                Duration::from_secs(1),
            )),
            metrics,
        }
    }

    /// The clock that a [`Table`] is judged by.
    pub fn now(&self) -> Time {
        self.started.elapsed()
    }

    /// Replaces the table.
    pub fn set_table(&self, table: Table) {
        *self.table.write() = table;
    }

    /// Makes a link available to the table.
    pub fn add_link(&self, id: LinkId, link: Arc<Link>) {
        self.links.write().insert(id, link);
    }

    /// Forgets a link that has ended.
    pub fn remove_link(&self, id: LinkId) {
        self.links.write().remove(&id);
    }

    /// An open link.
    pub fn link(&self, id: LinkId) -> Option<Arc<Link>> {
        self.links.read().get(&id).cloned()
    }

    /// Every open link.
    pub fn links(&self) -> Vec<Arc<Link>> {
        self.links.read().values().cloned().collect()
    }

    /// Starts a packet of this node's own on its way.
    pub fn send(&self, packet: Packet) {
        let hop = self.table.read().first_hop(packet.destination);
        self.take(hop, packet);
    }

    /// Takes a packet from a link one step further.
    pub fn route(&self, packet: Packet) {
        let hop = self.table.read().next_hop(packet.destination, packet.via);
        self.take(hop, packet);
    }

    fn take(&self, hop: Hop, mut packet: Packet) {
        if packet.is_trace() {
            let Ok(Some(Notice::Trace { number, mut path })) = Notice::decode(&packet) else {
                return self.metrics.dropped(Dropped::Malformed, 1);
            };
            path.push(self.id);
            packet.payload = Notice::Trace { number, path }
                .packet(self.id, self.id)
                .payload;
        }
        if packet.destination == self.id {
            return self.arrive(packet);
        }
        if packet.hops >= limits::MAX_HOPS {
            return self.metrics.dropped(Dropped::HopLimit, 1);
        }
        let (link, via) = match hop {
            Hop::Forward { link, via } => (self.link(link), via),
            Hop::DeadEnd {
                settled_at: Some(time),
            } => return self.dead_end(&packet, time <= self.now()),
            _ => (None, None),
        };
        // A link that the table still names has only just died.
        let Some(link) = link else {
            return self.dead_end(&packet, false);
        };
        packet.via = via;
        if packet.hops > 0 {
            self.metrics.packets_forwarded.inc();
            self.metrics
                .bytes_forwarded
                .inc_by(packet.payload.len() as u64);
        }
        packet.hops += 1;
        self.metrics
            .dropped(Dropped::QueueFull, link.outbox.forward(packet));
    }

    /// Sends the notice that `question` makes of a fresh number, and waits for the one that answers
    /// it. Notices can be lost, so it is repeated at growing gaps, and an answer to any copy counts.
    pub async fn ask(&self, node: Id, question: impl Fn(u64) -> Notice) -> Notice {
        let (number, mut gap) = (rand::random(), FIRST_REPEAT);
        loop {
            let (answered, answer) = oneshot::channel();
            let has_room = {
                let mut questions = self.questions.lock();
                questions.retain(|_, asker| !asker.is_closed());
                questions.len() < limits::OPEN_QUESTIONS
                    && questions.insert(number, answered).is_none()
            };
            if !has_room {
                tokio::time::sleep(gap).await;
                continue;
            }
            self.send(question(number).packet(self.id, node));
            if let Ok(Ok(answer)) = tokio::time::timeout(gap, answer).await {
                return answer;
            }
            gap = (gap * 2).min(limits::DEFAULT_TIMEOUT);
        }
    }

    fn arrive(&self, packet: Packet) {
        if packet.is_session() {
            self.metrics.hops.observe(packet.hops.into());
            if let Err(reason) = (self.sessions.packet)(packet) {
                self.metrics.dropped(reason, 1);
            }
            return;
        }
        let Ok(Some(notice)) = Notice::decode(&packet) else {
            return self.metrics.dropped(Dropped::Malformed, 1);
        };
        match notice {
            Notice::DeadEnd {
                destination,
                settled: true,
            } => (self.sessions.no_such_node)(destination),
            Notice::DeadEnd { .. } => {}
            Notice::Trace { number, path } => {
                self.answer(
                    packet.source,
                    Notice::Traced {
                        number,
                        path,
                        settled: true,
                        holder: None,
                    },
                );
            }
            Notice::Describe { number } => {
                let description = self.snapshot.borrow().description();
                // A long list of leaves counts as many answers, so that a flood of questions earns
                // no more bytes from a full member than from another.
                self.answers
                    .lock()
                    .spend(description.leaves.len() as u32 / 16);
                self.answer(
                    packet.source,
                    Notice::Described {
                        number,
                        description,
                    },
                );
            }
            Notice::Traced { number, .. } | Notice::Described { number, .. } => {
                if let Some(asker) = self.questions.lock().remove(&number) {
                    let _ = asker.send(notice);
                }
            }
        }
    }

    /// Only sessions and traces are answered, so that one lost notice cannot cause another.
    fn dead_end(&self, packet: &Packet, settled: bool) {
        self.metrics.dropped(Dropped::DeadEnd, 1);
        if packet.is_session() {
            self.answer(
                packet.source,
                Notice::DeadEnd {
                    destination: packet.destination,
                    settled,
                },
            );
        } else if let Ok(Some(Notice::Trace { number, path })) = Notice::decode(packet) {
            let same_address = packet.destination..=last_with_address(packet.destination);
            let holder = self.table.read().holder_in(same_address);
            self.answer(
                packet.source,
                Notice::Traced {
                    number,
                    path,
                    settled,
                    holder,
                },
            );
        }
    }

    fn answer(&self, asker: Id, notice: Notice) {
        let allowed = self.answers.lock().allow();
        if allowed {
            self.send(notice.packet(self.id, asker));
        }
    }
}
