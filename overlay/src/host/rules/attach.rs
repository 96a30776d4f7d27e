//! A leaf's side of attaching: it asks any member for its place, and then moves to its anchors.

use crate::host::event::Note;
use crate::host::message::{Claim, Message, Verdict};
use crate::host::role::Role;
use crate::host::state::Host;
use crate::host::tables::dials::Goal;
use crate::host::tables::links::{Link, Usage};
use crate::host::tables::search::Search;
use crate::host::tables::uplinks::{Uplink, ids};
use crate::limits::{
    ANCHOR_GAPS, ATTACH_GAP, ATTACH_WAIT, JOIN_GAP, LAN_SEARCH_WAIT, LINGER, MAX_UPLINKS,
    REPAIR_LAGS, REPLY_LAGS, RESTING_ATTACH_GAP,
};
use crate::pacing::Backoff;
use crate::{LinkId, Peer, Stop};

impl Host {
    pub(crate) fn keep_uplinks(&mut self) {
        let guests: Vec<LinkId> = self.links.guests().map(|(id, _)| id).collect();
        guests.into_iter().for_each(|link| self.adopt_uplink(link));
        self.close_spare_uplinks();
        self.dial_anchors();
        self.introduce_members();
        self.send_attaches();
    }

    fn wants_uplink(&self, link: &Link) -> bool {
        let is_anchor = ids(self.uplinks.anchors()).contains(&Some(link.peer.id));
        let wanted = match link.role {
            // Every bootstrap peer is asked, because two of them may be in separate overlays.
            Some(Role::Member) => {
                is_anchor || self.needs_a_member() || matches!(link.goal, Some(Goal::Bootstrap(_)))
            }
            // The real overlay gets a head start, so that a host does not fall back as it returns there.
            Some(Role::Provisional) => {
                let stranded = self.search.member_seen + LAN_SEARCH_WAIT <= self.clock.now;
                self.uplinks.list.iter().all(|uplink| uplink.provisional)
                    && (is_anchor
                        || !self.uplinks.is_placed() && (stranded || self.uplinks.provisional))
            }
            _ => false,
        };
        wanted
            && !self.uplinks.has(link.peer.id)
            && self.uplinks.list.len() < MAX_UPLINKS + 2 * usize::from(is_anchor)
    }

    /// Dials every member again at once, because a link from an address that is gone dies in silence.
    pub(crate) fn redial_uplinks(&mut self) {
        for at in 0..self.uplinks.list.len() {
            self.uplinks.list[at].suspect = true;
            let member = self.uplinks.list[at].peer.clone();
            self.dial_hint(Goal::Redial(member.id), &member);
        }
    }

    /// Moves an uplink to the link that a redial has made.
    fn renew_uplink(&mut self, id: LinkId) -> bool {
        let Some(link) = self.links.get(id) else {
            return false;
        };
        let renewed = self.uplinks.list.iter_mut().find(|uplink| {
            link.goal == Some(Goal::Redial(uplink.peer.id))
                && uplink.peer.key() == link.peer.key()
                && uplink.suspect
        });
        let Some(uplink) = renewed else {
            return false;
        };
        let old = std::mem::replace(&mut uplink.link, id);
        (uplink.suspect, uplink.asked, uplink.spare_since) = (false, None, None);
        self.links.assign(id, Usage::Uplink);
        self.close(old);
        true
    }

    fn adopt_uplink(&mut self, id: LinkId) {
        if self.renew_uplink(id) {
            return;
        }
        let Some(link) = self.links.get(id).filter(|link| self.wants_uplink(link)) else {
            return;
        };
        let provisional = link.role == Some(Role::Provisional);
        let uplink = Uplink {
            link: id,
            peer: link.peer.clone(),
            provisional,
            trusted: match link.goal {
                Some(Goal::Bootstrap(_) | Goal::Referral(_)) => true,
                Some(Goal::Contact(id)) => id == link.peer.id && self.contacts.was_stored(id),
                _ => false,
            },
            suspect: false,
            verdict: None,
            asked: None,
            unanswered_since: None,
            spare_since: None,
        };
        self.links.assign(id, Usage::Uplink);
        if std::mem::replace(&mut self.uplinks.provisional, provisional) != provisional {
            // What the other overlay said, and any dial-back that it has under way, counts no longer.
            while let Some(other) = self.uplinks.list.last() {
                self.close(other.link);
            }
            self.restart_tests();
        }
        self.uplinks.list.push(uplink);
    }

