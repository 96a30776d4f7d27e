//! The messages about leaves, in protobuf.

use std::time::Duration;

use laslin_overlay::Address;
use laslin_overlay::host::{
    Body, Claim, DialBackRequest, Message, Offer, Register, Role, Routed, Verdict,
};
use laslin_overlay::limits::MAX_ADDRESS_BYTES;
use laslin_proto::wire::leaf_control::{self as pb, Kind, routed, verdict};
use laslin_proto::wire::{LeafControl, hello};

use super::codec::{Malformed, ensure, get_id, get_optional_id, put_id};
use super::overlay::{get_addresses, get_optional_peer, get_peer, put_addresses, put_peer};

/// A message about leaves as it travels. Any other comes out empty, and is ignored.
pub fn put_message(message: &Message) -> LeafControl {
    let kind = match message {
        Message::Attach { claim, test } => Kind::Attach(pb::Attach {
            claim: put_claim(*claim),
            test: test.as_ref().map(put_test),
        }),
        Message::Verdict(verdict) => Kind::Verdict(put_verdict(verdict)),
        Message::Introduce(member) => Kind::Introduce(put_peer(member)),
        Message::Register(register) => Kind::Register(pb::Register {
            leaf: Some(put_peer(&register.leaf)),
            carrier: Some(put_id(register.carrier)),
            claim: put_claim(register.claim),
            test: register.test.as_ref().map(put_test),
            first: register.first.as_ref().map(put_peer),
            hops: register.hops,
        }),
        Message::Routed(routed) => Kind::Routed(pb::Routed {
            from: Some(put_id(routed.from)),
            to: Some(put_id(routed.to)),
            via: routed.via.map(put_id),
            hops: routed.hops,
            body: put_body(&routed.body),
        }),
        Message::AskShortcut => Kind::AskShortcut(pb::AskShortcut {}),
        Message::AcceptShortcut => Kind::AcceptShortcut(pb::AcceptShortcut {}),
        _ => return LeafControl::default(),
    };
    LeafControl { kind: Some(kind) }
}

/// The message, or `None` for a kind from a later release.
pub fn get_message(control: LeafControl) -> Result<Option<Message>, Malformed> {
    let Some(kind) = control.kind else {
        return Ok(None);
    };
    Ok(match kind {
        Kind::Attach(attach) => Some(Message::Attach {
            claim: get_claim(attach.claim()),
            test: attach.test.map(get_test).transpose()?,
        }),
        Kind::Verdict(verdict) => get_verdict(verdict)?.map(Message::Verdict),
        Kind::Introduce(member) => Some(Message::Introduce(get_peer(Some(member))?)),
        Kind::Register(register) => Some(Message::Register(Register {
            claim: get_claim(register.claim()),
            leaf: get_peer(register.leaf)?,
            carrier: get_id(register.carrier)?,
            test: register.test.map(get_test).transpose()?,
            first: get_optional_peer(register.first)?,
            hops: register.hops,
        })),
        Kind::Routed(routed) => match routed.body.map(get_body).transpose()?.flatten() {
            Some(body) => Some(Message::Routed(Routed {
                from: get_id(routed.from)?,
                to: get_id(routed.to)?,
                via: get_optional_id(routed.via)?,
                hops: routed.hops,
                body,
            })),
            None => None,
        },
        Kind::AskShortcut(_) => Some(Message::AskShortcut),
        Kind::AcceptShortcut(_) => Some(Message::AcceptShortcut),
    })
}

/// A role as it travels in a hello.
pub fn put_role(role: Role) -> hello::Role {
    match role {
        Role::Leaf => hello::Role::Leaf,
        Role::Newcomer => hello::Role::Newcomer,
        Role::Provisional => hello::Role::Provisional,
        _ => hello::Role::Member,
    }
}

/// The role in a hello.
pub fn get_role(role: hello::Role) -> Role {
    match role {
        hello::Role::Member => Role::Member,
        hello::Role::Leaf => Role::Leaf,
        hello::Role::Newcomer => Role::Newcomer,
        hello::Role::Provisional => Role::Provisional,
    }
}

fn put_claim(claim: Claim) -> i32 {
    match claim {
        Claim::Established => pb::Claim::Established,
        Claim::Handover => pb::Claim::Handover,
        _ => pb::Claim::Newcomer,
    }
    .into()
}

