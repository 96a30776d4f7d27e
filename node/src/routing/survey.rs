//! Looking at the overlay from one node: the path to an id, and the whole topology.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use laslin_overlay::{Height, Id};
use tokio::time::{Instant, sleep_until};

use super::router::Router;
use crate::error::Error;
use crate::limits;
use crate::wire::link::{Description, Notice};

/// Nodes that a survey waits for at once.
const AT_ONCE: usize = 64;

/// The way that packets take to an id.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Trace {
    /// Every node on the way, this one first.
    pub path: Vec<Id>,
    /// False if no node holds the id. The path then ends beside it.
    pub reached: bool,
}

/// Every node that can be reached from here.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Topology {
    /// In order of id.
    pub nodes: Vec<Member>,
    /// Whether there were more than [`limits::TOPOLOGY_NODES`].
    pub truncated: bool,
}

/// One node of a [`Topology`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Member {
    /// Its place on the line.
    pub id: Id,
    /// Its prediction plus its fraction.
    pub height: Height,
    /// False if others named it and it did not answer. Its links are then unknown.
    pub answered: bool,
    /// Its neighbors, by its own account.
    pub neighbors: Vec<Id>,
    /// Its shortcuts, by its own account.
    pub shortcuts: Vec<Id>,
}

impl Member {
    fn unanswered(id: Id, height: Height) -> Self {
        Self {
            id,
            height,
            answered: false,
            neighbors: Vec::new(),
            shortcuts: Vec::new(),
        }
    }

    fn described(id: Id, own: &Description) -> Self {
        let ids = |links: &[(Id, Height)]| links.iter().map(|(id, _)| *id).collect();
        Self {
            id,
            height: own.height,
            answered: true,
            neighbors: ids(&own.neighbors),
            shortcuts: ids(&own.shortcuts),
        }
    }
}

/// The path to `node`.
pub async fn trace(router: &Router, node: Id, timeout: Duration) -> Result<Trace, Error> {
    let question = |number| Notice::Trace {
        number,
        path: Vec::new(),
    };
    let mut furthest = None;
    let path = ask_until(router, node, timeout, question, |answer| match answer {
        Notice::Traced {
            path,
            settled: true,
            ..
        } => Some(path),
        Notice::Traced { path, .. } => {
            furthest = path.last().copied();
            None
        }
        _ => None,
    })
    .await;
    let path =
        path.ok_or(furthest.map_or(Error::TraceLost(node), |end| Error::Unsettled { node, end }))?;
    Ok(Trace {
        reached: path.last() == Some(&node),
        path,
    })
}

/// Asks each node that some node has named, waiting up to `timeout` for any one.
pub async fn topology(router: &Router, timeout: Duration) -> Topology {
    let mut nodes = BTreeMap::from([(router.id, Member::unanswered(router.id, Height::new(0, 0)))]);
    let mut truncated = false;
    let mut unasked = VecDeque::from([router.id]);
    let mut asked = FuturesUnordered::new();
    loop {
        while asked.len() < AT_ONCE
            && let Some(node) = unasked.pop_front()
        {
            asked.push(async move { (node, describe(router, node, timeout).await) });
        }
        let Some((node, answer)) = asked.next().await else {
            return Topology {
                nodes: nodes.into_values().collect(),
                truncated,
            };
        };
        let Some(description) = answer else { continue };
        for &(linked, height) in description.neighbors.iter().chain(&description.shortcuts) {
            if nodes.contains_key(&linked) {
                continue;
            }
            truncated = nodes.len() == limits::TOPOLOGY_NODES;
            if !truncated {
                nodes.insert(linked, Member::unanswered(linked, height));
                unasked.push_back(linked);
            }
        }
        nodes.insert(node, Member::described(node, &description));
    }
}

/// What `node` says of its links, if it answers in time.
pub async fn describe(router: &Router, node: Id, timeout: Duration) -> Option<Description> {
    let question = |number| Notice::Describe { number };
    ask_until(router, node, timeout, question, |answer| match answer {
        Notice::Described { description, .. } => Some(description),
        _ => None,
    })
    .await
}

/// Asks again and again until `accept` takes an answer.
async fn ask_until<T>(
    router: &Router,
    node: Id,
    timeout: Duration,
    question: impl Fn(u64) -> Notice,
    mut accept: impl FnMut(Notice) -> Option<T>,
) -> Option<T> {
    let attempts = async {
        loop {
            let soonest = Instant::now() + limits::RETRY_PAUSE;
            match accept(router.ask(node, &question).await) {
                Some(accepted) => return accepted,
                None => sleep_until(soonest).await,
            }
        }
    };
    tokio::time::timeout(timeout, attempts).await.ok()
}
