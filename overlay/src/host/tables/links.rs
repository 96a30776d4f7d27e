//! Every open link of a host, and what each is used for.

use std::collections::{BTreeMap, BTreeSet};

use super::dials::Goal;
use crate::host::role::Role;
use crate::lag::Lag;
use crate::pacing::Bucket;
use crate::{LinkId, Peer, Time};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Usage {
    /// It joins two members, and the node decides its fate.
    Node,
    /// It has no use yet, and closes soon unless it gets one.
    Guest,
    /// It leads down to a leaf.
    Leaf,
    /// It leads up to a member.
    Uplink,
    Shortcut,
}

pub struct Link {
    pub peer: Peer,
    /// As in the peer's hello.
    pub role: Option<Role>,
    pub usage: Usage,
    /// Why we dialed it, if we did.
    pub goal: Option<Goal>,
    pub since: Time,
    pub lag: Lag,
    pub messages: Bucket,
    pub hint_dials: Bucket,
}

#[derive(Default)]
pub struct Links {
    all: BTreeMap<LinkId, Link>,
    /// Listed apart, so that a member with many leaves need not look through them.
    guests: BTreeSet<LinkId>,
}

impl Links {
    pub fn insert(&mut self, id: LinkId, link: Link) {
        if link.usage == Usage::Guest {
            self.guests.insert(id);
        }
        self.all.insert(id, link);
    }

    pub fn remove(&mut self, id: LinkId) -> Option<Link> {
        self.guests.remove(&id);
        self.all.remove(&id)
    }

    /// Gives a guest link a use.
    pub fn assign(&mut self, id: LinkId, usage: Usage) {
        self.guests.remove(&id);
        if let Some(link) = self.all.get_mut(&id) {
            link.usage = usage;
        }
    }

    pub fn get(&self, id: LinkId) -> Option<&Link> {
        self.all.get(&id)
    }

    pub fn get_mut(&mut self, id: LinkId) -> Option<&mut Link> {
        self.all.get_mut(&id)
    }

    pub fn iter(&self) -> impl Iterator<Item = (LinkId, &Link)> {
        self.all.iter().map(|(&id, link)| (id, link))
    }

    pub fn guests(&self) -> impl ExactSizeIterator<Item = (LinkId, &Link)> {
        self.guests.iter().map(|&id| (id, &self.all[&id]))
    }

    /// Whether a link leads to a daemon that knows nothing of leaves.
    pub fn is_older(&self, id: LinkId) -> bool {
        self.get(id).is_some_and(|link| link.role.is_none())
    }
}
