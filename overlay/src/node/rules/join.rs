//! The paper's join: `Locate`, the anchor, `find_neighbors`, and the way back for answers.

use crate::node::state::Node;
use crate::node::tables::hints::Hint;
use crate::routes::{short_of, toward};
use crate::{Answer, FindNeighbors, Id, LinkId, Locate, Message, Peer};

impl Node {
    /// Sends our own `Locate` through a link, as a newcomer.
    pub(crate) fn ask_to_join(&mut self, index: usize) {
        if self.departure.is_some() {
            return;
        }
        let link = &mut self.links[index];
        link.join_asked = Some(self.clock.now);
        let locate = Locate {
            subject: self.me.clone(),
            via: link.peer.id,
            join: true,
            hops: 1,
        };
        let link = link.id;
        self.send(link, Message::Locate(locate));
    }

    pub(crate) fn on_locate(&mut self, index: usize, mut locate: Locate) {
        let link = &mut self.links[index];
        let from = link.id;
        let firsthand = locate.join && link.peer.key() == locate.subject.key();
        if firsthand {
            link.join_asked = Some(self.clock.now);
            link.handed_on = Some(self.clock.now);
        }
        let id = locate.subject.id;
        if id == self.me.id {
            return self.on_rival_located(locate);
        }
        if let Some(next) = short_of(&self.control_table, self.me.id, id) {
            locate.hops += 1;
            return self.send(next, Message::Locate(locate));
        }

        // This node is the anchor. If the id has a holder, pass the request on: only a live one refuses.
        let holder = self
            .links
            .iter()
            .find(|link| link.primary && link.peer.id == id);
        let holder = holder.map(|link| (link.id, link.peer.run));
        if let Some((link, _)) = holder.filter(|&(_, run)| run != locate.subject.run) {
            if !locate.join {
                self.take_hint(Hint::located(
                    locate.subject.clone(),
                    Some(from),
                    self.clock.now,
                ));
            }
            locate.hops += 1;
            return self.send(link, Message::Locate(locate));
        }
        if !locate.join && holder.is_some() {
            return;
        }
        self.take_hint(Hint {
            via: Some(locate.via),
            ..Hint::located(locate.subject.clone(), Some(from), self.clock.now)
        });
        if !locate.join {
            // Answer as well as dial, because the subject may accept no connections.
            return self.answer(&locate.subject, locate.via);
        }

        if firsthand && !std::mem::replace(&mut self.join_state.placed, true) {
            // Two newcomers have met, and may be starting an overlay beside the real one.
            self.probes.become_founder(self.clock.now);
        }
        let call = FindNeighbors {
            subject: locate.subject,
            via: locate.via,
            hops: locate.hops,
        };
        let beyond = if id > self.me.id {
            self.neighbors().find(|(_, peer)| peer.id > id)
        } else {
            self.neighbors().take_while(|(_, peer)| peer.id < id).last()
        };
        if let Some((link, _)) = beyond {
            self.pass_call(link, call.clone());
        }
        self.find_neighbors(from, call);
    }

    pub(crate) fn find_neighbors(&mut self, from: LinkId, call: FindNeighbors) {
        let subject = &call.subject;
        if subject.id == self.me.id {
            return;
        }
        self.take_hint(Hint::secondhand(
            subject.clone(),
            Some(from),
            self.clock.now,
        ));
        self.answer(subject, call.via);
        if self.me.rank() > subject.rank() {
            return;
        }
        let outermost = if subject.id > self.me.id {
            self.neighbors()
                .next()
                .filter(|(_, peer)| peer.id < self.me.id)
        } else {
            self.neighbors()
                .last()
                .filter(|(_, peer)| peer.id > self.me.id)
        };
        // The newcomer sees our wall, the one neighbor on that side that is taller than we are.
        if let Some((wall, _)) = outermost.filter(|(_, peer)| peer.rank() > self.me.rank()) {
            self.pass_call(wall, call);
        }
    }

    fn pass_call(&mut self, link: LinkId, mut call: FindNeighbors) {
        call.hops += 1;
        self.send(link, Message::FindNeighbors(call));
    }

    fn take_hint(&mut self, hint: Hint) {
        self.hints.add_fresh(hint);
        self.dirty = true;
    }

    /// Tells the subject of a `Locate` about this node.
    pub(crate) fn answer(&mut self, subject: &Peer, via: Id) {
        if self.departure.is_none() {
            self.route_answer(Answer {
                to: subject.id,
                run: subject.run,
                via,
                peer: self.me.clone(),
                hops: 0,
            });
        }
    }

    fn route_answer(&mut self, mut answer: Answer) {
        // If there are duplicate links, use the one that carried the subject's latest request to join.
        let links = self
            .links_with(answer.to)
            .filter(|link| link.peer.run == answer.run);
        let direct = links.max_by_key(|link| link.join_asked).map(|link| link.id);
        let onward = toward(&self.control_table, self.me.id, answer.via);
        // A refusal counts only on a link that the newcomer trusts, so it takes no short way.
        let refusal = answer.peer.id == answer.to;
        if let Some(link) = if refusal {
            onward.or(direct)
        } else {
            direct.or(onward)
        } {
            answer.hops += 1;
            self.send(link, Message::Answer(answer));
        }
    }

    pub(crate) fn on_answer(&mut self, index: usize, answer: Answer) {
        if (answer.to, answer.run) != self.me.key() {
            self.route_answer(answer);
        } else if answer.peer.id == self.me.id {
            self.on_refusal(index, answer.peer);
        } else {
            self.join_state.place();
            let from = Some(self.links[index].id);
            self.take_hint(Hint::located(answer.peer, from, self.clock.now));
        }
    }
}
