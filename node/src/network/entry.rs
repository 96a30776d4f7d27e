//! Decides at the start which named network a node is in, from its data directory and its settings.
//!
//! Each step writes one file atomically, in an order that lets the same call go on after a crash.

use std::path::PathBuf;

use crate::identity::{Authority, AuthorityKey, Identity, Kind, Ledger, Name, Roster};
use crate::store::{APPLICANT_FILE, AUTHORITY_FILE, Enrollment, MEMBER_FILE, Store, StoreError};
use crate::wire::Invite;

/// A way into a named network.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Entry {
    /// Found one, as the member of this name.
    Init(Name),
    /// Enter the one that made this invite.
    Join(Box<Invite>),
}

/// Why a node cannot start in the named network that it was given, or that it remembers.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message describes its variant and fields")]
pub enum EntryError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(
        "this node is already {name} in a named network; leave out --init and --join to stay so, or \
         give another --data-dir, or delete {path} to give up that name"
    )]
    AlreadyMember { name: Name, path: PathBuf },
    #[error(
        "the invite is for another network than the one in which this node is {name}; give another \
         --data-dir, or delete {path} to leave that network"
    )]
    OtherNetwork { name: Name, path: PathBuf },
    #[error(
        "{path} is the authority of another network than the one that this node is in or is to join; \
         move it away, or give another --data-dir"
    )]
    OtherAuthority { path: PathBuf },
    #[error(
        "the certificate of {name} was revoked; start laslind with --join and a new invite, or delete \
         {path} to leave the network"
    )]
    Revoked { name: Name, path: PathBuf },
}

/// What a node in a named network starts with.
pub struct Entered {
    pub enrollment: Enrollment,
    pub roster: Roster,
    pub authority: Option<(Authority, Ledger)>,
}

/// `None` for a node that is in no named network. Without a store, nothing is remembered.
pub fn enter(store: Option<&Store>, entry: Option<&Entry>) -> Result<Option<Entered>, EntryError> {
    let stored = |file| store.map_or(Ok(None), |store| store.enrollment(file));
    let roster_of = |key: &AuthorityKey| store.map_or(Ok(Roster::default()), |it| it.roster(key));
    let path = |file: &str| store.map_or(file.into(), |store| store.path(file));
    let (member, applicant) = (stored(MEMBER_FILE)?, stored(APPLICANT_FILE)?);
    if member.is_none() && applicant.is_none() && entry.is_none() {
        return Ok(None);
    }
    let mut authority = store.map_or(Ok(None), Store::authority)?;

    let mut known_roster = None;
    let mut enrollment = None;
    if let Some(member) = member {
        let roster = known_roster.insert(roster_of(&member.authority)?);
        let is_revoked = roster.is_revoked(&member.identity.node_key());
        let (name, path) = (member.name.clone(), path(MEMBER_FILE));
        let next_invite = match entry {
            Some(Entry::Join(invite)) => Some(&**invite),
            Some(Entry::Init(_)) => None,
            None => applicant.as_ref().and_then(|it| it.invite.as_ref()),
        };
        let has_new_invite = next_invite.is_some_and(|it| Some(it) != member.invite.as_ref());
        match entry {
            Some(Entry::Join(invite)) if invite.authority != member.authority => {
                return Err(EntryError::OtherNetwork { name, path });
            }
            _ if is_revoked && has_new_invite => {}
            _ if is_revoked => return Err(EntryError::Revoked { name, path }),
            Some(Entry::Join(invite)) if invite.name != name => {
                return Err(EntryError::AlreadyMember { name, path });
            }
            Some(Entry::Init(asked)) if *asked != name || member.invite.is_some() => {
                return Err(EntryError::AlreadyMember { name, path });
            }
            _ => enrollment = Some(member),
        }
    }

    let (enrollment, is_new) = match (enrollment, entry, applicant) {
        (Some(member), ..) => (member, false),
        (_, Some(Entry::Init(name)), _) => (found(store, name, &mut authority)?, true),
        (_, Some(Entry::Join(invite)), Some(it)) if it.invite.as_ref() == Some(invite) => {
            (it, false)
        }
        (_, Some(Entry::Join(invite)), _) => (apply(invite), true),
        (_, None, Some(applicant)) => (applicant, false),
        (_, None, None) => return Ok(None),
    };
    let key = &enrollment.authority;
    if authority.as_ref().is_some_and(|it| it.public() != *key) {
        let path = path(AUTHORITY_FILE);
        return Err(EntryError::OtherAuthority { path });
    }
    if let Some(store) = store.filter(|_| is_new) {
        if known_roster.is_none() && store.forget_contacts()? {
            tracing::warn!(
                "this node leaves the network that it was in, and takes the id of the name {}; its \
                 earlier identity stays in identity.toml",
                enrollment.name
            );
        }
        store.save_enrollment(&enrollment)?;
    }
    let ledger = || store.map_or(Ok(Ledger::default()), |store| store.ledger(key));
    Ok(Some(Entered {
        authority: (authority.map(|it| ledger().map(|ledger| (it, ledger)))).transpose()?,
        roster: known_roster.map_or_else(|| roster_of(key), Ok)?,
        enrollment,
    }))
}

/// The first member. An authority that is already there, from a crash or a backup, is kept.
fn found(
    store: Option<&Store>,
    name: &Name,
    authority: &mut Option<Authority>,
) -> Result<Enrollment, StoreError> {
    let is_new = authority.is_none();
    let authority = authority.get_or_insert_with(Authority::generate);
    if let Some(store) = store.filter(|_| is_new) {
        store.save_authority(authority)?;
        let path = store.path(AUTHORITY_FILE);
        tracing::info!(
            "founded a named network; back up {}, and add a host with `laslinctl invite NAME`",
            path.display()
        );
    }
    let identity = Identity::generate();
    let certificate = authority.record(Kind::Certificate, name, identity.node_key());
    Ok(Enrollment {
        identity,
        authority: authority.public(),
        name: name.clone(),
        signature: Some(certificate.signature),
        invite: None,
    })
}

fn apply(invite: &Invite) -> Enrollment {
    Enrollment {
        identity: Identity::generate(),
        authority: invite.authority.clone(),
        name: invite.name.clone(),
        signature: None,
        invite: Some(invite.clone()),
    }
}
