//! The work of the node that holds the authority: inviting, certifying and revoking.
//!
//! Nothing is answered before it is stored, and every step may be repeated.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use tracing::{info, warn};

use super::names::Names;
use super::state::Network;
use crate::error::Error;
use crate::identity::{Application, Authority, Delay, Kind, Ledger, Name, Verdict};
use crate::limits;
use crate::wire::{Endpoint, Invite};

/// What a revocation found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Revoked {
    /// A member, which is now shut out.
    Member,
    /// A pending invite, which no longer works.
    Invite,
    /// Neither, since that was done before.
    Already,
}

/// The authority, and the invites that it has made.
pub struct Issuer {
    network: Arc<Network>,
    authority: Authority,
    ledger: Mutex<Ledger>,
}

impl Issuer {
    pub fn new(network: Arc<Network>, authority: Authority, ledger: Ledger) -> Self {
        // A crash may have come between spending an invite and storing its certificate.
        let certify = |(name, key)| authority.record(Kind::Certificate, name, key);
        let _ = network.learn(ledger.spent().map(certify).collect());
        Self {
            network,
            authority,
            ledger: ledger.into(),
        }
    }

    /// Makes an invite for `name`, in place of any that is pending.
    pub async fn invite(
        self: &Arc<Self>,
        name: Name,
        lifetime: Duration,
        addresses: Vec<Endpoint>,
    ) -> Result<Invite, Error> {
        self.with_ledger(move |this, ledger| {
            this.check_free(&name)?;
            let (now, mut next) = (now(), ledger.clone());
            let secret = next.add(&name, now, now + lifetime.as_millis() as u64)?;
            this.commit(ledger, next)?;
            info!("made an invite for {name}");
            Ok(Invite {
                authority: this.authority.public(),
                secret,
                name,
                issuer: this.network.id().as_u128() as u64,
                addresses,
            })
        })
        .await
    }

    /// Answers a newcomer.
    pub async fn judge(self: &Arc<Self>, application: Application) -> Verdict {
        let verdict = self.with_ledger(move |this, ledger| {
            let (network, mut next) = (&this.network, ledger.clone());
            let roster = network.roster();
            let spent = next.spend(&application, network.authority(), &roster.borrow(), now());
            if let Err(denial) = spent {
                return Ok(application.deny(&this.authority, denial));
            }
            this.commit(ledger, next)?;
            let Application { name, key, .. } = &application;
            let certificate = this.authority.record(Kind::Certificate, name, *key);
            if network
                .learn(vec![certificate.clone()])
                .is_ok_and(|new| !new.is_empty())
            {
                info!("{name} has used its invite");
            }
            Ok(Verdict::Certificate(certificate))
        });
        verdict.await.unwrap_or_else(|error| {
            warn!("cannot answer a newcomer: {error}");
            Verdict::Delay(Delay::Storage)
        })
    }

    /// Cancels the invite for `name`, and revokes every key that holds it but this node's own.
    pub async fn revoke(self: &Arc<Self>, name: Name) -> Result<Revoked, Error> {
        self.with_ledger(move |this, ledger| {
            let (network, mut next) = (&this.network, ledger.clone());
            let had_invite = next.cancel(&name);
            this.commit(ledger, next)?;
            let keys: BTreeSet<_> = (network.roster().borrow().members())
                .filter(|member| member.name == name && member.key != network.key())
                .map(|member| member.key)
                .collect();
            let names = Names::of(Some(network));
            let is_known = ledger.knows(&name) || names.was_certified(&name);
            let found = match () {
                () if !keys.is_empty() => Revoked::Member,
                () if had_invite => Revoked::Invite,
                () if name == *network.name() => return Err(Error::OwnName),
                () if is_known => Revoked::Already,
                () => return Err(names.no_such_member(&name)),
            };
            let revoke = |key| this.authority.record(Kind::Revocation, &name, key);
            let _ = network.learn(keys.into_iter().map(revoke).collect());
            network.save()?;
            Ok(found)
        })
        .await
    }

    fn check_free(&self, name: &Name) -> Result<(), Error> {
        let (roster, authority) = (self.network.roster(), self.network.authority());
        let (roster, id) = (roster.borrow(), authority.id_of(name));
        // Another name has the same id if one of the two is that id as a number.
        if let Some(holder) = roster.members().find(|it| authority.id_of(&it.name) == id) {
            return Err(Error::NameTaken(holder.name.to_string()));
        }
        let has_room = roster.records().len() < limits::RECORDS;
        has_room.then_some(()).ok_or(Error::TooManyInvites)
    }

    /// Runs `work` on another thread, and after any other such work.
    async fn with_ledger<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self, &mut Ledger) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let this = self.clone();
        let work = move || work(&this, &mut this.ledger.lock());
        self.network.tasks.blocking_call(work).await
    }

    /// Stores `next`, and only then puts it in force.
    fn commit(&self, ledger: &mut Ledger, next: Ledger) -> Result<(), Error> {
        if next != *ledger {
            let (disk, authority) = (&self.network.disk, self.network.authority());
            disk.write(|store| store.save_ledger(authority, &next))?;
            *ledger = next;
        }
        Ok(())
    }
}

/// Milliseconds since 1970. Invites outlast a restart, so they go by the wall clock.
fn now() -> u64 {
    let now = SystemTime::UNIX_EPOCH.elapsed();
    now.unwrap_or_default().as_millis() as u64
}
