//! A running node's own task, which stops it in an order that loses nothing.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use laslin_overlay::host::Event;
use laslin_overlay::{Address, Id, Peer, Stop};
use libp2p::PeerId;
use tokio::sync::{mpsc, watch};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use crate::error::Denial;
use crate::identity::Name;
use crate::limits;
use crate::network::{Exclusion, Network};
use crate::routing::{Connector, Router, Snapshot};
use crate::services::message::Inbox;
use crate::session::Sessions;
use crate::store::{Store, StoreError};
use crate::tasks::Tasks;
use crate::underlay::transport::Approach;
use crate::wire::{Batch, Endpoint};

/// The first and longest gap between two writes of the contacts.
const CONTACT_GAPS: (Duration, Duration) = (Duration::from_millis(250), Duration::from_secs(60));

/// Why a node did not stop cleanly.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum StopError {
    /// A live node holds its id, so it stopped by itself.
    #[error(
        "the id {id} is already in use by a live node at {holder}; give this node an --id and a data \
         directory of its own"
    )]
    IdInUse {
        /// The id.
        id: Id,
        /// That node's address.
        holder: String,
    },
    /// A member says that another host has this node's name, but no certificate was shown at that
    /// address. A new start may succeed.
    #[error(
        "a member says that this node's name is in use at {0}, where nothing proves it; if this data \
         directory is a copy, stop one of the two daemons"
    )]
    NameDisputed(String),
    /// The authority of its named network has shut it out.
    #[error(
        "the certificate of {0} was revoked; ask for a new invite, and start laslind with --join"
    )]
    Revoked(Name),
    /// The authority refused its invite.
    #[error("{0}; ask for a new one")]
    Denied(Denial),
    /// Its unread messages could not be stored.
    #[error(
        "{messages} unread messages ({bytes} bytes) are lost: {cause}; keep the data directory \
         writable, with room for the inbox"
    )]
    #[non_exhaustive]
    UnreadLost {
        /// How many.
        messages: u64,
        /// The size of their payloads.
        bytes: u64,
        /// Why.
        cause: Arc<StoreError>,
    },
    /// Its runtime was shut down, or its task panicked.
    #[error("the node's task ended before it could leave")]
    Aborted,
}

/// What the node's own task looks after.
pub struct Running {
    pub key: PeerId,
    pub network: Option<Arc<Network>>,
    pub advertised: watch::Receiver<Vec<Endpoint>>,
    pub events: mpsc::Sender<Event>,
    pub snapshot: watch::Receiver<Snapshot>,
    pub connector: Arc<Connector>,
    pub router: Arc<Router>,
    pub sessions: Arc<Sessions>,
    pub inbox: Arc<Inbox>,
    pub store: Option<Arc<Store>>,
    pub leave: CancellationToken,
    pub tasks: Tasks,
}

impl Running {
    /// Runs until `membership` ends, and then stops the node. Returns where the outcome will appear.
    pub fn spawn(
        self,
        membership: impl Future<Output = Stop> + Send + 'static,
    ) -> watch::Receiver<Option<Result<(), StopError>>> {
        let (report, outcome) = watch::channel(None);
        self.tasks.clone().spawn_owner(async move {
            let _even_after_a_panic = self.tasks.guard();
            let stop = tokio::select! {
                stop = membership => Ok(stop),
                Some(exclusion) = self.exclusion() => Err(exclusion),
                never = self.upkeep() => match never {},
            };
            let outcome = match stop {
                Ok(stop) => self.outcome_of(stop).await,
                Err(exclusion) => Err(exclusion),
            };
            report.send_replace(Some(self.stop(outcome).await));
        });
        outcome
    }

    async fn upkeep(&self) -> Infallible {
        let leave = async {
            self.leave.cancelled().await;
            let _ = self.events.send(Event::Leave).await;
        };
        let keep_roster = async {
            if let Some(network) = &self.network {
                network.keep_roster().await;
            }
        };
        tokio::join!(
            leave,
            self.follow_addresses(),
            self.keep_contacts(),
            keep_roster
        );
        std::future::pending().await
    }

    async fn outcome_of(&self, stop: Stop) -> Result<(), StopError> {
        let Stop::DuplicateId { holder } = stop else {
            return Ok(());
        };
        let address = holder.addresses.first();
        let address = address.map_or("an unknown address", Address::as_str).into();
        if self.network.is_some() && !self.meets(&holder).await {
            return Err(StopError::NameDisputed(address));
        }
        Err(StopError::IdInUse {
            id: self.router.id,
            holder: address,
        })
    }

