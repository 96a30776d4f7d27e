//! What a node says about itself.

use std::net::Ipv6Addr;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use laslin_overlay::host::{Reason, Role};
use laslin_overlay::{Height, Id, LinkId, Peer, State};

use crate::identity::Name;
use crate::routing::Router;
use crate::wire::Endpoint;

/// A node at one moment.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Status {
    /// Its place on the line.
    pub id: Id,
    /// Its name, in a named network.
    pub name: Option<Name>,
    /// Its IPv6 address in the overlay, whether or not a device has it.
    pub ip: Ipv6Addr,
    /// Whether it can invite and revoke.
    pub has_authority: bool,
    /// The libp2p peer id of its key.
    pub peer_id: String,
    /// Whether it is part of an overlay.
    pub state: State,
    /// Whether it is in the skip list, or hangs from it.
    pub role: Role,
    /// Why it has that role.
    pub reason: Reason,
    /// Why it is still joining, or is alone although it remembers other members.
    pub problem: Option<String>,
    /// The prediction plus the node's random fraction.
    pub height: Height,
    /// The prediction in force.
    pub prediction: u32,
    /// Where that came from: `default`, `flag`, `laslinctl predict`, a path, a URL, `node:ID` or
    /// `node:auto`.
    pub prediction_source: String,
    /// How long ago the source last gave a prediction.
    pub prediction_age: Duration,
    /// Why the last attempt to read the source failed.
    pub prediction_error: Option<String>,
    /// The cap on predictions.
    pub max_height: u32,
    /// What others give to [`Builder::bootstrap`](crate::Builder::bootstrap).
    pub addresses: Vec<Endpoint>,
    /// The IP address that members see it come from, if that is not its own: it is then behind NAT.
    pub outside_address: Option<String>,
    /// Its neighbors in the skip list network, or the members that a leaf hangs from, in order of id.
    pub neighbors: Vec<LinkStatus>,
    /// Its extra links for heavy traffic, in order of id.
    pub shortcuts: Vec<LinkStatus>,
    /// Its links to random members nearby, in the slots that hold no shortcut, in order of id.
    pub bypasses: Vec<LinkStatus>,
    /// The leaves that hang from it, in order of id.
    pub leaves: Vec<LinkStatus>,
    /// Open links of every kind, including those that are about to close.
    pub links: u32,
    /// End-to-end sessions, in both directions.
    pub sessions: usize,
    /// Messages that no receiver has acknowledged.
    pub inbox_messages: u64,
    /// The room that those take.
    pub inbox_bytes: u64,
    /// Whether it serves predictions.
    pub planner: bool,
    /// The planner that [`Source::Auto`](crate::Source::Auto) has led to.
    pub elected_planner: Option<Id>,
}

/// A direct connection to another node.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct LinkStatus {
    /// The other node.
    pub id: Id,
    /// Its height.
    pub height: Height,
    /// The other end of the connection, as a multiaddress.
    pub address: String,
    /// Whether it was made by both ends dialing at once, through their routers.
    pub punched: bool,
    /// The last measured round trip, once there is one.
    pub round_trip: Option<Duration>,
    /// Bytes written, frames of every kind included.
    pub bytes_sent: u64,
    /// Bytes read.
    pub bytes_received: u64,
}

impl LinkStatus {
    /// The status of `links`. One that has only just ended has no address and no counts.
    pub(super) fn of(links: &[(LinkId, Peer)], punched: &[LinkId], router: &Router) -> Vec<Self> {
        let status = |(link, peer): &(LinkId, Peer)| {
            let punched = punched.contains(link);
            let link = router.link(*link);
            let link = link.as_deref();
            let address = link.map_or(String::new(), |link| link.address.to_string());
            Self {
                id: peer.id,
                height: peer.height,
                address: address.split("/p2p/").next().unwrap_or_default().into(),
                punched,
                round_trip: link
                    .map(|link| link.round_trip())
                    .filter(|time| !time.is_zero()),
                bytes_sent: link.map_or(0, |link| link.bytes_sent.load(Relaxed)),
                bytes_received: link.map_or(0, |link| link.bytes_received.load(Relaxed)),
            }
        };
        links.iter().map(status).collect()
    }
}

impl Status {
    /// The name, help text and value of each gauge.
    pub(super) fn gauges(&self) -> [(&'static str, &'static str, f64); 14] {
        [
            (
                "joined",
                "1 while the node is joined",
                f64::from(self.state == State::Joined),
            ),
            (
                "height",
                "The prediction plus the fraction",
                self.height.as_f64(),
            ),
            (
                "prediction",
                "The prediction in force",
                self.prediction.into(),
            ),
            (
                "prediction_age_seconds",
                "Time since the source gave a prediction",
                self.prediction_age.as_secs_f64(),
            ),
            ("links", "Open links of every kind", self.links.into()),
            (
                "neighbors",
                "Links to neighbors",
                self.neighbors.len() as f64,
            ),
            (
                "shortcuts",
                "Links that are shortcuts",
                self.shortcuts.len() as f64,
            ),
            (
                "member",
                "1 while the node is in the skip list, and 0 on a leaf",
                f64::from(self.role.is_member()),
            ),
            (
                "leaves",
                "Leaves that hang from this node",
                self.leaves.len() as f64,
            ),
            (
                "punched_links",
                "Shortcuts that were punched through routers",
                self.shortcuts.iter().filter(|link| link.punched).count() as f64,
            ),
            (
                "bypasses",
                "Links that are bypasses",
                self.bypasses.len() as f64,
            ),
            ("sessions", "End-to-end sessions", self.sessions as f64),
            (
                "inbox_messages",
                "Messages that no receiver has acknowledged",
                self.inbox_messages as f64,
            ),
            (
                "inbox_bytes",
                "Room taken in the inbox",
                self.inbox_bytes as f64,
            ),
        ]
    }
}
