//! Properties of every decoder, on frames of every kind and on damaged copies of them.

#[path = "../../fuzz/src/lib.rs"]
mod holds;

use std::collections::BTreeSet;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use laslin_node::internal::wire::link::{Description, DialBack, Frame, Hello, Notice, Packet};
use laslin_node::internal::wire::network::{NetworkFrame, decode_record, encode_record};
use laslin_node::internal::wire::session::{
    Body, Code, Lengths, Open, OpenMessages, OpenRequest, Reply, Report,
};
use laslin_node::internal::{self, Application, Authority, Delay, Kind, Record};
use laslin_overlay::host::{self, Claim, DialBackRequest, Register, Role, Routed, Verdict};
use laslin_overlay::{
    Address, Answer, ByeReason, FindNeighbors, Height, Id, Locate, Message, Offer, OfferReply,
    Peer, ShortcutStep, View,
};
use laslin_proto::wire::rejection::Reason;
use laslin_proto::wire::{self as pb, Heartbeat};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use prost::Message as _;

fn id() -> impl Strategy<Value = Id> {
    prop_oneof![
        any::<u64>().prop_map(Id::assigned),
        any::<[u8; 16]>().prop_map(Id::derived)
    ]
}

fn peer() -> impl Strategy<Value = Peer> {
    let address = "/(ip4/127\\.0\\.0\\.1|ip6/::1|dns/[a-z]{1,9})/(tcp/[1-9]|udp/[1-9]/quic-v1)";
    (id(), any::<[u64; 2]>(), vec(address, 0..3)).prop_map(|(id, [height, run], addresses)| Peer {
        id,
        height: Height::from_bits(height),
        run,
        addresses: addresses
            .iter()
            .map(|address| Address::new(address))
            .collect(),
    })
}

/// One message about leaves or bypasses of each kind.
fn leaf_messages(peer: &Peer, id: Id, number: u64, flag: bool) -> Vec<host::Message> {
    let (some_peer, hops) = (flag.then(|| peer.clone()), number as u32);
    let test = DialBackRequest {
        nonce: number,
        addresses: peer.addresses.clone(),
        retry: flag,
    };
    let offer = host::Offer {
        peer: peer.clone(),
        leaf: flag,
        site: flag.then(|| Address::new("192.0.2.1")),
        rate: number,
        stamp: Duration::from_nanos(number),
    };
    let verdicts = [
        Verdict::Placed {
            left: some_peer.clone(),
            right: Some(peer.clone()),
        },
        Verdict::OlderDaemon {
            beyond: some_peer.clone(),
        },
        Verdict::Full,
        Verdict::Refused(peer.clone()),
    ];
    let bodies = [
        host::Body::Verdict {
            leaf: id,
            run: number,
            verdict: Verdict::Full,
        },
        host::Body::DialBack(test.clone()),
        host::Body::Offer(offer.clone()),
        host::Body::OfferReply {
            offer,
            willing: flag,
        },
        host::Body::Punch,
    ];
    let via = flag.then_some(id);
    let routed = |body| {
        host::Message::Routed(Routed {
            from: id,
            to: peer.id,
            via,
            hops,
            body,
        })
    };
    let others = [
        host::Message::Attach {
            claim: Claim::Newcomer,
            test: Some(test.clone()),
        },
        host::Message::Attach {
            claim: Claim::Established,
            test: None,
        },
        host::Message::Introduce(peer.clone()),
        host::Message::Register(Register {
            leaf: peer.clone(),
            carrier: id,
            claim: Claim::Handover,
            test: flag.then_some(test),
            first: some_peer,
            hops,
        }),
        host::Message::AskShortcut,
        host::Message::AcceptShortcut,
        host::Message::Bypass(host::BypassStep::Ask { displace: flag }),
        host::Message::Bypass(host::BypassStep::Accept {
            displaced: flag.then(|| peer.clone()),
        }),
        host::Message::Bypass(host::BypassStep::Close),
        host::Message::Links(host::LinkList {
            peers: [id, peer.id].into(),
            full: flag,
        }),
        host::Message::Probe(Locate {
            subject: peer.clone(),
            via: id,
            join: false,
            hops,
        }),
    ];
    [
        &verdicts.map(host::Message::Verdict)[..],
        &bodies.map(routed),
        &others,
    ]
    .concat()
}

