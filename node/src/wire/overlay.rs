//! The overlay's messages in protobuf.

use std::sync::Arc;

use bytes::Bytes;
use laslin_overlay::limits::{MAX_ADDRESS_BYTES, MAX_ADDRESSES, MAX_VIEW};
use laslin_overlay::{
    Address, Answer, ByeReason, FindNeighbors, Height, Locate, Message, Offer, OfferReply, Peer,
    ShortcutStep, View,
};
use laslin_proto::wire as pb;
use laslin_proto::wire::control::{self, Kind};
use libp2p::Multiaddr;

use super::codec::{Malformed, ensure, get_id, put_id};
use super::endpoint::Endpoint;

/// A control message as it travels.
pub fn put_message(message: &Message) -> pb::Control {
    let id = |id| Some(put_id(id));
    let kind = match message {
        Message::View(view) => Kind::View(control::View {
            height: view.height.to_bits(),
            addresses: put_addresses(&view.addresses),
            wanted: view.wanted,
            neighbors: put_peers(&view.neighbors),
        }),
        Message::Locate(locate) => Kind::Locate(control::Locate {
            subject: Some(put_peer(&locate.subject)),
            via: id(locate.via),
            join: locate.join,
            hops: locate.hops,
        }),
        Message::FindNeighbors(find) => Kind::FindNeighbors(control::FindNeighbors {
            subject: Some(put_peer(&find.subject)),
            via: id(find.via),
            hops: find.hops,
        }),
        Message::Answer(answer) => Kind::Answer(control::Answer {
            to: id(answer.to),
            run: answer.run,
            via: id(answer.via),
            peer: Some(put_peer(&answer.peer)),
            hops: answer.hops,
        }),
        Message::DeleteNode { neighbors } => Kind::DeleteNode(control::DeleteNode {
            neighbors: put_peers(neighbors),
        }),
        Message::Deleted => Kind::Deleted(control::Deleted {}),
        Message::Offer(offer) => Kind::Offer(control::Offer {
            from: id(offer.from),
            to: id(offer.to),
            rate: offer.rate,
            hops: offer.hops,
        }),
        Message::OfferReply(reply) => Kind::OfferReply(control::OfferReply {
            from: Some(put_peer(&reply.from)),
            to: id(reply.to),
            rate: reply.rate,
            willing: reply.willing,
            hops: reply.hops,
        }),
        Message::Shortcut(step) => Kind::Shortcut(match step {
            ShortcutStep::Ask => control::Shortcut::Ask,
            ShortcutStep::Accept => control::Shortcut::Accept,
            ShortcutStep::Close => control::Shortcut::Close,
        } as i32),
        Message::Bye(reason) => Kind::Bye(match reason {
            ByeReason::Unwanted => control::Bye::Unwanted,
            ByeReason::Busy => control::Bye::Busy,
            ByeReason::Refused => control::Bye::Refused,
        } as i32),
    };
    pb::Control { kind: Some(kind) }
}

/// The message, or `None` for a kind from a later release.
pub fn get_message(control: pb::Control) -> Result<Option<Message>, Malformed> {
    let Some(kind) = control.kind else {
        return Ok(None);
    };
    Ok(Some(match kind {
        Kind::View(view) => Message::View(View {
            height: Height::from_bits(view.height),
            addresses: get_addresses(view.addresses)?,
            wanted: view.wanted,
            neighbors: get_peers(view.neighbors, MAX_VIEW)?.into(),
        }),
        Kind::Locate(locate) => Message::Locate(Locate {
            subject: get_peer(locate.subject)?,
            via: get_id(locate.via)?,
            join: locate.join,
            hops: locate.hops,
        }),
        Kind::FindNeighbors(find) => Message::FindNeighbors(FindNeighbors {
            subject: get_peer(find.subject)?,
            via: get_id(find.via)?,
            hops: find.hops,
        }),
        Kind::Answer(answer) => Message::Answer(Answer {
            to: get_id(answer.to)?,
            run: answer.run,
            via: get_id(answer.via)?,
            peer: get_peer(answer.peer)?,
            hops: answer.hops,
        }),
        Kind::DeleteNode(delete) => Message::DeleteNode {
            neighbors: get_peers(delete.neighbors, MAX_VIEW)?.into(),
        },
        Kind::Deleted(_) => Message::Deleted,
        Kind::Offer(offer) => Message::Offer(Offer {
            from: get_id(offer.from)?,
            to: get_id(offer.to)?,
            rate: offer.rate,
            hops: offer.hops,
        }),
        Kind::OfferReply(reply) => Message::OfferReply(OfferReply {
            from: get_peer(reply.from)?,
            to: get_id(reply.to)?,
            rate: reply.rate,
            willing: reply.willing,
            hops: reply.hops,
        }),
        Kind::Shortcut(step) => Message::Shortcut(match step.try_into().unwrap_or_default() {
            control::Shortcut::Ask => ShortcutStep::Ask,
            control::Shortcut::Accept => ShortcutStep::Accept,
            control::Shortcut::Close => ShortcutStep::Close,
        }),
        Kind::Bye(reason) => Message::Bye(match reason.try_into().unwrap_or_default() {
            control::Bye::Unwanted => ByeReason::Unwanted,
            control::Bye::Busy => ByeReason::Busy,
            control::Bye::Refused => ByeReason::Refused,
        }),
    }))
}

/// A node's record as it travels.
pub fn put_peer(peer: &Peer) -> pb::Peer {
    pb::Peer {
        id: Some(put_id(peer.id)),
        height: peer.height.to_bits(),
        run: peer.run,
        addresses: put_addresses(&peer.addresses),
    }
}

/// The record in a field that must hold one.
pub fn get_peer(peer: Option<pb::Peer>) -> Result<Peer, Malformed> {
    let peer = peer.ok_or(Malformed("missing peer"))?;
    Ok(Peer {
        id: get_id(peer.id)?,
        height: Height::from_bits(peer.height),
        run: peer.run,
        addresses: get_addresses(peer.addresses)?,
    })
}

/// The record in a field that may be empty.
pub fn get_optional_peer(peer: Option<pb::Peer>) -> Result<Option<Peer>, Malformed> {
    peer.map(|peer| get_peer(Some(peer))).transpose()
}

/// Several records as they travel.
pub fn put_peers(peers: &[Peer]) -> Vec<pb::Peer> {
    peers.iter().map(put_peer).collect()
}

/// Up to `limit` records.
pub fn get_peers(peers: Vec<pb::Peer>, limit: usize) -> Result<Vec<Peer>, Malformed> {
    ensure(peers.len() <= limit, "too many peers")?;
    peers.into_iter().map(Some).map(get_peer).collect()
}

pub(super) fn put_addresses(addresses: &[Address]) -> Vec<Bytes> {
    let parsed = addresses
        .iter()
        .filter_map(|address| address.as_str().parse().ok());
    parsed
        .map(|address: Multiaddr| address.to_vec().into())
        .collect()
}

pub(super) fn get_addresses(addresses: Vec<Bytes>) -> Result<Arc<[Address]>, Malformed> {
    ensure(addresses.len() <= MAX_ADDRESSES, "too many addresses")?;
    ensure(
        addresses
            .iter()
            .all(|bytes| bytes.len() <= MAX_ADDRESS_BYTES),
        "address too long",
    )?;
    Ok(addresses
        .into_iter()
        .filter_map(|bytes| Endpoint::from_bytes(&bytes))
        .map(|endpoint| endpoint.to_address())
        .collect())
}
