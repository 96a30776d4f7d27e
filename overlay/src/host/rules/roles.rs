//! Changes of role. Each is the paper's join or leave, and closes the links of the old role.

use rand::RngExt;

use crate::host::event::Note;
use crate::host::role::{Reason, Role, RoleSetting};
use crate::host::state::Host;
use crate::host::tables::dials::Goal;
use crate::host::tables::leaves::Leaves;
use crate::host::tables::outlook::Outlook;
use crate::host::tables::reachability::Demotion;
use crate::host::tables::search::Search;
use crate::host::tables::uplinks::Uplinks;
use crate::limits::{
    DIAL_BACK_GAPS, DIAL_BACK_WAIT, OLDER_DAEMON_WAIT, RELINK_LAGS, REPAIR_LAGS, STRANDED_WAIT,
};
use crate::node::Contacts;
use crate::{LinkId, Node, Peer, Routes};

impl Host {
    /// Makes the changes that come from waiting in vain: for a dial-back, or for a member.
    pub(crate) fn consider_new_role(&mut self) {
        if self.node.is_some() {
            return;
        }
        let auto = self.config.role == RoleSetting::Auto;
        if self.uplinks.is_placed() {
            let wait = self.lag.stretch(DIAL_BACK_WAIT, RELINK_LAGS);
            let placed_at = *self.promotion.placed_at.get_or_insert(self.clock.now);
            if self.role == Role::Newcomer && (!auto || self.clock.due(placed_at + wait)) {
                self.promotion.retests.at = self.clock.now + DIAL_BACK_GAPS.0;
                self.uplinks.ask_again();
                self.set_role(
                    Role::Leaf,
                    if auto {
                        Reason::NotDialedBack
                    } else {
                        Reason::Configured
                    },
                );
            } else if self.reason == Reason::Testing
                && self.role == Role::Leaf
                && self.clock.due(placed_at + wait)
            {
                self.reason = Reason::NotDialedBack;
            }
        } else if auto && self.is_blocked_by_older_daemons() {
            self.lessons.must_stay = self.lessons.stepped_down;
            self.become_member(Role::Member, Reason::OlderDaemon);
        } else if auto && let Some(role) = self.role_when_stranded() {
            self.become_member(
                role,
                if role == Role::Member {
                    Reason::FirstHost
                } else {
                    Reason::Stranded
                },
            );
        }
    }

    fn is_blocked_by_older_daemons(&mut self) -> bool {
        let Some(since) = self.search.older_since else {
            return false;
        };
        // A leaf always waits, because a member's neighbors are wrong for a moment after a failure.
        let tried_all = self.role == Role::Newcomer
            && self.dials.goals().next().is_none()
            && self
                .uplinks
                .list
                .iter()
                .all(|uplink| uplink.verdict.is_some());
        tried_all
            || self
                .clock
                .due(since + self.lag.stretch(OLDER_DAEMON_WAIT, REPAIR_LAGS))
    }

    /// A host that finds no member becomes one only if that helps: when it is a bootstrap peer itself,
    /// or another such host has dialed it.
    fn role_when_stranded(&mut self) -> Option<Role> {
        let search = &self.search;
        let role = if search.listed && (self.role == Role::Newcomer || search.called_as.is_some()) {
            Role::Member
        } else {
            search.called_as?
        };
        let tried_all = search.failed.count_ones() as usize == self.config.node.bootstrap.len();
        let wait = self.lag.stretch(STRANDED_WAIT, RELINK_LAGS);
        let waited = role == Role::Member || self.clock.due(search.member_seen + wait);
        (tried_all && waited && self.uplinks.list.is_empty()).then_some(role)
    }

