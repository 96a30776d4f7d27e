//! One authenticated session, and the check that makes a QUIC connection into one.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use laslin_overlay::Id;
use parking_lot::Mutex;
use quinn::crypto::rustls::HandshakeData;
use quinn::{Connection, VarInt};
use rustls::pki_types::CertificateDer;
use tokio::time::Instant;

use super::arrivals::Arrivals;
use super::congestion::Observer;
use super::credit::Budget;
use super::datagrams::Readers;
use super::endpoint::WITH_CREDIT;
use super::incoming::Incoming;
use super::path::Path;
use super::pipe::Pipe;
use super::scheduler::Scheduler;
use crate::error::Error;
use crate::identity::{NodeKey, may_claim, node_key};
use crate::limits;
use crate::metrics::{Metrics, Rejected};
use crate::network::Network;
use crate::tasks::Tasks;
use crate::text::printable;
use crate::underlay::tls;
use crate::wire::Malformed;
use crate::wire::network::decode_record;
use crate::wire::session::Signal;

/// What the sessions of both directions are made from.
pub struct Admission {
    pub arrivals: Arc<Arrivals>,
    pub metrics: Arc<Metrics>,
    pub tasks: Tasks,
    pub budget: Arc<Budget>,
    pub network: Option<Arc<Network>>,
}