/// One frame of each kind.
fn record(number: u64, flag: bool) -> Record {
    Record {
        kind: if flag {
            Kind::Certificate
        } else {
            Kind::Revocation
        },
        name: format!("n{number}").parse().unwrap(),
        key: [number as u8; 32],
        signature: [(number >> 8) as u8; 64],
    }
}

fn application(number: u64) -> Application {
    let Record { name, key, .. } = record(number, true);
    Application {
        issuer: number,
        name,
        key,
        mac: [7; 32],
    }
}

/// One frame of a named network of each kind.
fn network_frames(number: u64, flag: bool) -> Vec<Frame> {
    use laslin_node::Denial::*;
    let denials = [Unknown, Spent, Expired, Canceled, Replaced, Revoked];
    let delays = [
        Delay::Unreachable,
        Delay::Busy,
        Delay::NoAuthority,
        Delay::Storage,
    ];
    let verdicts = (denials
        .map(|denial| internal::Verdict::Denial(denial, [1; 64]))
        .into_iter())
    .chain(delays.map(internal::Verdict::Delay))
    .chain([internal::Verdict::Certificate(record(number, flag))]);
    let others = [
        NetworkFrame::Credential(record(number, flag)),
        NetworkFrame::Application(application(number)),
        NetworkFrame::Digest([number; 16]),
        NetworkFrame::Records(vec![record(number, flag), record(1, !flag)]),
    ];
    let frames = verdicts.map(NetworkFrame::Verdict).chain(others);
    frames.map(|frame| Frame::Network(frame.into())).collect()
}

fn link_frames() -> impl Strategy<Value = Vec<Frame>> {
    let parts = (
        peer(),
        vec(peer(), 0..3),
        id(),
        id(),
        any::<(u64, u32, bool, Vec<u8>)>(),
    );
    parts.prop_map(|(peer, peers, to, via, (number, hops, flag, bytes))| {
        let (height, addresses) = (peer.height, peer.addresses.clone());
        let messages = [
            Message::View(View {
                height,
                addresses,
                wanted: flag,
                neighbors: peers.clone().into(),
            }),
            Message::Locate(Locate {
                subject: peer.clone(),
                via,
                join: flag,
                hops,
            }),
            Message::FindNeighbors(FindNeighbors {
                subject: peer.clone(),
                via,
                hops,
            }),
            Message::Answer(Answer {
                to,
                run: number,
                via,
                peer: peer.clone(),
                hops,
            }),
            Message::DeleteNode {
                neighbors: peers.clone().into(),
            },
            Message::Deleted,
            Message::Offer(Offer {
                from: via,
                to,
                rate: number,
                hops,
            }),
            Message::OfferReply(OfferReply {
                from: peer.clone(),
                to,
                rate: number,
                willing: flag,
                hops,
            }),
            Message::Shortcut(ShortcutStep::Ask),
            Message::Shortcut(ShortcutStep::Accept),
            Message::Shortcut(ShortcutStep::Close),
            Message::Bye(ByeReason::Unwanted),
            Message::Bye(ByeReason::Busy),
            Message::Bye(ByeReason::Refused),
        ];
        let description = Description {
            height,
            neighbors: vec![(to, height)],
            shortcuts: vec![(via, height)],
            bypasses: vec![(peer.id, height)],
            leaves: vec![to, via],
            leaf_shortcuts: vec![to],
            is_leaf: flag,
            is_joining: !flag,
            is_cut_off: flag,
        };
        let notices = [
            Notice::DeadEnd {
                destination: to,
                settled: flag,
            },
            Notice::Trace {
                number,
                path: vec![via],
            },
            Notice::Traced {
                holder: flag.then_some(via),
                number,
                path: vec![via, to],
                settled: flag,
            },
            Notice::Describe { number },
            Notice::Described {
                number,
                description,
            },
        ];
        let about_leaves = leaf_messages(&peer, via, number, flag);
        let address: laslin_node::Endpoint = "/ip4/192.0.2.1/udp/9/quic-v1".parse().unwrap();
        let roles = [Role::Member, Role::Leaf, Role::Newcomer, Role::Provisional];
        let others = [
            Frame::DialBack(DialBack {
                nonce: number,
                address: address.clone(),
            }),
            Frame::Packet(Packet {
                via: Some(to),
                ..Packet::session(to, via, 0, Bytes::new())
            }),
            Frame::Proof(bytes.clone().into()),
            Frame::Rejection(Reason::WrongKey),
            Frame::Heartbeat(Heartbeat {
                time: number,
                echo: hops.into(),
                echo_age: number / 2,
            }),
            Frame::Unknown,
            Frame::Hello(Hello {
                room: flag.then_some(host::Room::ByDisplacing),
                peer,
                contacts: peers,
                role: roles.get(hops as usize % 5).copied(),
                resumes: flag,
                observed: flag.then_some(address),
            }),
            Frame::Packet(Packet::session(via, to, hops as usize, bytes.into())),
        ];
        let packets = notices.map(|notice| Frame::Packet(notice.packet(via, to)));
        messages
            .map(host::Message::Overlay)
            .into_iter()
            .chain(about_leaves)
            .map(Frame::Control)
            .chain(network_frames(number, flag))
            .chain(packets)
            .chain(others)
            .collect()
    })
}

