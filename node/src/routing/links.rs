//! Shows each connection to the state machine as a link, or as several in turn.
//!
//! Late is not dead. The state machine hears that a silent peer's link is down, and routes around it,
//! but its connection stays. If the peer speaks again, the two swap hellos, and have a new link.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use laslin_overlay::host::{self, Event, Observed};
use laslin_overlay::limits::FAST_ROUND_TRIP;
use laslin_overlay::{DialId, Id, LinkId, Peer};
use parking_lot::Mutex;
use tokio::sync::{mpsc, watch};

use super::gossip::Gossip;
use super::journal::Journal;
use super::router::Router;
use super::snapshot::Snapshot;
use super::throttle::Throttle;
use crate::identity::node_key;
use crate::limits;
use crate::network::Network;
use crate::underlay::link::{Backlog, End, Link, Report};
use crate::underlay::transport::Connection;
use crate::wire::Malformed;
use crate::wire::link::{Frame, Hello};

/// A connection on which both hellos have passed.
pub(super) struct Opened {
    pub connection: Connection,
    pub sent: host::Hello,
    pub received: Hello,
    pub dial: Option<DialId>,
    /// Our outside address, if we dialed through a router.
    pub observed: Option<Observed>,
}

/// What the links of a node share.
pub struct Links {
    pub router: Arc<Router>,
    pub journal: Arc<Journal>,
    network: Option<Arc<Network>>,
    events: mpsc::Sender<Event>,
    /// Takes each link whose round trip the state machine should read again.
    slow: mpsc::Sender<LinkId>,
    snapshot: watch::Receiver<Snapshot>,
    backlog: Arc<Backlog>,
    made: AtomicU64,
    /// The connection that is kept to each late peer.
    late: Mutex<HashMap<Id, Arc<Link>>>,
}

impl Links {
    pub fn new(
        router: Arc<Router>,
        journal: Arc<Journal>,
        network: Option<Arc<Network>>,
        events: mpsc::Sender<Event>,
        slow: mpsc::Sender<LinkId>,
        snapshot: watch::Receiver<Snapshot>,
    ) -> Self {
        let (backlog, made, late) = Default::default();
        Self {
            router,
            journal,
            network,
            events,
            slow,
            snapshot,
            backlog,
            made,
            late,
        }
    }

    /// Runs a connection until it ends, or the host has `moved`.
    pub(super) async fn run(&self, opened: Opened, moved: impl Future<Output = ()>) {
        let Opened {
            mut connection,
            sent,
            received: hello,
            dial,
            observed,
        } = opened;
        let link = Arc::new(Link::new(&connection, self.backlog.clone()));
        let named = self.network.as_deref().zip(node_key(&connection.key));
        let watched = Watched {
            links: self,
            link: link.clone(),
            gossip: named.map(|(network, key)| Gossip::start(network, &link, key)),
            peer: hello.peer.clone(),
            resumes: hello.resumes,
            phase: Mutex::new(Phase::Late),
            sent: Mutex::new(sent),
            hellos: Mutex::new(Throttle::new(
                limits::RESUMES_PER_MINUTE,
                Duration::from_secs(60),
            )),
        };
        watched.up(hello, dial, observed).await;
        let run = watched.link.run(
            &mut connection,
            |packet| self.router.route(packet),
            |report| watched.on(report),
        );
        let revoked = async { Some(watched.gossip.as_ref()?.run().await) };
        let end = tokio::select! {
            biased;
            // First, so that a revoked peer cannot stay by keeping the reader busy.
            Some(end) = revoked => end,
            end = run => end,
            () = moved => End::Moved,
        };
        self.journal.link_ended(watched.peer.id, &end);
        watched.forget_late();
        watched.down().await;
    }

