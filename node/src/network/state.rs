//! What the links and sessions of a node share about its named network.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use laslin_overlay::Id;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

use super::disk::Disk;
use super::entry::Entry;
use crate::error::{Denial, Error};
use crate::identity::{
    Application, AuthorityKey, Delay, Kind, Name, NodeKey, Record, Roster, Verdict,
};
use crate::limits;
use crate::store::{Enrollment, Store};
use crate::tasks::Tasks;

/// A newcomer's application on its way up to the sessions, and the way back for the verdict.
pub type Relayed = (Application, oneshot::Sender<Verdict>);

/// Why a peer is no member.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Unfit {
    #[error("what it shows is not signed by this network's authority")]
    Forged,
    #[error("its certificate is for another key")]
    OtherKey,
    #[error("its certificate, for {}, was revoked", .0.name)]
    Revoked(Box<Record>),
}

/// What the authority has signed to keep this node out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Exclusion {
    Revoked,
    Denied(Denial),
}

/// This node's named network.
pub struct Network {
    enrollment: Enrollment,
    /// The log reads it, so nothing may be logged while it is borrowed.
    roster: watch::Sender<Roster>,
    denial: watch::Sender<Option<Denial>>,
    relay: mpsc::Sender<Relayed>,
    pub(super) disk: Disk,
    pub(super) tasks: Tasks,
}

impl Network {
    /// Also returns the applications that this node is asked to relay.
    pub fn new(
        enrollment: Enrollment,
        mut roster: Roster,
        store: Option<&Arc<Store>>,
        tasks: Tasks,
    ) -> (Arc<Self>, mpsc::Receiver<Relayed>) {
        if let Some(certificate) = enrollment.certificate() {
            roster.add(certificate, enrollment.authority.id_of(&enrollment.name));
        }
        let (relay, relayed) = mpsc::channel(limits::WAITING_APPLICATIONS);
        let network = Self {
            enrollment,
            roster: watch::Sender::new(roster),
            denial: watch::Sender::new(None),
            relay,
            disk: Disk::new(store),
            tasks,
        };
        (Arc::new(network), relayed)
    }

    pub fn authority(&self) -> &AuthorityKey {
        &self.enrollment.authority
    }

    /// This node's name.
    pub fn name(&self) -> &Name {
        &self.enrollment.name
    }

    /// This node's id.
    pub fn id(&self) -> Id {
        self.authority().id_of(self.name())
    }

    /// This node's key.
    pub fn key(&self) -> NodeKey {
        self.enrollment.identity.node_key()
    }

    /// Whether this node is already where `entry` would bring it.
    pub fn came_by(&self, entry: &Entry) -> bool {
        let own = self.enrollment.invite.as_ref();
        match entry {
            Entry::Init(name) => own.is_none() && name == self.name(),
            Entry::Join(invite) if self.certificate().is_none() => own == Some(invite),
            Entry::Join(invite) => {
                (&invite.authority, &invite.name) == (self.authority(), self.name())
            }
        }
    }

    /// The records known now, and a way to wait for more.
    pub fn roster(&self) -> watch::Receiver<Roster> {
        self.roster.subscribe()
    }

    /// This node's certificate, once it has one.
    pub fn certificate(&self) -> Option<Record> {
        let roster = self.roster.borrow();
        roster.get(Kind::Certificate, &self.key()).cloned()
    }

    /// Adds the records that are new, and returns their places. With one forgery, it adds none.
    pub fn learn(&self, mut records: Vec<Record>) -> Result<Range<usize>, Unfit> {
        let known = self.roster.borrow();
        records.retain(|record| known.get(record.kind, &record.key) != Some(record));
        drop(known);
        if !records.iter().all(|record| self.authority().signed(record)) {
            return Err(Unfit::Forged);
        }
        let mut places = 0..0;
        self.roster.send_if_modified(|roster| {
            places.start = roster.records().len();
            for record in &records {
                roster.add(record.clone(), self.authority().id_of(&record.name));
            }
            places.end = roster.records().len();
            !places.is_empty()
        });
        for record in records.iter().filter(|it| it.kind == Kind::Revocation) {
            info!("the authority has revoked a certificate of {}", record.name);
        }
        Ok(places)
    }

