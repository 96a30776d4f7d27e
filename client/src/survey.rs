//! Looking at the overlay: round trips, paths, traffic and the whole graph.

use std::time::Duration;

use laslin_proto::api;

use crate::client::{parse_id, response, seconds};
use crate::limits::timeout_millis;
use crate::{Client, DEFAULT_TIMEOUT, Error, Id, MAX_TIMEOUT};

/// One round trip through the end-to-end session.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ping {
    /// How long it took, without the time to set up a session.
    pub round_trip: Duration,
    /// The links crossed one way.
    pub hops: u32,
}

/// The path that packets take to an id.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Trace {
    /// From the local node to the destination or, when no node holds that id, to the dead end.
    pub path: Vec<Id>,
    /// Whether the path ends at the destination.
    pub reached: bool,
}

/// Measured traffic from one node to another.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Flow {
    /// The sender.
    pub src: Id,
    /// The destination.
    pub dst: Id,
    /// Bytes, with older ones counting for less.
    pub weight: f64,
}

/// The overlay, as its nodes report it.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Topology {
    /// The members, in order of id.
    pub nodes: Vec<Member>,
    /// The leaves, in order of id.
    pub leaves: Vec<Leaf>,
    /// Nodes that say that they have not joined.
    pub joining: Vec<Id>,
    /// Nodes that remember members and can reach none of them.
    pub cut_off: Vec<Id>,
    /// Whether the search stopped at its limit of 10,000 members, or as many leaves.
    pub truncated: bool,
}

/// One member of a [`Topology`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Member {
    /// Its place on the line.
    pub id: Id,
    /// Its height.
    pub height: f64,
    /// False for a node that is known only from its neighbors; its lists are then empty.
    pub answered: bool,
    /// Its neighbors in the skip list network.
    pub neighbors: Vec<Id>,
    /// The other ends of its shortcuts to members.
    pub shortcuts: Vec<Id>,
}

/// One leaf of a [`Topology`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Leaf {
    /// Its id.
    pub id: Id,
    /// False if it is known only from its members.
    pub answered: bool,
    /// The members that it is linked to.
    pub members: Vec<Id>,
    /// The other ends of its shortcuts, which may be members or leaves.
    pub shortcuts: Vec<Id>,
}

impl Client {
    /// Measures one round trip to a node.
    pub async fn ping(&self, to: Id, timeout: Duration) -> Result<Ping, Error> {
        let request = api::PingRequest {
            to: to.to_string(),
            timeout_millis: timeout_millis(timeout)?,
        };
        let reply = response(timeout, self.api().ping(request)).await?;
        Ok(Ping {
            round_trip: seconds(reply.millis / 1e3),
            hops: reply.hops,
        })
    }

    /// Finds the path to an id. An id that nobody holds is no error: see [`Trace::reached`].
    pub async fn trace(&self, to: Id, timeout: Duration) -> Result<Trace, Error> {
        let request = api::TraceRequest {
            to: to.to_string(),
            timeout_millis: timeout_millis(timeout)?,
        };
        let reply = response(timeout, self.api().trace(request)).await?;
        Ok(Trace {
            path: parse_ids(&reply.path)?,
            reached: reply.reached,
        })
    }

    /// Measured traffic: the whole matrix on a planner, and this node's row elsewhere.
    pub async fn demand(&self) -> Result<Vec<Flow>, Error> {
        let reply = response(DEFAULT_TIMEOUT, self.api().demand(api::DemandRequest {})).await?;
        let flows = reply.rows.iter().map(|row| {
            Ok(Flow {
                src: parse_id(&row.src)?,
                dst: parse_id(&row.dst)?,
                weight: row.weight,
            })
        });
        flows.collect()
    }

    /// Asks every reachable node for its height and links, waiting up to `timeout` for any one.
    pub async fn topology(&self, timeout: Duration) -> Result<Topology, Error> {
        let request = api::TopologyRequest {
            timeout_millis: timeout_millis(timeout)?,
        };
        // The whole search takes as long as the overlay is large, so it has no deadline of its own.
        let reply = response(MAX_TIMEOUT, self.api().topology(request)).await?;
        let nodes = reply.nodes.iter().map(|node| {
            Ok(Member {
                id: parse_id(&node.id)?,
                height: node.height,
                answered: node.answered,
                neighbors: parse_ids(&node.neighbors)?,
                shortcuts: parse_ids(&node.shortcuts)?,
            })
        });
        let leaves = reply.leaves.iter().map(|leaf| {
            Ok(Leaf {
                id: parse_id(&leaf.id)?,
                answered: leaf.answered,
                members: parse_ids(&leaf.members)?,
                shortcuts: parse_ids(&leaf.shortcuts)?,
            })
        });
        Ok(Topology {
            leaves: leaves.collect::<Result<_, Error>>()?,
            joining: parse_ids(&reply.joining)?,
            cut_off: parse_ids(&reply.cut_off)?,
            nodes: nodes.collect::<Result<_, Error>>()?,
            truncated: reply.truncated,
        })
    }
}

fn parse_ids(texts: &[String]) -> Result<Vec<Id>, Error> {
    texts.iter().map(|text| parse_id(text)).collect()
}