    fn close_spare_uplinks(&mut self) {
        for at in (0..self.uplinks.list.len()).rev() {
            let spare = self.uplinks.is_spare(&self.uplinks.list[at]);
            let uplink = &mut self.uplinks.list[at];
            uplink.spare_since = spare.then(|| uplink.spare_since.unwrap_or(self.clock.now));
            let lingered = uplink
                .spare_since
                .map(|since| since + self.lag.stretch(LINGER, REPLY_LAGS));
            let gave_up = uplink
                .unanswered_since
                .map(|since| since + self.lag.stretch(ATTACH_WAIT, REPAIR_LAGS));
            if lingered
                .into_iter()
                .chain(gave_up)
                .any(|at| self.clock.due(at))
            {
                let link = uplink.link;
                self.close(link);
            }
        }
    }

    fn dial_anchors(&mut self) {
        let now = self.clock.now;
        for (side, anchor) in self
            .uplinks
            .anchors()
            .map(Option::<&Peer>::cloned)
            .into_iter()
            .enumerate()
        {
            let Some(anchor) = anchor else { continue };
            let known = self.uplinks.anchor_dials[side].filter(|&(key, _)| key == anchor.key());
            let mut backoff = known.map_or(
                Backoff {
                    at: now,
                    gap: ANCHOR_GAPS.0,
                },
                |(_, backoff)| backoff,
            );
            if self
                .uplinks
                .placed()
                .any(|uplink| uplink.peer.id == anchor.id)
            {
                backoff.gap = ANCHOR_GAPS.0;
            } else if !self.uplinks.has(anchor.id)
                && !self.dials.is_pending(Goal::Anchor(anchor.id))
            {
                if backoff.at <= now {
                    backoff.advance(ANCHOR_GAPS.1, now, &mut self.random);
                    self.dial_hint(Goal::Anchor(anchor.id), &anchor);
                }
                self.clock.due(backoff.at);
            }
            self.uplinks.anchor_dials[side] = Some((anchor.key(), backoff));
        }
    }

    /// Members that go on naming different anchors are in separate overlays, which only we may bridge.
    fn introduce_members(&mut self) {
        let Some(pair) = self.uplinks.disagreement() else {
            self.uplinks.introduce_at = None;
            return;
        };
        let [(a, to_a), (b, to_b)] = pair.map(|uplink| (uplink.peer.clone(), uplink.link));
        let next = self.clock.now + self.lag.stretch(ATTACH_GAP, REPAIR_LAGS);
        if self
            .clock
            .due(*self.uplinks.introduce_at.get_or_insert(next))
        {
            self.uplinks.introduce_at = Some(next);
            self.clock.due(next);
            self.send(to_a, Message::Introduce(b));
            self.send(to_b, Message::Introduce(a));
        }
    }

    fn send_attaches(&mut self) {
        let now = self.clock.now;
        let claim = if self.role == Role::Newcomer {
            Claim::Newcomer
        } else {
            Claim::Established
        };
        let refresh = if self.uplinks.is_at_rest() {
            RESTING_ATTACH_GAP
        } else {
            ATTACH_GAP
        };
        let mut retest = self.retest();
        for at in 0..self.uplinks.list.len() {
            let uplink = &mut self.uplinks.list[at];
            if uplink.spare_since.is_some() {
                continue;
            }
            let retry = self.lag.stretch(JOIN_GAP, REPLY_LAGS).min(ATTACH_GAP);
            let gap = if uplink.unanswered_since.is_some() || claim == Claim::Newcomer {
                retry
            } else {
                refresh
            };
            if retest.is_none()
                && uplink
                    .asked
                    .is_some_and(|asked| !self.clock.due(asked + gap))
            {
                continue;
            }
            uplink.asked = Some(now);
            uplink.unanswered_since.get_or_insert(now);
            self.clock.due(now + retry);
            let link = uplink.link;
            let test = retest.take().or_else(|| self.first_test());
            self.send(link, Message::Attach { claim, test });
        }
    }

