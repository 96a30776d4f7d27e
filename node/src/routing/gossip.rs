//! Keeps the rosters at the two ends of a link equal, and ends the link if the peer is revoked.
//!
//! Each end sends a digest, and then the records that the other's digest lacks. From then on it sends
//! each record that it learns, which floods the network.

use std::collections::VecDeque;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::sleep;

use crate::identity::{Kind, NodeKey, Record, Roster};
use crate::limits;
use crate::network::Network;
use crate::underlay::link::{End, Link};
use crate::wire::Malformed;
use crate::wire::link::Frame;
use crate::wire::network::NetworkFrame;

/// The least time between two frames of a backlog.
const PACE: Duration = Duration::from_millis(10);

/// The exchange on one link.
pub struct Gossip<'a> {
    network: &'a Network,
    link: &'a Link,
    peer: NodeKey,
    unsent: Mutex<Unsent>,
    compared: Notify,
}

#[derive(Default)]
struct Unsent {
    /// Places in the roster. Revocations come first.
    places: VecDeque<usize>,
    /// How much of the roster has been considered; `None` until the peer's digest has come.
    seen: Option<usize>,
}

impl Unsent {
    fn extend(&mut self, roster: &Roster, places: impl Iterator<Item = usize>) {
        for place in places {
            match roster.records()[place].kind {
                Kind::Revocation => self.places.push_front(place),
                Kind::Certificate => self.places.push_back(place),
            }
        }
        self.seen = Some(roster.records().len());
    }
}

impl<'a> Gossip<'a> {
    /// Starts the exchange with the peer that has the key `peer`.
    pub fn start(network: &'a Network, link: &'a Link, peer: NodeKey) -> Self {
        let gossip = Self {
            network,
            link,
            peer,
            unsent: Mutex::default(),
            compared: Notify::new(),
        };
        gossip.send(NetworkFrame::Digest(network.roster().borrow().digest()));
        gossip
    }

    /// Takes a frame from the peer.
    pub fn hear(&self, frame: NetworkFrame) -> Result<(), End> {
        let mut unsent = self.unsent.lock();
        match (frame, unsent.seen) {
            (NetworkFrame::Digest(digest), None) => {
                let roster = self.network.roster();
                let roster = roster.borrow();
                unsent.extend(&roster, roster.beyond(&digest));
                self.compared.notify_one();
            }
            (NetworkFrame::Records(records), _) => {
                let learned = self.network.learn(records);
                let new = learned.map_err(|_| End::Malformed(Malformed("a forged record")))?;
                // The peer need not hear these again.
                if unsent.seen == Some(new.start) {
                    unsent.seen = Some(new.end);
                }
            }
            _ => return Err(End::Malformed(Malformed("a second handshake"))),
        }
        Ok(())
    }

    /// Sends records until the peer is revoked. It then gets a moment to read why.
    pub async fn run(&self) -> End {
        let revocation = tokio::select! {
            biased;
            revocation = self.network.revocation(&self.peer) => revocation,
            never = self.send_records() => match never {},
        };
        self.send(NetworkFrame::Records(vec![revocation]));
        self.link.outbox.close();
        sleep(limits::LINK_LINGER).await;
        End::Closed
    }

    async fn send_records(&self) -> std::convert::Infallible {
        self.compared.notified().await;
        let mut roster = self.network.roster();
        loop {
            let (records, has_more) = self.next_records(&roster.borrow_and_update());
            if !records.is_empty() {
                self.send(NetworkFrame::Records(records));
            }
            if has_more {
                sleep(PACE).await;
            } else {
                let _ = roster.changed().await;
            }
        }
    }

    /// What to send now, and whether more is left. Nothing goes while the link is behind.
    fn next_records(&self, roster: &Roster) -> (Vec<Record>, bool) {
        let mut unsent = self.unsent.lock();
        let seen = unsent.seen.unwrap_or_default();
        unsent.extend(roster, seen..roster.records().len());
        let count = match self.link.outbox.control_bytes() < limits::HANDSHAKE_FRAME / 8 {
            true => unsent.places.len().min(limits::RECORDS_PER_FRAME),
            false => 0,
        };
        let places = unsent.places.drain(..count);
        let records = places.map(|place| roster.records()[place].clone());
        (records.collect(), !unsent.places.is_empty())
    }

    fn send(&self, frame: NetworkFrame) {
        self.link.outbox.send(Frame::Network(frame.into()));
    }
}
