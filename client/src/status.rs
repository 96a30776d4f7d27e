//! Looking at the local node, and steering it.

use std::fmt;
use std::net::Ipv6Addr;
use std::time::Duration;

use laslin_proto::api;

use crate::client::{parse_id, parse_name, response, seconds};
use crate::{Client, DEFAULT_TIMEOUT, Error, Id};

/// A leave hands on the node's links and then writes its whole inbox to disk.
const LEAVE_TIMEOUT: Duration = Duration::from_secs(60);

/// A node at one moment.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Status {
    /// Its place on the line.
    pub id: Id,
    /// Its name, in a named network.
    pub name: Option<String>,
    /// Its IPv6 address in the overlay. The first release gives none.
    pub ip: Option<Ipv6Addr>,
    /// Whether it can invite and revoke.
    pub has_authority: bool,
    /// The libp2p peer id of its key.
    pub peer_id: String,
    /// Whether it is part of an overlay.
    pub state: State,
    /// Why it is still joining, or is alone although it remembers other members.
    pub problem: Option<String>,
    /// Whether it is in the skip list, or hangs from it.
    pub role: Role,
    /// Why it has that role, as a clause for people. A daemon from before leaves gives none.
    pub role_reason: Option<String>,
    /// The IP address that members see it come from, if that is not its own: it is then behind NAT.
    pub outside_address: Option<String>,
    /// The prediction plus the node's random fraction.
    pub height: f64,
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
    /// What others give to `--bootstrap`.
    pub addresses: Vec<String>,
    /// Its neighbors in the skip list network or, for a leaf, its members, in order of id.
    pub neighbors: Vec<Link>,
    /// Its extra links for heavy traffic, in order of id.
    pub shortcuts: Vec<Link>,
    /// Its links to random members nearby, in the slots that hold no shortcut, in order of id.
    pub bypasses: Vec<Link>,
    /// The leaves that are linked to it, in order of id.
    pub leaves: Vec<Link>,
    /// Open links of every kind, including those that are about to close.
    pub links: u32,
    /// Messages that no receiver has acknowledged.
    pub inbox_messages: u64,
    /// The room that those take.
    pub inbox_bytes: u64,
    /// Whether it serves predictions.
    pub planner: bool,
    /// The planner that `node:auto` has led to.
    pub elected_planner: Option<Id>,
    /// The daemon's release.
    pub version: String,
}

/// Whether a node is part of an overlay.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum State {
    /// Its neighbors have not confirmed it yet.
    Joining,
    /// It has its place, as a member or as a leaf.
    Joined,
    /// It is handing on its links.
    Leaving,
    /// A state that is newer than this library.
    Unknown,
}

/// A node's part in the overlay.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// It is in the skip list, and forwards for others.
    Member,
    /// It is linked to members, which carry its traffic.
    Leaf,
    /// A role that is newer than this library.
    Unknown,
}

/// A direct connection to another node.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Link {
    /// The other node.
    pub id: Id,
    /// Its height.
    pub height: f64,
    /// The other end of the connection, as a multiaddress.
    pub address: String,
    /// The last measured round trip, once there is one.
    pub round_trip: Option<Duration>,
    /// Bytes written to the link.
    pub bytes_sent: u64,
    /// Bytes read from it.
    pub bytes_received: u64,
    /// Whether both ends dialed at once to get through their routers.
    pub punched: bool,
}

impl Client {
    /// The node as it is now.
    pub async fn status(&self) -> Result<Status, Error> {
        let request = api::StatusRequest {};
        Status::parse(response(DEFAULT_TIMEOUT, self.api().status(request)).await?)
    }

    /// Sets the prediction, clamped to the range from 1 to the daemon's `--max-height`. It holds
    /// until the daemon's source of predictions gives a new value.
    pub async fn predict(&self, prediction: i64) -> Result<Status, Error> {
        let request = api::PredictRequest { prediction };
        Status::parse(response(DEFAULT_TIMEOUT, self.api().predict(request)).await?)
    }

    /// Returns once the node has left the overlay and stored its unread messages. The daemon then
    /// exits. If it left but lost data, the error is [`Other`](crate::ErrorKind::Other), and says how
    /// much.
    pub async fn leave(&self) -> Result<(), Error> {
        response(LEAVE_TIMEOUT, self.api().leave(api::LeaveRequest {})).await?;
        Ok(())
    }
}

impl Status {
    pub(crate) fn parse(status: api::NodeStatus) -> Result<Self, Error> {
        let links = |links: Vec<api::Link>| -> Result<_, Error> {
            links.into_iter().map(Link::parse).collect()
        };
        let unless_empty = |text: String| (!text.is_empty()).then_some(text);
        Ok(Self {
            id: parse_id(&status.id)?,
            state: match status.state() {
                api::node_status::State::Joining => State::Joining,
                api::node_status::State::Joined => State::Joined,
                api::node_status::State::Leaving => State::Leaving,
                api::node_status::State::Unspecified => State::Unknown,
            },
            role: match api::node_status::Role::try_from(status.role) {
                Ok(api::node_status::Role::Unspecified | api::node_status::Role::Member) => {
                    Role::Member
                }
                Ok(api::node_status::Role::Leaf) => Role::Leaf,
                Err(_) => Role::Unknown,
            },
            role_reason: unless_empty(status.role_reason),
            outside_address: unless_empty(status.outside_address),
            name: parse_name(status.name),
            ip: status.ip.parse().ok(),
            has_authority: status.has_authority,
            peer_id: status.peer_id,
            problem: unless_empty(status.problem),
            height: status.height,
            prediction: status.prediction,
            prediction_source: status.prediction_source,
            prediction_age: seconds(status.prediction_age_seconds),
            prediction_error: unless_empty(status.prediction_error),
            max_height: status.max_height,
            addresses: status.addresses,
            neighbors: links(status.neighbors)?,
            shortcuts: links(status.shortcuts)?,
            bypasses: links(status.bypasses)?,
            elected_planner: unless_empty(status.elected_planner)
                .as_deref()
                .map(parse_id)
                .transpose()?,
            leaves: links(status.leaves)?,
            links: status.links,
            inbox_messages: status.inbox_messages,
            inbox_bytes: status.inbox_bytes,
            planner: status.planner,
            version: status.version,
        })
    }
}

impl Link {
    fn parse(link: api::Link) -> Result<Self, Error> {
        let round_trip = seconds(link.round_trip_millis / 1e3);
        Ok(Self {
            id: parse_id(&link.id)?,
            height: link.height,
            address: link.address,
            round_trip: (!round_trip.is_zero()).then_some(round_trip),
            bytes_sent: link.bytes_sent,
            bytes_received: link.bytes_received,
            punched: link.punched,
        })
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Joining => "joining",
            Self::Joined => "joined",
            Self::Leaving => "leaving",
            Self::Unknown => "unknown",
        })
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Member => "member",
            Self::Leaf => "leaf",
            Self::Unknown => "unknown",
        })
    }
}
