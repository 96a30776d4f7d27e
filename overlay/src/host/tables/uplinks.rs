//! A leaf's links to members, and what each has said of the leaf's place.

use crate::host::message::Verdict;
use crate::pacing::Backoff;
use crate::peer::Key;
use crate::{Id, LinkId, Peer, Time};

pub struct Uplink {
    pub link: LinkId,
    pub peer: Peer,
    pub provisional: bool,
    /// The operator chose this peer, so a refusal through it may stop the host.
    pub trusted: bool,
    /// We have lost an address since the link was made, so a newer link to the member replaces it.
    pub suspect: bool,
    pub verdict: Option<Verdict>,
    /// When the last `Attach` went out. `None` makes the next one due at once.
    pub asked: Option<Time>,
    /// When the oldest `Attach` went out that has had no verdict.
    pub unanswered_since: Option<Time>,
    pub spare_since: Option<Time>,
}

/// The anchors on the left and the right.
pub type Place<'a> = [Option<&'a Peer>; 2];

pub fn ids(place: Place<'_>) -> [Option<Id>; 2] {
    place.map(|anchor| anchor.map(|peer| peer.id))
}

impl Uplink {
    pub fn place(&self) -> Option<Place<'_>> {
        match &self.verdict {
            Some(Verdict::Placed { left, right }) => Some([left.as_ref(), right.as_ref()]),
            _ => None,
        }
    }
}

#[derive(Default)]
pub struct Uplinks {
    /// Oldest first.
    pub list: Vec<Uplink>,
    /// When each anchor may next be dialed.
    pub anchor_dials: [Option<(Key, Backoff)>; 2],
    /// When to introduce members that disagree on the place to each other, while any do.
    pub introduce_at: Option<Time>,
    /// The latest uplinks were to a stopgap overlay.
    pub provisional: bool,
}

impl Uplinks {
    pub fn placed(&self) -> impl Iterator<Item = &Uplink> {
        self.list.iter().filter(|uplink| uplink.place().is_some())
    }

    pub fn is_placed(&self) -> bool {
        self.placed().next().is_some()
    }

    pub fn has(&self, member: Id) -> bool {
        self.list.iter().any(|uplink| uplink.peer.id == member)
    }

    /// The nearest anchors that any member has named.
    pub fn anchors(&self) -> Place<'_> {
        let side = |side: usize| {
            self.list
                .iter()
                .filter_map(move |uplink| uplink.place()?[side])
        };
        [
            side(0).max_by_key(|peer| peer.id),
            side(1).min_by_key(|peer| peer.id),
        ]
    }

    /// Two uplinks that name different anchors.
    pub fn disagreement(&self) -> Option<[&Uplink; 2]> {
        let first = self.placed().next()?;
        let other = self
            .placed()
            .find(|other| other.place().map(ids) != first.place().map(ids))?;
        Some([first, other])
    }

    /// Whether a link is needed neither as an anchor, nor as the one carrier, nor to mend a split.
    pub fn is_spare(&self, uplink: &Uplink) -> bool {
        let anchors = ids(self.anchors());
        let is_anchor = |uplink: &Uplink| anchors.contains(&Some(uplink.peer.id));
        let agrees = |uplink: &Uplink| uplink.place().map(ids) == Some(anchors);
        if matches!(uplink.verdict, Some(Verdict::OlderDaemon { .. })) {
            return self.is_placed() && !is_anchor(uplink);
        }
        let carrier = self
            .placed()
            .find(|other| is_anchor(other))
            .or_else(|| self.placed().find(|other| agrees(other)));
        agrees(uplink)
            && !is_anchor(uplink)
            && carrier.is_some_and(|carrier| carrier.link != uplink.link)
    }

    /// Whether the leaf is linked to its anchors and to nothing else, so that no registration can expire.
    pub fn is_at_rest(&self) -> bool {
        let anchors = ids(self.anchors());
        self.list.len() == anchors.iter().flatten().count()
            && self.list.iter().all(|uplink| {
                uplink.place().map(ids) == Some(anchors) && anchors.contains(&Some(uplink.peer.id))
            })
    }

    pub fn ask_again(&mut self) {
        for uplink in &mut self.list {
            uplink.asked = None;
        }
    }
}