/// One frame of each kind.
fn session_frames() -> impl Strategy<Value = (Vec<Open>, Vec<Reply>)> {
    let parts = (id(), "[a-z]{0,9}", any::<(u128, u32, u16, bool)>());
    parts.prop_map(|(id, topic, (channel, number, small, flag))| {
        let (length, patience) = (small.into(), Duration::from_millis(small.into()));
        let resumed_after = flag.then_some(patience);
        let opens = vec![
            Open::Ping,
            Open::Services,
            Open::Datagrams("ip".into()),
            Open::Application(application(number.into()).into()),
            Open::Unknown,
            Open::Messages(OpenMessages {
                channel,
                topic: topic.clone(),
                first: number.into(),
                wait_read: flag,
                patience,
                resumed_after,
            }),
            Open::Request(OpenRequest {
                topic: topic.clone(),
                body: Body::Follows(length),
                patience,
            }),
            Open::Request(OpenRequest {
                topic: topic.clone(),
                body: Body::Here(topic.clone().into()),
                patience,
            }),
            Open::Tunnel {
                service: topic.clone(),
                check: flag,
            },
            Open::Report(Report {
                prediction: number,
                refresh: patience,
                flows: vec![(id, number.into())],
                members: vec![id],
            }),
        ];
        let replies = vec![
            Reply::Accepted,
            Reply::Services(vec![topic.clone()]),
            Reply::Verdict(internal::Verdict::Delay(Delay::Busy).into()),
            Reply::Refusal(Code::Denied, topic),
            Reply::Receipt(number.into()),
            Reply::Answer(length),
            Reply::Advice {
                prediction: flag.then_some(number),
                half_life: patience,
            },
        ];
        (opens, replies)
    })
}

/// Checks that `frames` hold every kind of `message` that its `.proto` file lists.
fn assert_every_kind(file: &str, message: &str, frames: impl IntoIterator<Item = Bytes>) {
    let path = format!("{}/../proto/laslin/{file}", env!("CARGO_MANIFEST_DIR"));
    let text = std::fs::read_to_string(path).unwrap();
    let body = text
        .split_once(&format!("\nmessage {message} {{"))
        .unwrap()
        .1;
    let kinds = body
        .split_once("\n  oneof kind {")
        .unwrap()
        .1
        .split_once('}')
        .unwrap()
        .0;
    let number = |line: &str| {
        line.strip_suffix(';')?
            .rsplit_once("= ")?
            .1
            .parse::<u32>()
            .ok()
    };
    let due: BTreeSet<u32> = kinds.lines().filter_map(number).collect();
    let key = |mut frame: Bytes| Some(prost::encoding::decode_key(&mut frame).ok()?.0);
    assert_eq!(
        frames.into_iter().filter_map(key).collect::<BTreeSet<_>>(),
        due,
        "{message}"
    );
}

/// Checks `property` on `frame` with one byte changed, and cut short there.
fn damage(frame: &[u8], (place, byte): (Index, u8), property: fn(&[u8])) {
    // The frame of an unknown kind is empty, so this adds a byte to change.
    let mut frame = frame.to_vec();
    frame.resize(frame.len().max(1), 0);
    let place = place.index(frame.len());
    property(&frame[..place]);
    frame[place] = byte;
    property(&frame);
}

