//! The messages about bypasses and short routes, in protobuf.

use laslin_overlay::host::{BypassStep, LinkList, Message, Room};
use laslin_overlay::limits::MAX_LINK_LIST;
use laslin_proto::wire::bypass_control::{self as pb, Kind};
use laslin_proto::wire::{BypassControl, hello};

use super::codec::{Malformed, ensure, get_id, put_id};
use super::overlay::{get_locate, get_optional_peer, put_locate, put_peer};

/// The message as it travels, if it is one of these.
pub fn put_message(message: &Message) -> Option<BypassControl> {
    let kind = match message {
        Message::Bypass(BypassStep::Ask { displace }) => Kind::Ask(pb::Ask {
            displace: *displace,
        }),
        Message::Bypass(BypassStep::Accept { displaced }) => Kind::Accept(pb::Accept {
            displaced: displaced.as_ref().map(put_peer),
        }),
        Message::Bypass(BypassStep::Close) => Kind::Close(pb::Close {}),
        Message::Links(list) => Kind::Links(pb::Links {
            peers: list.peers.iter().copied().map(put_id).collect(),
            full: list.full,
        }),
        Message::Probe(locate) => Kind::Probe(put_locate(locate)),
        _ => return None,
    };
    Some(BypassControl { kind: Some(kind) })
}

/// The message, or `None` for a kind from a later release.
pub fn get_message(control: BypassControl) -> Result<Option<Message>, Malformed> {
    let Some(kind) = control.kind else {
        return Ok(None);
    };
    Ok(Some(match kind {
        Kind::Ask(pb::Ask { displace }) => Message::Bypass(BypassStep::Ask { displace }),
        Kind::Accept(accept) => Message::Bypass(BypassStep::Accept {
            displaced: get_optional_peer(accept.displaced)?,
        }),
        Kind::Close(_) => Message::Bypass(BypassStep::Close),
        Kind::Links(list) => {
            ensure(list.peers.len() <= MAX_LINK_LIST, "too many links")?;
            let peers = list.peers.into_iter().map(Some).map(get_id);
            Message::Links(LinkList {
                peers: peers.collect::<Result<_, _>>()?,
                full: list.full,
            })
        }
        Kind::Probe(locate) => Message::Probe(get_locate(locate)?),
    }))
}

/// A node's room for a bypass, as it travels in a hello.
pub fn put_room(room: Room) -> hello::Room {
    match room {
        Room::Free => hello::Room::Free,
        Room::ByDisplacing => hello::Room::ByDisplacing,
        _ => hello::Room::Full,
    }
}

/// The room in a hello.
pub fn get_room(room: hello::Room) -> Room {
    match room {
        hello::Room::Free => Room::Free,
        hello::Room::ByDisplacing => Room::ByDisplacing,
        hello::Room::Full => Room::Full,
    }
}