    /// Once the state machine has stopped, there is no one to tell.
    pub(super) async fn report(&self, event: Event) {
        let _ = self.events.send(event).await;
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Up(LinkId),
    Late,
    /// Our hello has gone, and the peer's has not come.
    Resuming,
}

/// One connection, and what the state machine knows it as.
struct Watched<'a> {
    links: &'a Links,
    link: Arc<Link>,
    gossip: Option<Gossip<'a>>,
    peer: Peer,
    resumes: bool,
    phase: Mutex<Phase>,
    /// Our latest hello.
    sent: Mutex<host::Hello>,
    hellos: Mutex<Throttle>,
}

impl Watched<'_> {
    async fn on(&self, report: Report) -> Result<(), End> {
        let phase = *self.phase.lock();
        match (report, phase) {
            (Report::Network(frame), _) => {
                return self.gossip.as_ref().map_or(Ok(()), |it| it.hear(*frame));
            }
            (Report::Message(message), Phase::Up(link)) => {
                self.links.report(Event::Message { link, message }).await
            }
            (Report::Measured, Phase::Up(link))
                if self.link.slow_round_trip() > FAST_ROUND_TRIP =>
            {
                // If the state machine is busy, the next heartbeat will do.
                let _ = self.links.slow.try_send(link);
            }
            (Report::Late, Phase::Up(link)) => {
                if !self.resumes || !self.links.snapshot.borrow().carries_traffic(link) {
                    return Err(End::Silent);
                }
                self.links.journal.late(self.peer.id);
                self.replace_late(Some(self.link.clone()));
                self.down().await;
            }
            // A heartbeat counts too, in case the peer was back before the state machine heard that it was late.
            (Report::Back | Report::Measured, Phase::Late) if !self.link.outbox.is_closed() => {
                self.say_hello()
            }
            (Report::Hello(hello), _) => {
                let same = (hello.peer.id, hello.peer.run) == (self.peer.id, self.peer.run);
                if !(self.resumes && same && self.hellos.lock().allow()) {
                    return Err(End::Malformed(Malformed("a second handshake")));
                }
                if self.link.outbox.is_closed() {
                    return Err(End::Closed);
                }
                if phase != Phase::Resuming {
                    self.down().await;
                    self.say_hello();
                }
                self.forget_late();
                self.links.journal.resumed(self.peer.id);
                self.up(hello, None, None).await;
            }
            // Messages from before the peer's hello were meant for the link that is down.
            _ => {}
        }
        Ok(())
    }

    // Each waits for room first, so that an end of the connection cannot come between a change here
    // and its event.

    async fn up(&self, received: Hello, dial: Option<DialId>, observed: Option<Observed>) {
        let room = self.links.events.reserve().await;
        let link = LinkId(self.links.made.fetch_add(1, Relaxed));
        self.replace_late(None);
        self.links.router.add_link(link, self.link.clone());
        *self.phase.lock() = Phase::Up(link);
        if let Ok(room) = room {
            room.send(Event::LinkUp {
                link,
                sent: self.sent.lock().clone(),
                received: received.into(),
                observed,
                dial,
            });
        }
    }

    async fn down(&self) {
        let room = self.links.events.reserve().await;
        let phase = std::mem::replace(&mut *self.phase.lock(), Phase::Late);
        if let Phase::Up(link) = phase {
            self.links.router.remove_link(link);
            if let Ok(room) = room {
                room.send(Event::LinkDown { link });
            }
        }
    }

    fn say_hello(&self) {
        let hello = self.links.snapshot.borrow().hello();
        *self.sent.lock() = hello.clone();
        self.link.outbox.send(Frame::Hello(hello.into()));
        *self.phase.lock() = Phase::Resuming;
    }

    /// Closes the connection that is kept to this peer, and keeps `next` in its place.
    fn replace_late(&self, next: Option<Arc<Link>>) {
        let mut late = self.links.late.lock();
        if let Some(replaced) = late.remove(&self.peer.id) {
            replaced.outbox.close();
        }
        late.extend(next.map(|link| (self.peer.id, link)));
    }

    fn forget_late(&self) {
        self.links
            .late
            .lock()
            .retain(|_, link| !Arc::ptr_eq(link, &self.link));
    }
}