fn get_claim(claim: pb::Claim) -> Claim {
    match claim {
        pb::Claim::Newcomer => Claim::Newcomer,
        pb::Claim::Established => Claim::Established,
        pb::Claim::Handover => Claim::Handover,
    }
}

fn put_test(request: &DialBackRequest) -> pb::Test {
    pb::Test {
        nonce: request.nonce,
        addresses: put_addresses(&request.addresses),
        retry: request.retry,
    }
}

fn get_test(test: pb::Test) -> Result<DialBackRequest, Malformed> {
    Ok(DialBackRequest {
        nonce: test.nonce,
        addresses: get_addresses(test.addresses)?,
        retry: test.retry,
    })
}

fn put_verdict(verdict: &Verdict) -> pb::Verdict {
    let kind = match verdict {
        Verdict::Placed { left, right } => verdict::Kind::Placed(verdict::Placed {
            left: left.as_ref().map(put_peer),
            right: right.as_ref().map(put_peer),
        }),
        Verdict::OlderDaemon { beyond } => verdict::Kind::OlderDaemon(verdict::OlderDaemon {
            beyond: beyond.as_ref().map(put_peer),
        }),
        Verdict::Full => verdict::Kind::Full(verdict::Full {}),
        Verdict::Refused(holder) => verdict::Kind::Refused(put_peer(holder)),
        _ => return pb::Verdict::default(),
    };
    pb::Verdict { kind: Some(kind) }
}

fn get_verdict(verdict: pb::Verdict) -> Result<Option<Verdict>, Malformed> {
    let Some(kind) = verdict.kind else {
        return Ok(None);
    };
    Ok(Some(match kind {
        verdict::Kind::Placed(placed) => Verdict::Placed {
            left: get_optional_peer(placed.left)?,
            right: get_optional_peer(placed.right)?,
        },
        verdict::Kind::OlderDaemon(older) => Verdict::OlderDaemon {
            beyond: get_optional_peer(older.beyond)?,
        },
        verdict::Kind::Full(_) => Verdict::Full,
        verdict::Kind::Refused(holder) => Verdict::Refused(get_peer(Some(holder))?),
    }))
}

fn put_body(body: &Body) -> Option<routed::Body> {
    Some(match body {
        Body::Verdict { leaf, run, verdict } => routed::Body::Verdict(routed::Relayed {
            leaf: Some(put_id(*leaf)),
            run: *run,
            verdict: Some(put_verdict(verdict)),
        }),
        Body::DialBack(request) => routed::Body::DialBack(put_test(request)),
        Body::Offer(offer) => routed::Body::Offer(put_offer(offer)),
        Body::OfferReply { offer, willing } => routed::Body::OfferReply(routed::OfferReply {
            offer: Some(put_offer(offer)),
            willing: *willing,
        }),
        Body::Punch => routed::Body::Punch(routed::Punch {}),
        _ => return None,
    })
}

fn get_body(body: routed::Body) -> Result<Option<Body>, Malformed> {
    Ok(Some(match body {
        routed::Body::Verdict(relayed) => {
            let Some(verdict) = get_verdict(relayed.verdict.unwrap_or_default())? else {
                return Ok(None);
            };
            Body::Verdict {
                leaf: get_id(relayed.leaf)?,
                run: relayed.run,
                verdict,
            }
        }
        routed::Body::DialBack(test) => Body::DialBack(get_test(test)?),
        routed::Body::Offer(offer) => Body::Offer(get_offer(offer)?),
        routed::Body::OfferReply(reply) => Body::OfferReply {
            offer: get_offer(reply.offer.ok_or(Malformed("missing offer"))?)?,
            willing: reply.willing,
        },
        routed::Body::Punch(_) => Body::Punch,
    }))
}

fn put_offer(offer: &Offer) -> routed::Offer {
    routed::Offer {
        peer: Some(put_peer(&offer.peer)),
        leaf: offer.leaf,
        site: offer.site.as_ref().map_or("", Address::as_str).into(),
        rate: offer.rate,
        stamp: offer.stamp.as_nanos() as u64,
    }
}

fn get_offer(offer: routed::Offer) -> Result<Offer, Malformed> {
    ensure(offer.site.len() <= MAX_ADDRESS_BYTES, "site too long")?;
    Ok(Offer {
        peer: get_peer(offer.peer)?,
        leaf: offer.leaf,
        site: (!offer.site.is_empty()).then(|| Address::new(&offer.site)),
        rate: offer.rate,
        stamp: Duration::from_nanos(offer.stamp),
    })
}