    /// Whether another daemon at the addresses of `holder` shows a certificate for this node's name.
    async fn meets(&self, holder: &Peer) -> bool {
        let endpoints = Endpoint::from_addresses(&holder.addresses);
        let visit = self.connector.visit(&endpoints, Approach::InTurn);
        let Ok(Ok((_, hello))) = timeout(limits::DIAL_TIMEOUT, visit).await else {
            return false;
        };
        hello.peer.id == self.router.id && hello.peer.run != self.snapshot.borrow().me.run
    }

    /// Waits until the authority has shut this node out; `None` outside a named network.
    async fn exclusion(&self) -> Option<StopError> {
        let network = self.network.as_ref()?;
        Some(match network.exclusion().await {
            Exclusion::Revoked => StopError::Revoked(network.name().clone()),
            Exclusion::Denied(denial) => StopError::Denied(denial),
        })
    }

    fn log_addresses(&self, addresses: &[Address]) {
        for address in addresses {
            match self.network {
                Some(_) => info!("listening on {address}"),
                None => info!("others can join with --bootstrap {address}"),
            }
        }
    }

    async fn follow_addresses(&self) {
        let mut advertised = self.advertised.clone();
        let mut known = self.snapshot.borrow().me.addresses.clone();
        self.log_addresses(&known);
        while advertised.changed().await.is_ok() {
            let addresses = addresses(&advertised.borrow(), self.key);
            if addresses != std::mem::replace(&mut known, addresses.clone()) {
                self.log_addresses(&addresses);
                let _ = self.events.send(Event::Addresses(addresses)).await;
            }
        }
    }

    /// Stores the contacts soon after the first ones come, and then ever less often.
    async fn keep_contacts(&self) {
        let Some(store) = &self.store else { return };
        let (mut snapshot, mut saved, mut gap) =
            (self.snapshot.clone(), Vec::new(), CONTACT_GAPS.0);
        while let Ok(contacts) = snapshot
            .wait_for(|now| now.contacts != saved)
            .await
            .map(|now| now.contacts.clone())
        {
            saved = contacts.clone();
            let store = store.clone();
            self.tasks
                .blocking(move || store.save_contacts(&contacts))
                .await;
            sleep(gap).await;
            gap = (gap * 2).min(CONTACT_GAPS.1);
        }
    }

    /// The overlay has been left, and links are still open. It takes `self` so that the data
    /// directory is free by the time that the outcome is known.
    async fn stop(self, outcome: Result<(), StopError>) -> Result<(), StopError> {
        let stored = self.store_unread();
        self.sessions.close().await;
        self.router
            .links()
            .iter()
            .for_each(|link| link.outbox.close());
        let links_closed = async {
            while !self.router.links().is_empty() {
                sleep(Duration::from_millis(5)).await;
            }
        };
        let _ = timeout(limits::LINK_LINGER, links_closed).await;
        self.tasks.shut_down().await;
        if let Some(store) = &self.store {
            store.save_contacts(&self.snapshot.borrow().contacts);
        }
        if let Some(Err(error)) = self.network.as_ref().map(|network| network.save()) {
            warn!("a restart could forget a revocation: {error}");
        }
        if let (Some(store), Err(StopError::Denied(_))) = (&self.store, &outcome)
            && let Err(error) = store.forget_applicant()
        {
            warn!("{error}");
        }
        stored?;
        outcome?;
        info!("left the overlay");
        Ok(())
    }

    fn store_unread(&self) -> Result<(), StopError> {
        let unread = self.inbox.seal();
        let messages: u64 = unread.iter().map(Batch::count).sum();
        let bytes: u64 = unread.iter().map(|batch| batch.data.len() as u64).sum();
        match &self.store {
            _ if messages == 0 => {}
            Some(store) => {
                store
                    .save_unread(unread)
                    .map_err(|cause| StopError::UnreadLost {
                        messages,
                        bytes,
                        cause: cause.into(),
                    })?;
                info!("stored {messages} unread messages for the next start");
            }
            None => warn!(
                "{messages} unread messages ({bytes} bytes) are lost, since this node has no data directory"
            ),
        }
        Ok(())
    }
}

/// `endpoints` as the overlay hands them on, each with the key that answers there.
pub fn addresses(endpoints: &[Endpoint], key: PeerId) -> Arc<[Address]> {
    endpoints
        .iter()
        .map(|endpoint| endpoint.clone().with_key(Some(key)).to_address())
        .collect()
}
