//! Hosts tell each other their links, and route packets and routine probes by what they hear.

use crate::host::lookahead::{Lookahead, Reach};
use crate::host::message::{LinkList, Message};
use crate::host::state::Host;
use crate::host::tables::links::Usage;
use crate::limits::{LINK_LIST_GAP, MAX_HOPS, MAX_LINK_LIST};
use crate::routes::short_of;
use crate::{Id, LinkId, Locate};

impl Host {
    /// Whether this host has any part in bypasses. With no slots its routes are the paper's.
    pub(crate) fn looks_ahead(&self) -> bool {
        self.flows.slots > 0
    }

    pub(crate) fn peer_looks_ahead(&self, link: LinkId) -> bool {
        self.links.get(link).is_some_and(|link| link.looks_ahead)
    }

    pub(crate) fn on_link_list(&mut self, link: LinkId, usage: Usage, mut list: LinkList) {
        if !self.looks_ahead() || usage == Usage::Guest {
            return;
        }
        // A leaf has nothing to tell. Its message asks for our list, now and at every change.
        if self.node.is_some() && usage != Usage::Node {
            if self.outlook.told.insert(link) {
                self.send(link, Message::Links(self.outlook.said.clone()));
            }
            return;
        }
        if let Some(first) = list.peers.get(..MAX_LINK_LIST) {
            list.peers = first.into();
        }
        self.outlook.heard.insert(link, list);
        self.outlook.stale = true;
        self.bypasses.note_change();
    }

    /// Brings the table's look-ahead up to date, and says whether that changed it. A change of our own
    /// links counts at once. Lists come in bursts, and can wait.
    pub(crate) fn update_lookahead(&mut self) -> bool {
        if !self.looks_ahead() {
            return false;
        }
        let mut links = match &self.node {
            Some(_) => self.node_routes.table.to_vec(),
            None => self.table.neighbors.to_vec(),
        };
        links.extend(self.bypasses.open().map(|it| (it.peer, it.link)));
        links.sort_unstable();
        links.dedup_by_key(|&mut (peer, _)| peer);
        let mut rebuild = links != self.outlook.links;
        if rebuild {
            self.outlook.links = links;
            self.outlook.untold = true;
        }
        let news = self.outlook.stale || self.outlook.untold;
        if (news || self.outlook.said.full != self.is_full()) && self.clock.due(self.outlook.next) {
            self.outlook.next = self.clock.now + LINK_LIST_GAP;
            rebuild |= std::mem::take(&mut self.outlook.stale);
            self.tell_links();
        }
        if !rebuild {
            return false;
        }
        let reach = |&(peer, link): &(Id, LinkId)| Reach {
            peer,
            link,
            beyond: self.outlook.beyond(link),
        };
        let links: Vec<_> = self.outlook.links.iter().map(reach).collect();
        let lookahead = Some(match self.node {
            Some(_) => Lookahead::of_member(self.me.id, &links),
            None => Lookahead::of_leaf(&links),
        });
        std::mem::replace(&mut self.table.lookahead, lookahead) != self.table.lookahead
    }

    fn is_full(&self) -> bool {
        self.node.is_some() && self.bypasses.free() == 0
    }

    fn tell_links(&mut self) {
        self.outlook.untold = false;
        let peers = self.outlook.links.iter().map(|&(peer, _)| peer);
        let most = if self.node.is_some() {
            MAX_LINK_LIST
        } else {
            0
        };
        let list = LinkList {
            peers: peers.take(most).collect(),
            full: self.is_full(),
        };
        let mut listeners = Vec::new();
        if list != self.outlook.said {
            self.outlook.said = list.clone();
            let is_leaf = |&link: &LinkId| {
                (self.links.get(link)).is_some_and(|link| link.usage != Usage::Node)
            };
            listeners.extend(
                std::mem::take(&mut self.outlook.told)
                    .into_iter()
                    .filter(is_leaf),
            );
        }
        listeners.extend(self.outlook.links.iter().map(|&(_, link)| link));
        for link in listeners {
            if self.peer_looks_ahead(link) && self.outlook.told.insert(link) {
                self.send(link, Message::Links(list.clone()));
            }
        }
    }

    /// Sends off the node's routine probes, each of which names its first link along the line.
    pub(crate) fn send_probes(&mut self, probes: Vec<(LinkId, Locate)>) {
        for (along_line, locate) in probes {
            match self.probe_hop(locate.subject.id) {
                Some(link) => self.send(link, Message::Probe(locate)),
                None => self.send_overlay(along_line, crate::Message::Locate(locate)),
            }
        }
    }

    /// Passes a probe on. Where the short route ends, it becomes the `Locate` that it stands for.
    pub(crate) fn on_probe(&mut self, from: LinkId, mut locate: Locate) {
        locate.join = false;
        match self.probe_hop(locate.subject.id) {
            Some(link) if locate.hops < MAX_HOPS => {
                locate.hops += 1;
                self.send(link, Message::Probe(locate));
            }
            _ => self.tell_node(crate::Event::Message {
                link: from,
                message: crate::Message::Locate(locate),
            }),
        }
    }

    /// The next hop as for a packet, but as if the subject were not there: a probe must test the nodes
    /// beside it. `None` at one of those, and where no nearer peer would understand a probe.
    fn probe_hop(&self, subject: Id) -> Option<LinkId> {
        short_of(self.node.as_ref()?.control_table(), self.me.id, subject)?;
        let distance = |id: Id| id.as_u128().abs_diff(subject.as_u128());
        let usable = self.outlook.links.iter().filter(|&&(peer, link)| {
            (1..distance(self.me.id)).contains(&distance(peer)) && self.peer_looks_ahead(link)
        });
        let best = usable.min_by_key(|&&(peer, link)| {
            let beyond = self.outlook.beyond(link);
            let gaps = beyond.iter().map(|&id| distance(id)).filter(|&gap| gap > 0);
            let gap = gaps.fold(distance(peer), u128::min);
            (gap, gap != distance(peer), beyond.len())
        });
        best.map(|&(_, link)| link)
    }
}