impl Admission {
    /// Takes a finished handshake as a session, if its key stands for `peer`.
    pub fn admit(
        self: &Arc<Self>,
        peer: Id,
        path: Arc<Path>,
        connection: Connection,
    ) -> Result<Arc<Session>, Error> {
        let certificates = connection
            .peer_identity()
            .and_then(|any| any.downcast().ok());
        let key = certificates
            .and_then(|chain: Box<Vec<CertificateDer<'_>>>| self.proven_key(peer, &chain));
        let Some(key) = key else {
            self.metrics.rejected(Rejected::FalseId);
            connection.close(0u32.into(), b"false id");
            return Err(Error::FalseId(peer));
        };
        let handshake = connection
            .handshake_data()
            .and_then(|any| any.downcast().ok());
        let protocol = handshake.and_then(|data: Box<HandshakeData>| data.protocol);
        let has_credit = protocol.as_deref() == Some(WITH_CREDIT.as_bytes());
        let (observer, now) = (Observer::of(&connection), Instant::now());
        let session = Arc::new(Session {
            node: self.clone(),
            peer,
            began: now,
            has_credit,
            scheduler: Scheduler::new(connection.clone(), observer.clone(), has_credit),
            connection,
            path,
            pipe: observer.pipe,
            datagram_readers: Readers::default(),
            incoming: Mutex::default(),
            usage: Mutex::new(Usage {
                streams: 0,
                last: now,
                replied: now,
            }),
            receive_window: Mutex::new(ReceiveWindow {
                streams: 0,
                told: limits::SESSION_WINDOW,
            }),
        });
        self.tasks.spawn(
            tracing::debug_span!("session", %peer),
            session.clone().run(key),
        );
        Ok(session)
    }

    /// The key behind `chain`, if it stands for `peer`. In a named network that takes a certificate.
    fn proven_key(&self, peer: Id, chain: &[CertificateDer<'_>]) -> Option<NodeKey> {
        let key = tls::peer_id(chain).filter(|key| may_claim(key, peer))?;
        let key = node_key(&key)?;
        let Some(network) = &self.network else {
            return Some(key);
        };
        let certificate = decode_record(chain.get(1)?).ok()?;
        network.admit(&key, certificate).ok()?;
        network.is_certified(&key, peer).then_some(key)
    }
}

/// One authenticated connection.
pub struct Session {
    pub node: Arc<Admission>,
    pub peer: Id,
    /// When its handshake ended.
    pub began: Instant,
    /// False with a peer of the first release, whose streams have only QUIC's fixed windows.
    pub has_credit: bool,
    pub connection: Connection,
    pub path: Arc<Path>,
    pub scheduler: Scheduler,
    pipe: Arc<Mutex<Pipe>>,
    /// The streams that are still arriving, by their index.
    pub incoming: Mutex<HashMap<u64, Arc<Mutex<Incoming>>>>,
    pub datagram_readers: Readers,
    pub usage: Mutex<Usage>,
    receive_window: Mutex<ReceiveWindow>,
}

pub struct Usage {
    pub streams: usize,
    /// When a stream last ended.
    pub last: Instant,
    /// When the peer last sent a reply, or else shook hands.
    pub replied: Instant,
}

/// QUIC's window for the whole connection.
struct ReceiveWindow {
    /// The sum of the streams' windows beyond their shares.
    streams: usize,
    told: usize,
}

impl Session {
    /// When its last stream ended, if none is open.
    pub fn idle_since(&self) -> Option<Instant> {
        let usage = self.usage.lock();
        (usage.streams == 0).then_some(usage.last)
    }

    /// Waits until the session has ended, or has had no stream for `time`.
    pub async fn until_idle(&self, time: Duration) {
        loop {
            let due = self.idle_since().unwrap_or_else(Instant::now) + time;
            if due <= Instant::now() {
                return;
            }
            tokio::select! {
                _ = self.connection.closed() => return,
                () = tokio::time::sleep_until(due) => {}
            }
        }
    }

    /// One stream's window has changed. The connection's follows it up, but never down: quinn takes
    /// back nothing that it has granted, so each new rise would add to what the peer may send.
    pub fn resize_window(&self, from: usize, to: usize) {
        let mut window = self.receive_window.lock();
        window.streams = window.streams + to - from;
        let most = if self.has_credit {
            limits::SESSION_FLIGHT
        } else {
            usize::MAX
        };
        // A quarter more, because quinn returns a connection's credit only once an eighth is used.
        let wanted = limits::SESSION_WINDOW + window.streams.min(most) / 4 * 5;
        if wanted > window.told {
            window.told = wanted;
            self.set_receive_window(wanted);
        }
    }

    pub fn close(&self, reason: &str) {
        self.connection.close(0u32.into(), reason.as_bytes());
    }

    /// The error for a stream that ended before its time.
    pub fn broken(&self) -> Error {
        match self.connection.close_reason() {
            Some(error) => Error::SessionLost {
                node: self.peer,
                reason: printable(&error.to_string()),
            },
            None => Error::Reset(self.peer),
        }
    }

    /// Counts a breach of the protocol, and returns its error.
    pub fn malformed(&self, error: Malformed) -> Error {
        self.node.metrics.rejected(Rejected::Malformed);
        Error::Malformed {
            node: self.peer,
            problem: error.0,
        }
    }

    async fn run(self: Arc<Self>, key: NodeKey) {
        let revocation = async { Some(self.node.network.as_ref()?.revocation(&key).await) };
        tokio::select! {
            biased;
            _ = self.connection.closed() => {}
            Some(_) = revocation => self.close("a certificate was revoked"),
            () = self.scheduler.run() => {}
            () = self.read_signals(), if self.has_credit => self.close("its signals ended"),
            () = self.datagram_readers.run(&self.connection, &self.node.metrics) => {}
            () = self.probe_silence() => {}
        }
    }

    async fn read_signals(&self) {
        let Ok(mut stream) = self.connection.accept_uni().await else {
            return;
        };
        let mut bytes = [0; Signal::SIZE];
        while stream.read_exact(&mut bytes).await.is_ok() {
            match Signal::decode(bytes) {
                Some(Signal::Credit { stream, limit }) => self.scheduler.credited(stream, limit),
                Some(Signal::Abort { stream, length }) => {
                    let incoming = self.incoming.lock().get(&stream).cloned();
                    if let Some(mut incoming) = incoming.as_ref().map(|incoming| incoming.lock()) {
                        incoming.abort_at = Some(length);
                        incoming.wake_task();
                    }
                }
                None => {}
            }
            tokio::task::consume_budget().await;
        }
    }

    /// Sends retransmission probes while nothing is acknowledged.
    ///
    /// QUIC doubles the gap between its own, so after an outage it could sit out as long again on a
    /// path that works. One packet that gets through is enough to wake it.
    async fn probe_silence(&self) {
        loop {
            self.scheduler.started.notified().await;
            let mut gap = limits::RETRANSMISSION_PROBES.0;
            loop {
                tokio::time::sleep(gap).await;
                let Some(since) = self.pipe.lock().waiting_since() else {
                    break;
                };
                let is_due = since.elapsed() >= gap.max(2 * self.pipe.lock().min_rtt());
                gap = probe_gap(since.elapsed());
                if is_due {
                    // quinn has no call for a ping, but it announces any growth of the window.
                    let window = self.receive_window.lock();
                    self.set_receive_window(window.told - 1);
                    self.set_receive_window(window.told);
                }
            }
        }
    }

    fn set_receive_window(&self, bytes: usize) {
        self.connection
            .set_receive_window(bytes.try_into().unwrap_or(VarInt::MAX));
    }
}

/// The gaps grow, or a crowd of senders would keep an overloaded node from recovering.
fn probe_gap(silence: Duration) -> Duration {
    let (shortest, longest) = limits::RETRANSMISSION_PROBES;
    (silence / 5).clamp(shortest, longest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn probes_are_few_yet_follow_soon_on_a_repair_or_an_outage() {
        let next = |time: &Duration| Some(*time + probe_gap(*time));
        let times = || std::iter::successors(Some(Duration::ZERO), next);
        let wait_after = |silence| times().find(|time| *time >= silence).unwrap() - silence;
        assert!(wait_after(limits::LINK_TIMEOUT) < Duration::from_millis(700));
        assert!(wait_after(Duration::from_secs(600)) <= Duration::from_secs(3));
        assert!(times().take_while(|time| time.as_secs() < 30).count() < 35);
    }
}
