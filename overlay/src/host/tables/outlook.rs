//! What linked hosts have told each other of their links.

use std::collections::{BTreeMap, BTreeSet};

use crate::host::message::LinkList;
use crate::{Id, LinkId, Time};

#[derive(Default)]
pub struct Outlook {
    /// The links that packets may take, in id order.
    pub links: Vec<(Id, LinkId)>,
    /// The latest list from each peer.
    pub heard: BTreeMap<LinkId, LinkList>,
    /// A list has come since the table was built.
    pub stale: bool,
    /// Our own latest list, and the links that have it.
    pub said: LinkList,
    pub told: BTreeSet<LinkId>,
    /// `links` has changed since we last told anyone.
    pub untold: bool,
    /// When lists may next be sent, and taken into the table.
    pub next: Time,
}

impl Outlook {
    /// Whom a link's peer says it is linked to.
    pub fn beyond(&self, link: LinkId) -> &[Id] {
        self.heard.get(&link).map_or(&[], |list| &list.peers)
    }
}
