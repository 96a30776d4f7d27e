//! Two incarnations that claim one id.
//!
//! A newcomer gives way to a live holder. Between two members the lower incarnation wins, as judged
//! by the nodes that have shaken hands with both. No member stops on what a peer merely says: at
//! worst it joins again, and only a peer that its operator chose can then refuse it.

use crate::limits::{HOLD_DOWN, NOTES, RIVAL_WAIT, SILENCE_LAGS};
use crate::node::state::Node;
use crate::node::tables::dials::Purpose;
use crate::node::tables::hints::HoldReason;
use crate::{Answer, ByeReason, Locate, Message, Note, Peer, State, Stop};

impl Node {
    /// A `Locate` has reached the holder of its subject's id.
    pub(crate) fn on_rival_located(&mut self, locate: Locate) {
        let holds = self.join_state.placed || self.state() == State::Joined;
        if locate.subject.run == self.me.run || !holds {
            return;
        }
        if locate.join || self.me.run < locate.subject.run {
            self.answer(&locate.subject, locate.via);
        } else {
            self.ask_neighbors_to_verify(locate.subject);
        }
    }

    pub(crate) fn on_refusal(&mut self, index: usize, holder: Peer) {
        if holder.run == self.me.run || self.departure.is_some() {
            return;
        }
        if !self.join_state.placed {
            if self.links[index].purpose == Some(Purpose::Probe { trusted: true }) {
                self.stop(Stop::DuplicateId { holder });
            } else {
                self.note_dispute(&holder);
            }
        } else if holder.run < self.me.run {
            self.ask_neighbors_to_verify(holder);
            let refuser = self.links[index].id;
            let mut others = self.links.iter().filter(|link| link.id != refuser);
            if !others.any(|link| link.wants_us) {
                self.rejoin_as_newcomer();
            }
        }
    }

    /// Asks our neighbors to dial a rival that would win our id, so that they can verify its claim.
    fn ask_neighbors_to_verify(&mut self, rival: Peer) {
        if !self.note_dispute(&rival) {
            return;
        }
        for at in 0..self.links.len() {
            let link = &self.links[at];
            if link.neighbor || link.wants_us {
                let answer = Answer {
                    to: link.peer.id,
                    run: link.peer.run,
                    via: self.me.id,
                    peer: rival.clone(),
                    hops: 1,
                };
                self.send(link.id, Message::Answer(answer));
            }
        }
    }

    fn note_dispute(&mut self, rival: &Peer) -> bool {
        let due = self.dispute_notes.take(NOTES, self.clock.now);
        if due {
            self.note(Note::IdDisputed(rival.clone()));
        }
        due
    }

    /// Gives up every link, to come back as a newcomer.
    fn rejoin_as_newcomer(&mut self) {
        while let Some(last) = self.links.len().checked_sub(1) {
            self.close(last, ByeReason::Refused);
        }
        self.join_state.displace();
    }

    /// Drops the loser wherever two incarnations of an id are both linked and alive.
    pub(crate) fn resolve_id_conflicts(&mut self) {
        while let Some((winner, loser)) = self.next_conflict() {
            let holder = self.links[winner].peer.clone();
            let (link, (to, run)) = (self.links[loser].id, self.links[loser].peer.key());
            let (winner, superseded) = (self.links[winner].id, holder.run < run);
            let refusal = Answer {
                to,
                run,
                via: self.me.id,
                peer: holder,
                hops: 1,
            };
            self.send(link, Message::Answer(refusal));
            let dropped = self.close(loser, ByeReason::Refused);
            if superseded {
                self.hints.hold_down(
                    (to, run),
                    HoldReason::Superseded,
                    self.clock.now + HOLD_DOWN,
                );
            }
            // The loser may have been the only bridge to its neighbors.
            for subject in dropped.view.iter().filter(|peer| peer.id != to) {
                let locate = Locate {
                    subject: subject.clone(),
                    via: self.me.id,
                    join: false,
                    hops: 1,
                };
                self.send(winner, Message::Locate(locate));
            }
        }
    }

    /// The indices of a winner and a loser.
    fn next_conflict(&mut self) -> Option<(usize, usize)> {
        for (first, older) in self.links.iter().enumerate() {
            let later = self.links.iter().enumerate().skip(first + 1);
            for (second, newer) in later.take_while(|(_, link)| link.peer.id == older.peer.id) {
                if !older.admitted || !newer.admitted || older.peer.run == newer.peer.run {
                    continue;
                }
                // A lower incarnation wins only if we dialed it on a hint. Otherwise any caller could
                // displace a member by claiming its id.
                if newer.peer.run < older.peer.run && newer.purpose == Some(Purpose::Hint) {
                    return Some((second, first));
                }
                // The older link may be that of a restarted node, and not have timed out yet.
                let wait = older.lag.stretch(RIVAL_WAIT, SILENCE_LAGS);
                if self.clock.due(newer.since + wait) {
                    return Some((first, second));
                }
            }
        }
        None
    }

    /// Whether `peer` would displace an incarnation that we are linked to.
    pub(crate) fn outranks_a_link(&self, peer: &Peer) -> bool {
        let mut links = self.links_with(peer.id);
        links.any(|link| link.admitted && peer.run < link.peer.run)
    }
}
