//! Every timer and bound of the overlay protocol, with its reason.
//!
//! The timers suit round trips up to [`FAST_ROUND_TRIP`]. What a link's round trip has beyond that
//! is its *lag*, and a wait that depends on the link grows by as many lags as the wait has round
//! trips.

use std::time::Duration;

const fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

const fn secs(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// A token bucket.
#[derive(Clone, Copy, Debug)]
pub struct Rate {
    /// How many may come at once.
    pub burst: u32,
    /// The time in which one is earned back.
    pub every: Duration,
}

const fn rate(burst: u32, every: Duration) -> Rate {
    Rate { burst, every }
}

// What the driver enforces.

/// Peers in a view or a `DeleteNode`. A node with more neighbors names the nearest and its walls.
pub const MAX_VIEW: usize = 64;
/// Addresses of one peer: two transports on four interfaces.
pub const MAX_ADDRESSES: usize = 8;
/// Bytes in an address: a full DNS name, a port and a key. The largest view is then under 200 KiB.
pub const MAX_ADDRESS_BYTES: usize = 352;
/// Contacts kept and stored: enough that some outlive the loss of most of the overlay.
pub const MAX_CONTACTS: usize = 32;
/// Contacts in a hello. Every probe carries two hellos, so this sets the idle traffic.
pub const CONTACT_SAMPLE: usize = 4;
/// A quiet link sends a heartbeat after this long.
pub const HEARTBEAT: Duration = secs(1);
/// A link is dead after this much silence: three heartbeats.
pub const LINK_TIMEOUT: Duration = secs(3);
/// A dial to a host that does not answer fails after about this long.
pub const DIAL_TIMEOUT: Duration = secs(5);

/// Every dial ends within this, even one whose other end shows progress.
pub const MAX_DIAL_TIME: Duration = secs(60);

// Slow links.

/// The round trip that every timer already allows for.
pub const FAST_ROUND_TRIP: Duration = millis(100);
/// The longest round trip that earns patience: 3 s of distance and a queue of several seconds. A peer
/// can feign a long one, so it must not buy unlimited time.
pub const MAX_ROUND_TRIP: Duration = secs(10);
/// A link's lag rises at once, and halves in this time, because a queue that has drained may fill again.
pub const LAG_HALF_LIFE: Duration = secs(15);
/// Lags added to a wait for one reply: its round trip, and as much again for a queue that grows.
pub const REPLY_LAGS: u32 = 2;
/// Lags added to a wait that must outlast the driver's timeout for a silent link.
pub const SILENCE_LAGS: u32 = 4;
/// The round trips of a dial: TCP, TLS and the hellos.
pub const DIAL_ROUND_TRIPS: u32 = 6;
/// Lags added to a wait for a peer to hear of a node, dial it and report back.
pub const RELINK_LAGS: u32 = DIAL_ROUND_TRIPS + REPLY_LAGS;
/// Lags added to a wait for a repair: the far side notices the loss, probes, and dials what it finds.
pub const REPAIR_LAGS: u32 = SILENCE_LAGS + 2 * RELINK_LAGS;
/// Peers whose links went down without a `Bye`, remembered in case the driver resumes those links.
pub const MAX_LATE_PEERS: usize = MAX_LINKS;

// Links.

/// Neighbors on one side. Heights up to 7 give under 100 even when they are chosen to be many.
pub const MAX_NEIGHBORS_A_SIDE: usize = 128;
/// Links that are neither neighbors nor shortcuts: newcomers, probes, and links about to close.
pub const MAX_GUESTS: usize = 64;
/// The most shortcuts that a node can be configured with.
pub const MAX_SHORTCUTS: usize = 64;
/// All links of a node.
pub const MAX_LINKS: usize = 2 * MAX_NEIGHBORS_A_SIDE + MAX_GUESTS + MAX_SHORTCUTS;
/// A link closes this long after neither end wants it, so that what is in flight arrives.
pub const LINGER: Duration = secs(1);
/// How long a newcomer's link stays open for answers, and a guest is safe from eviction.
pub const GUEST_STAY: Duration = secs(3);
/// A link on which no message has come for this long since its hello is dropped. Longer than
/// [`LINK_TIMEOUT`], so that a crash is not taken for an offense.
pub const FIRST_MESSAGE_WAIT: Duration = secs(4);
/// Two incarnations of one id that are both linked for this long are both alive, not a restart.
pub const RIVAL_WAIT: Duration = secs(4);
/// Links that a routed message may cross: several times the longest path among a million nodes.
pub const MAX_HOPS: u32 = 512;
/// A leaver whose links are fast forwards for at most this long.
pub const LEAVE_WAIT: Duration = secs(2);
/// The same however slow its links are: time for one dial at a round trip of 3 s.
pub const MAX_LEAVE_WAIT: Duration = secs(30);

// Hints and dials.

/// Pending dials to hinted nodes.
pub const MAX_HINT_DIALS: usize = 48;
/// Pending probes. They have their own room, so that hints cannot starve them.
pub const MAX_PROBE_DIALS: usize = 32;
/// Hints kept besides the views of live links.
pub const MAX_HINTS: usize = 256;
/// How long a hint, or a lost peer's last view, is good for. A pending dial keeps its hint for longer.
pub const HINT_LIFE: Duration = secs(10);
/// A hidden peer that goes on wanting us is handed on again after this long: neither it nor its
/// first anchor may be able to dial the other.
pub const HAND_ON_GAP: Duration = secs(5);
/// A dial pending for this long no longer hides the nodes behind its target. It does not grow with lag:
/// a spare dial costs little, and waiting for a slow node would delay the links to fast ones.
pub const DIAL_PATIENCE: Duration = millis(250);
/// A node that was lost or could not be dialed is held down, that is, not dialed, for this long.
pub const HOLD_DOWN: Duration = secs(10);
/// A busy node is held down for about this long.
pub const BUSY_HOLD_DOWN: Duration = secs(1);
/// An incarnation that misbehaved is refused for this long.
pub const BAN: Duration = secs(60);
/// Held-down and banned nodes that are remembered.
pub const MAX_HOLD_DOWNS: usize = 256;
/// Dials on the hints of one link. A dial that finds what the hint promised is free.
pub const LINK_HINT_DIALS: Rate = rate(32, millis(500));
/// The same for all links together: the most that members can aim at a third host through one node.
pub const HINT_DIALS: Rate = rate(96, millis(125));
/// Nodes that a peer may vouch for in vain. Above what a crash of half the overlay leaves in a view.
pub const FALSE_HINTS: Rate = rate(24, secs(2));
/// Messages on a link, apart from those that a neighbor relays. Past this the peer is dropped.
pub const LINK_MESSAGES: Rate = rate(1000, millis(5));
/// Messages that a neighbor relays. Past this they are dropped, but the neighbor is not to blame.
pub const RELAYED_MESSAGES: Rate = rate(20_000, Duration::from_micros(200));
/// Notes of a kind that a peer can provoke.
pub const NOTES: Rate = rate(1, secs(1));

// Probes. Every wait is drawn between three quarters and five quarters of its value.

/// Bootstrap addresses that are used.
pub const MAX_BOOTSTRAP: usize = 16;
/// The gap between the probes of an idle node.
pub const PROBE_GAP: Duration = secs(30);
/// The gap between the probes of a node that has not found its place.
pub const JOIN_GAP: Duration = secs(1);
/// A probe that has hung for this long no longer holds back the next one to the same peer.
pub const BOOTSTRAP_PATIENCE: Duration = secs(2);
/// Pending probes of one peer. Enough to cover [`DIAL_TIMEOUT`], so that one is always fresh when a line
/// returns, and few enough not to crowd a slow line.
pub const MAX_PROBES_A_PEER: usize = 3;
/// While any neighbor is lost, the latest and one other are probed this often. So the parts of a split
/// overlay meet within seconds of the line's return, for under one dial a second.
pub const OUTAGE_GAP: Duration = secs(3);
/// The first and longest gap at which a node that started an overlay dials its bootstrap addresses
/// again. One name may stand for many hosts, and some of them may have started another overlay.
pub const FOUNDER_GAPS: (Duration, Duration) = (secs(1), secs(60));
/// The first and last gap between the pairs of probes that follow a loss.
pub const REPAIR_GAPS: (Duration, Duration) = (millis(500), secs(16));
/// Lost neighbors that are probed.
pub const MAX_LOST: usize = 8;
/// The first and longest gap between probes of a lost neighbor.
pub const LOST_GAPS: (Duration, Duration) = (secs(1), secs(60));
/// A lost neighbor is forgotten after this. Contacts and bootstrap peers mend longer splits.
pub const LOST_LIFE: Duration = secs(3600);
/// The first and longest gap between probes of a missing bootstrap peer, which may come back knowing
/// no one.
pub const BOOTSTRAP_GAPS: (Duration, Duration) = (millis(500), secs(3));
/// A joined node watches for a missing bootstrap peer for this long, and then leaves it to idle probes.
pub const BOOTSTRAP_WATCH: Duration = secs(600);
/// A contact that fails is forgotten, unless no more than this many are left.
pub const MIN_CONTACTS: usize = 8;

// Dead ends.

/// A dead end is unsettled for this long after an adjacent node changes: others may be on their way.
pub const SETTLE_AFTER_CHANGE: Duration = secs(1);
/// The same after an adjacent node is lost: the far side needs [`LINK_TIMEOUT`] to notice, then probes.
pub const SETTLE_AFTER_LOSS: Duration = secs(5);

// Shortcuts.

/// The default for [`Config::shortcut_threshold`](crate::Config): bytes a second times hops saved.
/// An idle link costs its two ends about 200 bytes a second in heartbeats; this is 20 times that.
pub const DEFAULT_SHORTCUT_THRESHOLD: u64 = 4096;
/// Peers whose traffic is tracked. The lightest makes room.
pub const MAX_FLOWS: usize = 256;
/// The time constant of the moving average of a flow's rate.
pub const FLOW_MEMORY: Duration = secs(15);
/// A flow with no traffic either way for this long is forgotten, and its shortcut given back.
pub const FLOW_IDLE: Duration = secs(20);
/// A shortcut is kept until its worth falls this many times below the threshold.
pub const KEEP_FACTOR: f64 = 4.0;
/// A shortcut displaces another that is worth this many times less.
pub const DISPLACE_FACTOR: f64 = 2.0;
/// The share of the price that a flow must still be worth when its shortcut is asked for. Rates decay
/// after an offer, which must not undo the agreement.
pub const ASK_SLACK: f64 = 0.9;
/// The hops that a flow is assumed to save until an offer has counted them.
pub const ASSUMED_SAVING: u32 = 8;
/// Offers for new shortcuts after one traffic report.
pub const OFFERS_AT_ONCE: usize = 4;
/// The first and longest gap between offers to a peer that is full or cannot be dialed.
pub const OFFER_GAPS: (Duration, Duration) = (secs(2), secs(30));
/// The gap between the offers that keep a shortcut's worth up to date.
pub const SHORTCUT_REFRESH: Duration = secs(4);
/// Offers that a node says yes to. Each brings a dial, and a slot is taken only after it, so a crowd
/// of senders would otherwise fill the room for guests.
pub const INVITATIONS: Rate = rate(16, millis(500));

// Leaves, at a member.

/// Leaves that are linked to one member. The next is told that the member is full.
pub const MAX_LEAVES: usize = 1024;
/// Those, and the leaves that a member is an anchor for although others carry them.
pub const MAX_KNOWN_LEAVES: usize = 8 * MAX_LEAVES;
/// Links outside the node that have no use yet. The oldest makes room.
pub const MAX_HOST_GUESTS: usize = 256;
/// All links of a host.
pub const MAX_HOST_LINKS: usize = MAX_LINKS + MAX_LEAVES + MAX_HOST_GUESTS;
/// Messages from a leaf or a guest. Past this they are dropped.
pub const LEAF_MESSAGES: Rate = rate(128, millis(20));
/// An anchor forgets a leaf's carrier after this long without word: three times [`ATTACH_GAP`].
pub const REGISTRATION_LIFE: Duration = secs(12);
/// The gap between a member's looks for expired leaves, while it knows any that are not linked to it.
pub const LEAF_SWEEP_GAP: Duration = secs(1);
/// A leaf that outlasts a rival's claim for this long is alive, and the rival is refused. It is longer
/// than [`LINK_TIMEOUT`] and [`ATTACH_GAP`], so a leaf that has restarted is not.
pub const LEAF_RIVAL_WAIT: Duration = secs(5);

// Leaves, at the leaf.

/// Members that a leaf attaches to besides its anchors: bootstrap peers and carriers.
pub const MAX_UPLINKS: usize = 4;
/// The gap between the `Attach` messages of a leaf that is not linked to all its anchors. It is under
/// [`SETTLE_AFTER_LOSS`], so that new anchors hear of the leaf before their dead ends settle.
pub const ATTACH_GAP: Duration = secs(4);
/// The same for a leaf that is. Its anchors tell it of changes, so this only makes up for lost news.
pub const RESTING_ATTACH_GAP: Duration = secs(60);
/// A leaf gives up on a member that has given no verdict for this long.
pub const ATTACH_WAIT: Duration = secs(10);
/// The first and longest gap between dials to an anchor that cannot be reached.
pub const ANCHOR_GAPS: (Duration, Duration) = (secs(1), secs(60));
/// The first and longest gap between the rounds of a search for a member.
pub const SEARCH_GAPS: (Duration, Duration) = (millis(250), secs(3));
/// Contacts that are dialed in each round, besides the bootstrap addresses.
pub const SEARCH_WIDTH: usize = 3;
/// Members that a search has been pointed to and has yet to dial.
pub const MAX_LEADS: usize = 8;
/// Pending dials of a host besides its node's: searches, anchors, dial-backs and punches.
pub const MAX_HOST_DIALS: usize = 96;

// Roles.

/// A newcomer is a leaf if no dial-back has come this long after its anchors answered.
pub const DIAL_BACK_WAIT: Duration = secs(2);
/// The first and longest gap between a leaf's later tests. A full member then gets 7 requests a second.
pub const DIAL_BACK_GAPS: (Duration, Duration) = (secs(2), secs(300));
/// Observed addresses that are tried before a host's own: one for each transport.
pub const MAX_OBSERVED: usize = 2;
/// The part of [`HINT_DIALS`] that dial-backs and punches leave to the node, which mends the line.
pub const NODE_HINT_RESERVE: u32 = 32;
/// The part that repeated tests leave, so that a crowd of leaves cannot keep a newcomer from its first.
pub const RETEST_HINT_RESERVE: u32 = 80;
/// A host that older daemons keep from a place as a leaf becomes a member after this long.
pub const OLDER_DAEMON_WAIT: Duration = secs(2);
/// Leaves behind its own router that a leaf remembers, to find when the uplink is down.
pub const MAX_LAN_PEERS: usize = MAX_LOST;
/// A leaf turns to them when it has reached no member for this long.
pub const LAN_SEARCH_WAIT: Duration = secs(2);
/// It starts a stopgap overlay with them after this long, by when its first dials have timed out.
pub const STRANDED_WAIT: Duration = secs(6);
/// A would-be neighbor that cannot be dialed is alive if it is still named after this long, which is more
/// than [`LINK_TIMEOUT`] and [`HINT_LIFE`] together.
pub const OBSTACLE_WAIT: Duration = secs(15);
/// The gap between a member's looks at such nodes, while there are any.
pub const OBSTACLE_CHECK_GAP: Duration = secs(1);
/// Such nodes that a member keeps track of.
pub const MAX_OBSTACLES: usize = 16;
/// Peers that a member asks to dial it back in one round, besides the witness.
pub const MAX_DIAL_BACK_PEERS: usize = 8;
/// How long a member waits for those dial-backs: a little over [`DIAL_TIMEOUT`].
pub const STEP_DOWN_ROUND: Duration = secs(6);
/// Rounds after which a member steps down that only its own LAN can dial. They outlast
/// [`OBSTACLE_WAIT`] and one round, so that a host that nobody can dial goes first.
pub const STEP_DOWN_ROUNDS: u32 = 4;
/// The first and longest gap between punches to a peer that they fail to reach.
pub const PUNCH_GAPS: (Duration, Duration) = (secs(10), secs(300));

// Earlier names.

/// Another name for [`HOLD_DOWN`].
pub const REST: Duration = HOLD_DOWN;
/// Another name for [`BUSY_HOLD_DOWN`].
pub const BUSY_REST: Duration = BUSY_HOLD_DOWN;
/// Another name for [`MAX_HOLD_DOWNS`].
pub const MAX_RESTING: usize = MAX_HOLD_DOWNS;