    pub(crate) fn become_member(&mut self, role: Role, reason: Reason) {
        let entries = self.entries(role);
        // The node dials its bootstrap peers by itself. A second link to one, as to a contact, would take
        // up room that it needs when many hosts start at once.
        for uplink in &self.uplinks.list {
            if role == Role::Member && self.leads_to_bootstrap(uplink.link) {
                self.contacts.forget(uplink.peer.id);
            }
        }
        let listed = self.search.listed;
        self.end_role();
        self.set_role(role, reason);
        let mut config = self.config.node.clone();
        config.run = self.me.run;
        config.addresses = self.me.addresses.clone();
        config.seed = self.random.random();
        let (contacts, lan_peers) = if role == Role::Provisional {
            // The search for the real overlay stays with the host.
            config.bootstrap.clear();
            (Contacts::new(config.id, Vec::new()), self.lan_peers.clone())
        } else {
            (self.contacts.clone(), Vec::new())
        };
        self.node = Some(Node::with_contacts(config, contacts, self.clock.now));
        self.with_node(|node, now| {
            node.use_short_routes();
            if reason == Reason::FirstHost && listed {
                node.assume_first_host(now);
            }
            for peer in lan_peers {
                node.look_for(now, peer);
            }
            for peer in entries {
                node.probe_through(now, peer);
            }
        });
    }

    fn leads_to_bootstrap(&self, link: LinkId) -> bool {
        let goal = self.links.get(link).and_then(|link| link.goal);
        matches!(goal, Some(Goal::Bootstrap(_)))
    }

    /// The members for a new node to join through, besides those that it dials by itself.
    fn entries(&self, role: Role) -> Vec<Peer> {
        let is_bootstrap = |link| role == Role::Member && self.leads_to_bootstrap(link);
        let others = (self.uplinks.list.iter()).filter(|uplink| !is_bootstrap(uplink.link));
        let mut anchors = self.uplinks.anchors().into_iter().flatten();
        let anchor = anchors.find(|anchor| !self.uplinks.has(anchor.id));
        others
            .map(|uplink| &uplink.peer)
            .chain(anchor)
            .cloned()
            .collect()
    }

    /// Has the node leave, after which the host is a leaf.
    pub(crate) fn step_down(&mut self, reason: Reason) {
        if !self.is_departing() {
            self.stepping_down = Some(reason);
            self.start_departure();
        }
    }

    /// Lets the leaves go first, so that they move while the node's neighbors close the gap.
    pub(crate) fn start_departure(&mut self) {
        if let Some(node) = self.node.as_ref().filter(|_| self.role == Role::Member) {
            self.contacts = node.contact_table().clone();
            let adjacent = node.adjacent_links().into_iter().flatten();
            for link in adjacent.filter_map(|link| self.links.get(link)) {
                self.search.add_lead(link.peer.clone(), false);
            }
        }
        self.close_own_links();
        self.tell_node(crate::Event::Leave);
    }

    /// The node has left.
    pub(crate) fn become_leaf(&mut self, reason: Reason) {
        let leads = std::mem::take(&mut self.search.leads);
        self.node = None;
        self.end_role();
        self.search.leads = leads;
        // Members never again dial an incarnation that has left.
        self.me.run = self.random.random();
        self.set_role(Role::Leaf, reason);
    }

    /// Makes a leaf whose id is disputed a newcomer, which a bootstrap peer can refuse for good.
    pub(crate) fn start_over(&mut self) {
        self.end_role();
        let auto = self.config.role == RoleSetting::Auto;
        self.set_role(
            Role::Newcomer,
            if auto {
                Reason::Testing
            } else {
                Reason::Configured
            },
        );
    }

    fn end_role(&mut self) {
        self.close_own_links();
        self.dials.abandon();
        self.stepping_down = None;
        self.node_routes = Routes::default();
        self.leaves = Leaves {
            changed: true,
            ..Leaves::default()
        };
        self.demotion = Demotion::default();
        self.uplinks = Uplinks::default();
        self.search = Search::new(self.clock.now);
        self.flows.list.clear();
        self.pairs.clear();
        self.outlook = Outlook::default();
        self.table.lookahead = None;
        self.restart_tests();
    }

    fn set_role(&mut self, role: Role, reason: Reason) {
        (self.role, self.reason) = (role, reason);
        self.note(Note::RoleChanged(role, reason));
    }
}