fn body(frame: &Frame) -> Bytes {
    let mut written = BytesMut::new();
    frame.clone().encode(&mut written);
    written.freeze().slice(4..)
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(1))]

    #[test]
    fn the_samples_hold_every_kind(frames in link_frames(), (opens, replies) in session_frames()) {
        assert_every_kind("link.proto", "Frame", frames.iter().map(body));
        let controls = frames.iter().filter_map(|frame| match pb::Frame::decode(body(frame)).unwrap().kind? {
            pb::frame::Kind::Control(control) => Some(control.encode_to_vec().into()),
            _ => None,
        });
        assert_every_kind("overlay.proto", "Control", controls);
        let about_leaves = frames.iter().filter_map(|frame| match pb::Frame::decode(body(frame)).unwrap().kind? {
            pb::frame::Kind::LeafControl(control) => Some(control.encode_to_vec().into()),
            _ => None,
        });
        assert_every_kind("leaves.proto", "LeafControl", about_leaves);
        let about_bypasses = frames.iter().filter_map(|frame| match pb::Frame::decode(body(frame)).unwrap().kind? {
            pb::frame::Kind::BypassControl(control) => Some(control.encode_to_vec().into()),
            _ => None,
        });
        assert_every_kind("bypasses.proto", "BypassControl", about_bypasses);
        let about_names = frames.iter().filter_map(|frame| match pb::Frame::decode(body(frame)).unwrap().kind? {
            pb::frame::Kind::Network(frame) => Some(frame.encode_to_vec().into()),
            _ => None,
        });
        assert_every_kind("network.proto", "NetworkFrame", about_names);
        assert_every_kind("session.proto", "Open", opens.into_iter().map(|open| open.encode().slice(4..)));
        assert_every_kind("session.proto", "Reply", replies.into_iter().map(|reply| reply.encode(0).slice(4..)));
    }
}

proptest! {
    #[test]
    fn link_frames_read_back_and_survive_damage(frames in link_frames(), harm in any::<(Index, u8)>()) {
        for frame in frames {
            let body = body(&frame);
            damage(&body, harm, holds::link_frame);
            prop_assert_eq!(Frame::decode(body), Ok(frame));
        }
    }

    #[test]
    fn session_frames_read_back_and_survive_damage((opens, replies) in session_frames(), harm in any::<(Index, u8)>()) {
        for open in opens {
            let body = open.clone().encode().slice(4..);
            damage(&body, harm, holds::session_frame);
            prop_assert_eq!(Open::decode(body), Ok(open));
        }
        for reply in replies {
            let body = reply.clone().encode(3).slice(4..);
            damage(&body, harm, holds::session_frame);
            prop_assert_eq!(Reply::decode(body), Ok((reply, 3)));
        }
    }

    #[test]
    fn a_batch_tells_its_sizes(sizes in vec(0..300u32, 1..50), harm in any::<(Index, u8)>()) {
        let payloads: Vec<Bytes> = sizes.iter().map(|&size| vec![0; size as usize].into()).collect();
        let body = Lengths::frame_for(&payloads).slice(4..);
        damage(&body, harm, holds::session_frame);
        prop_assert_eq!(Lengths::decode(body), Lengths::new(sizes));
    }

    #[test]
    fn a_certificate_reads_back_and_no_damaged_copy_is_signed(number: u64, flag: bool, (at, bits) in any::<(Index, u8)>()) {
        let (authority, Record { kind, name, key, .. }) = (Authority::generate(), record(number, flag));
        let record = authority.record(kind, &name, key);
        let mut bytes = encode_record(&record);
        prop_assert_eq!(decode_record(&bytes), Ok(record.clone()));
        *at.get_mut(&mut bytes) ^= bits;
        holds::certificate(&bytes);
        if let Ok(damaged) = decode_record(&bytes) {
            prop_assert_eq!(authority.public().signed(&damaged), damaged == record);
        }
    }

    #[test]
    fn the_content_of_an_invite_survives_damage(issuer: u64, harm in any::<(Index, u8)>()) {
        let content = pb::Invite {
            authority: Authority::generate().public().to_bytes().to_vec().into(),
            secret: vec![1; 16].into(),
            name: "laptop".into(),
            issuer,
            addresses: vec![vec![4, 127, 0, 0, 1, 6, 0, 1].into()],
        };
        let content = Bytes::from(content.encode_to_vec());
        damage(&content, harm, holds::invite);
        let token = laslin_node::Invite::decode(&content).unwrap().token();
        damage(token.as_bytes(), harm, holds::invite);
    }

    #[test]
    fn random_bytes_harm_no_decoder(bytes in any::<Vec<u8>>()) {
        holds::link_frame(&bytes);
        holds::session_frame(&bytes);
        holds::certificate(&bytes);
        holds::invite(&bytes);
    }
}