    /// Passes a peer that has proved `key` and shown `certificate`.
    pub fn admit(&self, key: &NodeKey, certificate: Record) -> Result<(), Unfit> {
        if certificate.kind != Kind::Certificate || certificate.key != *key {
            return Err(Unfit::OtherKey);
        }
        self.learn(vec![certificate])?;
        match self.roster.borrow().get(Kind::Revocation, key) {
            Some(revocation) => Err(Unfit::Revoked(revocation.clone().into())),
            None => Ok(()),
        }
    }

    /// Whether `key` was certified for the name that has the id `id`.
    pub fn is_certified(&self, key: &NodeKey, id: Id) -> bool {
        let roster = self.roster.borrow();
        let certificate = roster.get(Kind::Certificate, key);
        certificate.is_some_and(|it| self.authority().id_of(&it.name) == id)
    }

    /// Waits until `key` is revoked.
    pub async fn revocation(&self, key: &NodeKey) -> Record {
        let mut roster = self.roster();
        loop {
            if let Some(found) = roster.borrow_and_update().get(Kind::Revocation, key) {
                return found.clone();
            }
            // This cannot fail, since the sender is ours.
            let _ = roster.changed().await;
        }
    }

    /// Waits until the authority has shut this node out.
    pub async fn exclusion(&self) -> Exclusion {
        let (key, mut denial) = (self.key(), self.denial.subscribe());
        let denied = async { *denial.wait_for(Option::is_some).await.ok()? };
        tokio::select! {
            _ = self.revocation(&key) => Exclusion::Revoked,
            Some(denial) = denied => Exclusion::Denied(denial),
        }
    }

    /// What this node sends while it has no certificate.
    pub fn application(&self) -> Option<Application> {
        Some(self.enrollment.invite.as_ref()?.application(self.key()))
    }

    /// Takes the verdict on this node's application, and returns its certificate once that is stored.
    /// The error says why it has none.
    pub async fn accept(self: &Arc<Self>, verdict: Verdict) -> Result<Record, String> {
        let is_ours = |it: &Record| {
            (it.kind, &it.name, it.key) == (Kind::Certificate, self.name(), self.key())
                && self.authority().signed(it)
        };
        let is_denied = |denial, signature| {
            let application = self.application();
            application.is_some_and(|it| it.is_denied(self.authority(), denial, signature))
        };
        match verdict {
            Verdict::Certificate(certificate) if is_ours(&certificate) => {
                let (this, mut member) = (self.clone(), self.enrollment.clone());
                member.signature = Some(certificate.signature);
                let save = move || this.disk.write(|store| store.save_enrollment(&member));
                let saved = self.tasks.blocking_call(save).await;
                saved.map_err(|error| error.to_string())?;
                if self
                    .learn(vec![certificate.clone()])
                    .is_ok_and(|new| !new.is_empty())
                {
                    info!("the invite was accepted, and this node is {}", self.name());
                }
                Ok(certificate)
            }
            Verdict::Denial(denial, ref signature) if is_denied(denial, signature) => {
                self.denial.send_replace(Some(denial));
                // The node is about to stop, and says why.
                std::future::pending().await
            }
            Verdict::Delay(delay) => Err(format!("waiting for {delay}")),
            _ => Err("its answer to the invite is not from the network's authority".into()),
        }
    }

    /// Takes a newcomer's application to the authority's node.
    pub async fn relay(&self, application: Application) -> Verdict {
        let (answer, verdict) = oneshot::channel();
        if self.relay.try_send((application, answer)).is_err() {
            return Verdict::Delay(Delay::Busy);
        }
        let verdict = timeout(limits::APPLICATION_TIMEOUT, verdict).await;
        (verdict.ok().and_then(Result::ok)).unwrap_or(Verdict::Delay(Delay::Unreachable))
    }

    /// Stores the roster as it is now. It blocks.
    pub fn save(&self) -> Result<(), Error> {
        self.disk.write(|store| {
            let records = self.roster.borrow().records().to_vec();
            store.save_roster(self.authority(), &records)
        })
    }

    /// Stores the roster whenever it grows, until that succeeds.
    pub async fn keep_roster(self: &Arc<Self>) {
        let (mut roster, mut has_warned) = (self.roster(), false);
        roster.mark_changed();
        while roster.changed().await.is_ok() {
            let this = self.clone();
            let saved = self.tasks.blocking_call(move || this.save()).await;
            if let Err(error) = &saved {
                if !has_warned {
                    warn!("a restart could forget a revocation: {error}");
                }
                roster.mark_changed();
                sleep(limits::HEARTBEAT).await;
            }
            has_warned = saved.is_err();
        }
    }
}

impl fmt::Debug for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Network(as {})", self.name())
    }
}