    pub(crate) fn on_verdict(&mut self, link: LinkId, verdict: Verdict) {
        let Some(at) = self
            .uplinks
            .list
            .iter()
            .position(|uplink| uplink.link == link)
        else {
            return;
        };
        let (now, me) = (self.clock.now, self.me.id);
        let uplink = &self.uplinks.list[at];
        let (member, was_placed, trusted) = (
            uplink.peer.clone(),
            uplink.place().is_some(),
            uplink.trusted,
        );
        match &verdict {
            Verdict::Refused(holder) => return self.on_refused(link, trusted, holder.clone()),
            Verdict::Full => {
                self.note_sparingly(Note::MemberFull(member.id));
                self.close(link);
                self.search.turned_away = true;
                return;
            }
            Verdict::OlderDaemon { beyond } => {
                if was_placed {
                    self.note_overlay(crate::Note::NeighborRemoved(member.id));
                }
                if uplink_is_news(&self.uplinks.list[at]) {
                    self.uplinks.ask_again();
                    beyond
                        .iter()
                        .for_each(|peer| self.search.add_lead(peer.clone(), trusted));
                }
                self.search.older_since.get_or_insert(now);
            }
            Verdict::Placed { left, right } => {
                let misplaced = left.as_ref().is_some_and(|peer| peer.id >= me)
                    || right.as_ref().is_some_and(|peer| peer.id <= me);
                if misplaced || left.is_none() && right.is_none() {
                    return self.close(link);
                }
                if !self.uplinks.provisional {
                    for anchor in left.iter().chain(right) {
                        self.contacts.meet(anchor, true, &mut self.random);
                    }
                }
                if !was_placed {
                    self.note_overlay(crate::Note::NeighborAdded(member));
                }
                self.promotion.placed_at.get_or_insert(now);
                self.search.older_since = None;
            }
        }
        let uplink = &mut self.uplinks.list[at];
        // A place can be older than the news of an older daemon, which came a shorter way.
        if matches!(verdict, Verdict::Placed { .. }) && !uplink_is_news(uplink) {
            uplink.asked = None;
        }
        uplink.verdict = Some(verdict);
        uplink.unanswered_since = None;
    }

    /// As with a node, only a newcomer stops, and only on the word of a peer that its operator chose.
    fn on_refused(&mut self, link: LinkId, trusted: bool, holder: Peer) {
        if self.role == Role::Newcomer && trusted && holder.id == self.me.id {
            return self.stop(Stop::DuplicateId { holder });
        }
        self.note_sparingly(Note::Overlay(crate::Note::IdDisputed(holder)));
        self.close(link);
        if self.role == Role::Leaf {
            self.start_over();
        }
    }

    pub(crate) fn on_uplink_closed(&mut self, link: LinkId, lost: bool) {
        let Some(at) = self
            .uplinks
            .list
            .iter()
            .position(|uplink| uplink.link == link)
        else {
            return;
        };
        let uplink = self.uplinks.list.remove(at);
        let Some(place) = uplink.place() else { return };
        let (id, lost) = (uplink.peer.id, lost && uplink.spare_since.is_none());
        self.note_overlay(if lost {
            crate::Note::NeighborLost(id)
        } else {
            crate::Note::NeighborRemoved(id)
        });
        // An anchor may still be wrapping our packets for that member.
        self.uplinks.ask_again();
        if !self.uplinks.is_placed() {
            self.search = Search::new(self.clock.now);
            for peer in place.into_iter().flatten().chain([&uplink.peer]) {
                self.search.add_lead(peer.clone(), false);
            }
            if lost && self.role == Role::Leaf {
                self.note_overlay(crate::Note::Isolated);
            }
        }
    }
}

/// Whether this is the first time in a row that an older daemon has stood in an uplink's way.
fn uplink_is_news(uplink: &Uplink) -> bool {
    !matches!(uplink.verdict, Some(Verdict::OlderDaemon { .. }))
}
