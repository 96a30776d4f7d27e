//! A full member, and peers that ask for too many dials.

use std::sync::Arc;

use laslin_overlay::host::{
    Action, Body, Claim, Config, DialBackRequest, Event, Hello, Host, Message, Note, Offer, Reason,
    Role, Routed,
};
use laslin_overlay::limits::{
    DEFAULT_SHORTCUT_THRESHOLD, HINT_DIALS, LINK_HINT_DIALS, MAX_ADDRESSES, MAX_LEAVES, Rate,
};
use laslin_overlay::sim::{Nat, Sim};
use laslin_overlay::{Address, DialFailure, Id, LinkId, Time};

use super::{spawn, spawn_many};
use crate::script::{ME, peer};
use crate::{millis, secs};

#[test]
fn a_member_holds_its_limit_of_leaves_quietly_and_tells_the_next_why_not() {
    let mut sim = Sim::new(0);
    let member = spawn(&mut sim, None);
    let lan = sim.add_lan(Nat::Cone);
    let leaves = spawn_many(&mut sim, MAX_LEAVES, Some(lan));
    sim.run(secs(15));
    sim.check_leaves().unwrap();
    assert_eq!(sim.host(member).leaves().count(), MAX_LEAVES);

    sim.run(secs(600));
    let before = sim.hosts()[member].counts();
    sim.run(secs(100));
    let after = sim.hosts()[member].counts();
    assert!(after.messages - before.messages < 100 * 25, "{after:?}");
    assert!(after.dials - before.dials < 100 * 5, "{after:?}");
    assert!(after.wakeups - before.wakeups < 100, "{after:?}");

    let next = spawn(&mut sim, Some(lan));
    sim.run(secs(1));
    assert_eq!(sim.host(next).reason(), Reason::NoRoom);
    let told = |(_, host, note): &(_, usize, Note)| {
        *host == next && *note == Note::MemberFull(sim.id(member))
    };
    assert!(sim.host_notes.iter().any(told));

    // A host that can be dialed needs no room, and brings more.
    sim.kill(leaves[0]);
    sim.run(secs(5));
    assert_eq!(sim.host(next).reason(), Reason::NotDialedBack);
    let public = spawn(&mut sim, None);
    sim.run(secs(20));
    assert_eq!(sim.host(public).role(), Role::Member);
    sim.check_leaves().unwrap();
}

/// A member among leaves that a test plays by hand. Each of its dials is refused at once.
struct Member {
    host: Host,
    now: Time,
    dial_backs: u32,
    punches: u32,
    tables: u32,
}

impl Member {
    fn with_leaves(count: u64) -> Self {
        let config = Config::new(laslin_overlay::Config {
            id: Id::assigned(ME),
            fraction: 0,
            prediction: 1,
            max_height: 7,
            run: 500,
            addresses: [Address::new("me")].into(),
            bootstrap: Vec::new(),
            contacts: Vec::new(),
            shortcuts: 64,
            shortcut_threshold: DEFAULT_SHORTCUT_THRESHOLD,
            seed: 0,
        });
        let mut member = Self {
            host: Host::new(config, Time::ZERO),
            now: Time::ZERO,
            dial_backs: 0,
            punches: 0,
            tables: 0,
        };
        for leaf in 0..count {
            member.handle(Event::LinkUp {
                link: LinkId(leaf),
                sent: member.host.hello(),
                received: Hello {
                    room: None,
                    peer: peer(leaf, 1),
                    contacts: Vec::new(),
                    role: Some(Role::Leaf),
                },
                observed: None,
                dial: None,
            });
            member.attach(leaf, None);
        }
        member
    }

    fn handle(&mut self, event: Event) {
        self.host.handle(self.now, event);
        while let Some(action) = self.host.poll_action() {
            let (count, dial, addresses) = match action {
                Action::DialBack {
                    dial, addresses, ..
                } => (&mut self.dial_backs, dial, addresses),
                Action::Punch { dial, addresses } | Action::Dial { dial, addresses } => {
                    (&mut self.punches, dial, addresses)
                }
                other => {
                    self.tables += u32::from(matches!(other, Action::Routes(_)));
                    continue;
                }
            };
            *count += 1;
            assert!(addresses.len() <= MAX_ADDRESSES);
            let failure = DialFailure::Unreachable;
            self.host
                .handle(self.now, Event::DialFailed { dial, failure });
        }
    }

    fn say(&mut self, leaf: u64, message: Message) {
        let link = LinkId(leaf);
        self.handle(Event::Message { link, message });
    }

    fn attach(&mut self, leaf: u64, test: Option<DialBackRequest>) {
        let claim = Claim::Established;
        self.say(leaf, Message::Attach { claim, test });
    }

    fn ask_for_dial_back(&mut self, leaf: u64) {
        let request = DialBackRequest {
            nonce: 1,
            addresses: victims(),
            retry: false,
        };
        self.attach(leaf, Some(request));
    }

    fn ask_for_punch(&mut self, leaf: u64) {
        let mut record = peer(leaf, 1);
        record.addresses = victims();
        let offer = Offer {
            peer: record,
            leaf: true,
            site: None,
            rate: 1 << 30,
            stamp: self.now,
        };
        for body in [Body::Offer(offer), Body::Punch] {
            let (from, to) = (Id::assigned(leaf), Id::assigned(ME));
            self.say(
                leaf,
                Message::Routed(Routed {
                    from,
                    to,
                    via: None,
                    hops: 9,
                    body,
                }),
            );
        }
    }

    /// Has each leaf make a request ten times a second, for a minute.
    fn flood(&mut self, leaves: u64, request: impl Fn(&mut Self, u64)) {
        for _ in 0..600 {
            self.now += millis(100);
            (0..leaves).for_each(|leaf| request(self, leaf));
        }
    }
}

fn victims() -> Arc<[Address]> {
    (0..50)
        .map(|port| Address::new(&format!("victim:{port}")))
        .collect()
}

fn in_a_minute(rate: Rate) -> u32 {
    rate.burst + secs(60).div_duration_f64(rate.every) as u32
}

#[test]
fn one_leaf_gets_no_more_dial_backs_than_a_link_gets_dials_on_hints() {
    let mut member = Member::with_leaves(1);
    member.flood(1, Member::ask_for_dial_back);
    assert!((60..=in_a_minute(LINK_HINT_DIALS)).contains(&member.dial_backs));
}

#[test]
fn dial_backs_and_punches_together_stay_within_the_limit_on_hints() {
    let mut member = Member::with_leaves(64);
    member.flood(64, |member, leaf| {
        member.ask_for_punch(leaf);
        member.ask_for_dial_back(leaf);
    });
    assert!(member.punches > 0 && member.dial_backs > 0);
    assert!(member.punches + member.dial_backs <= in_a_minute(HINT_DIALS));
}

#[test]
fn leaves_that_only_refresh_their_place_cost_no_new_table() {
    let mut member = Member::with_leaves(64);
    member.tables = 0;
    member.flood(64, |member, leaf| member.attach(leaf, None));
    assert_eq!((member.tables, member.host.leaves().count()), (0, 64));
}
