//! One authenticated session, and the check that makes a QUIC connection into one.

use std::sync::Arc;

use laslin_overlay::Id;
use parking_lot::Mutex;
use quinn::{Connection, VarInt};
use rustls::pki_types::CertificateDer;
use tokio::sync::Semaphore;
use tokio::time::Instant;

use super::arrivals::Arrivals;
use super::path::Path;
use crate::error::Error;
use crate::identity::may_claim;
use crate::limits;
use crate::metrics::{Metrics, Rejected};
use crate::tasks::Tasks;
use crate::underlay::tls;

/// What the sessions of both directions are made from.
pub struct Admission {
    pub arrivals: Arc<Arrivals>,
    pub metrics: Arc<Metrics>,
    pub tasks: Tasks,
    unsolicited_windows: Arc<Semaphore>,
}

impl Admission {
    pub fn new(arrivals: Arc<Arrivals>, metrics: Arc<Metrics>, tasks: Tasks) -> Self {
        let unsolicited_windows = Arc::new(Semaphore::new(limits::UNSOLICITED_WINDOWS));
        Self {
            arrivals,
            metrics,
            tasks,
            unsolicited_windows,
        }
    }

    /// Takes a finished handshake as a session, if its key stands for `peer`.
    pub fn admit(
        &self,
        peer: Id,
        path: Arc<Path>,
        connection: Connection,
    ) -> Result<Arc<Session>, Error> {
        let certificates = connection
            .peer_identity()
            .and_then(|any| any.downcast().ok());
        let key = certificates.and_then(|chain: Box<Vec<CertificateDer<'_>>>| tls::peer_id(&chain));
        if !key.is_some_and(|key| may_claim(&key, peer)) {
            self.metrics.rejected(Rejected::FalseId);
            connection.close(0u32.into(), b"false id");
            return Err(Error::FalseId(peer));
        }
        Ok(Arc::new(Session {
            peer,
            connection,
            path,
            usage: Mutex::new(Usage {
                streams: 0,
                windows: 0,
                last: Instant::now(),
                replied: None,
            }),
            unsolicited_windows: self.unsolicited_windows.clone(),
            metrics: self.metrics.clone(),
        }))
    }
}

/// One authenticated connection.
pub struct Session {
    pub peer: Id,
    pub connection: Connection,
    pub path: Arc<Path>,
    pub usage: Mutex<Usage>,
    pub unsolicited_windows: Arc<Semaphore>,
    pub metrics: Arc<Metrics>,
}

pub struct Usage {
    pub streams: isize,
    pub windows: isize,
    pub last: Instant,
    /// When the peer last sent a reply.
    pub replied: Option<Instant>,
}

impl Session {
    /// When its last stream ended, if none is open.
    pub fn idle_since(&self) -> Option<Instant> {
        let usage = self.usage.lock();
        (usage.streams == 0).then_some(usage.last)
    }

    pub fn count_stream(&self, change: isize) {
        let mut usage = self.usage.lock();
        usage.streams += change;
        usage.last = Instant::now();
    }

    pub fn count_window(&self, change: isize) {
        let mut usage = self.usage.lock();
        usage.windows += change;
        // A quarter more, because quinn returns a session's credit only once an eighth of it is used.
        let bytes = limits::SESSION_WINDOW + usage.windows as usize * limits::STREAM_WINDOW * 5 / 4;
        self.connection
            .set_receive_window(bytes.try_into().unwrap_or(VarInt::MAX));
    }

    pub fn close(&self, reason: &str) {
        self.connection.close(0u32.into(), reason.as_bytes());
    }
}
