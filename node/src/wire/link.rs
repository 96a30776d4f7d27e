//! Link frames, and the packets inside them.

use bytes::{BufMut, Bytes, BytesMut};
use laslin_overlay::host::{self, Message, Role, Room};
use laslin_overlay::limits::MAX_CONTACTS;
use laslin_overlay::{Id, Peer};
use laslin_proto::wire as pb;
use laslin_proto::wire::frame::Kind;
use laslin_proto::wire::hello::Feature;
use laslin_proto::wire::packet::Kind as PacketKind;
use laslin_proto::wire::rejection::Reason;
use prost::Message as _;
use prost::encoding::encode_varint;

use super::codec::{Malformed, ensure, get_id, get_optional_id, put_frame, put_id};
pub use super::description::Description;
use super::endpoint::Endpoint;
use super::network::{self, NetworkFrame};
use super::overlay::{get_message, get_peer, get_peers, put_message, put_peer, put_peers};
use super::{bypasses, leaves};
use crate::limits;

/// One frame of a link. `link.proto` describes each kind.
#[derive(Debug, Clone, PartialEq)]
pub enum Frame {
    Proof(Bytes),
    Rejection(Reason),
    Hello(Hello),
    Heartbeat(pb::Heartbeat),
    Control(Message),
    Packet(Packet),
    Network(Box<NetworkFrame>),
    DialBack(DialBack),
    /// From a later release.
    Unknown,
}

/// A node's introduction.
#[derive(Debug, Clone, PartialEq)]
pub struct Hello {
    pub peer: Peer,
    pub contacts: Vec<Peer>,
    /// `None` from a daemon that knows nothing of leaves.
    pub role: Option<Role>,
    /// `None` from a daemon that takes no part in bypasses.
    pub room: Option<Room>,
    /// Whether it resumes a late link on a second hello.
    pub resumes: bool,
    /// From a listener, where the connection came from.
    pub observed: Option<Endpoint>,
}

impl From<host::Hello> for Hello {
    fn from(hello: host::Hello) -> Self {
        Self {
            peer: hello.peer,
            contacts: hello.contacts,
            role: hello.role,
            room: hello.room,
            resumes: true,
            observed: None,
        }
    }
}

impl From<Hello> for host::Hello {
    fn from(hello: Hello) -> Self {
        Self {
            peer: hello.peer,
            contacts: hello.contacts,
            role: hello.role,
            room: hello.room,
        }
    }
}

impl Hello {
    fn get(hello: pb::Hello) -> Result<Self, Malformed> {
        let lists = |wanted| hello.features().any(|feature| feature == wanted);
        Ok(Self {
            resumes: lists(Feature::Resume),
            role: lists(Feature::Leaves).then(|| leaves::get_role(hello.role())),
            room: lists(Feature::Bypasses).then(|| bypasses::get_room(hello.room())),
            observed: Endpoint::from_bytes(&hello.observed).filter(|it| it.socket().is_some()),
            peer: get_peer(hello.peer)?,
            contacts: get_peers(hello.contacts, MAX_CONTACTS)?,
        })
    }

    fn put(&self) -> pb::Hello {
        let features = [
            self.resumes.then_some(Feature::Resume),
            self.role.and(Some(Feature::Leaves)),
            self.room.and(Some(Feature::Bypasses)),
        ];
        pb::Hello {
            peer: Some(put_peer(&self.peer)),
            contacts: put_peers(&self.contacts),
            features: features.into_iter().flatten().map(i32::from).collect(),
            role: self.role.map(leaves::put_role).unwrap_or_default().into(),
            room: self.room.map(bypasses::put_room).unwrap_or_default().into(),
            observed: (self.observed.as_ref()).map_or(Bytes::new(), Endpoint::to_bytes),
        }
    }
}

/// A member's proof that it could dial us.
#[derive(Debug, Clone, PartialEq)]
pub struct DialBack {
    pub nonce: u64,
    /// What it says that it dialed.
    pub address: Endpoint,
}

impl Frame {
    /// Parses a frame without its length. A packet's payload shares `bytes`.
    pub fn decode(bytes: Bytes) -> Result<Self, Malformed> {
        Ok(match pb::Frame::decode(bytes)?.kind {
            None => Self::Unknown,
            Some(Kind::Network(frame)) => {
                network::get_frame(frame)?.map_or(Self::Unknown, |it| Self::Network(it.into()))
            }
            Some(Kind::Proof(proof)) => Self::Proof(proof.mac),
            Some(Kind::Rejection(rejection)) => Self::Rejection(rejection.reason()),
            Some(Kind::Hello(hello)) => Self::Hello(Hello::get(hello)?),
            Some(Kind::Heartbeat(heartbeat)) => Self::Heartbeat(heartbeat),
            Some(Kind::Control(control)) => get_message(control)?
                .map(Message::Overlay)
                .map_or(Self::Unknown, Self::Control),
            Some(Kind::LeafControl(control)) => {
                leaves::get_message(control)?.map_or(Self::Unknown, Self::Control)
            }
            Some(Kind::BypassControl(control)) => {
                bypasses::get_message(control)?.map_or(Self::Unknown, Self::Control)
            }
            Some(Kind::DialBack(proof)) => Self::DialBack(DialBack {
                nonce: proof.nonce,
                address: Endpoint::from_bytes(&proof.address)
                    .ok_or(Malformed("invalid address"))?,
            }),
            Some(Kind::Packet(packet)) => Self::Packet(Packet {
                source: get_id(packet.source)?,
                destination: get_id(packet.destination)?,
                via: get_optional_id(packet.via)?,
                hops: packet.hops,
                kind: packet.kind,
                stride: packet.stride,
                payload: packet.payload,
            }),
        })
    }

    /// Appends the frame and its length.
    pub fn encode(self, buffer: &mut BytesMut) {
        let kind = match self {
            Self::Unknown => None,
            Self::Network(frame) => Some(Kind::Network(network::put_frame(&frame))),
            Self::Proof(mac) => Some(Kind::Proof(pb::Proof { mac })),
            Self::Rejection(reason) => Some(Kind::Rejection(pb::Rejection {
                reason: reason.into(),
            })),
            Self::Hello(hello) => Some(Kind::Hello(hello.put())),
            Self::Heartbeat(heartbeat) => Some(Kind::Heartbeat(heartbeat)),
            Self::Control(Message::Overlay(message)) => Some(Kind::Control(put_message(&message))),
            Self::Control(message) => Some(match bypasses::put_message(&message) {
                Some(control) => Kind::BypassControl(control),
                None => Kind::LeafControl(leaves::put_message(&message)),
            }),
            Self::DialBack(proof) => Some(Kind::DialBack(pb::DialBack {
                nonce: proof.nonce,
                address: proof.address.to_bytes(),
            })),
            Self::Packet(packet) => {
                packet.encode_head(buffer);
                return buffer.extend_from_slice(&packet.payload);
            }
        };
        put_frame(&pb::Frame { kind }, buffer);
    }
}

/// What the overlay carries. A forwarder looks at nothing but the addresses and a trace.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Packet {
    pub source: Id,
    pub destination: Id,
    /// The member that has a link to the destination, if that is a leaf and its anchor has none.
    pub via: Option<Id>,
    pub hops: u32,
    /// A number, not an enum, so that kinds from later releases pass through.
    pub kind: i32,
    pub stride: u32,
    pub payload: Bytes,
}

impl Packet {
    /// QUIC datagrams of `stride` bytes each.
    pub fn session(source: Id, destination: Id, stride: usize, payload: Bytes) -> Self {
        let kind = PacketKind::Session.into();
        Self {
            source,
            destination,
            via: None,
            hops: 0,
            kind,
            stride: stride as u32,
            payload,
        }
    }

    /// Appends all of the packet's frame that comes before the payload, which can then be written
    /// from where it lies.
    pub fn encode_head(&self, buffer: &mut BytesMut) {
        /// The key of `Frame.packet` and of `Packet.payload`: field 6, with a length.
        const KEY: u8 = 6 << 3 | 2;
        let field_length = |length| 1 + prost::length_delimiter_len(length) + length;
        let fields = pb::Packet {
            source: Some(put_id(self.source)),
            destination: Some(put_id(self.destination)),
            via: self.via.map(put_id),
            hops: self.hops,
            kind: self.kind,
            stride: self.stride,
            payload: Bytes::new(),
        };
        let length = fields.encoded_len() + field_length(self.payload.len());
        buffer.reserve(128);
        buffer.put_u32(field_length(length) as u32);
        buffer.put_u8(KEY);
        encode_varint(length as u64, buffer);
        fields.encode_raw(buffer);
        buffer.put_u8(KEY);
        encode_varint(self.payload.len() as u64, buffer);
    }

    /// Whether the payload is QUIC datagrams.
    pub fn is_session(&self) -> bool {
        self.kind == PacketKind::Session as i32
    }

    /// Whether each node on the way adds itself to the payload.
    pub fn is_trace(&self) -> bool {
        self.kind == PacketKind::Trace as i32
    }
}

/// The payload of a packet that is not part of a session.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Notice {
    DeadEnd {
        destination: Id,
        settled: bool,
    },
    Trace {
        number: u64,
        path: Vec<Id>,
    },
    Traced {
        number: u64,
        path: Vec<Id>,
        settled: bool,
        /// A node that the dead end knows, and that has the destination's IP address.
        holder: Option<Id>,
    },
    Describe {
        number: u64,
    },
    Described {
        number: u64,
        description: Description,
    },
}

impl Notice {
    /// The notice in `packet`, or `None` if it is of another kind.
    pub fn decode(packet: &Packet) -> Result<Option<Self>, Malformed> {
        let payload = &packet.payload[..];
        let Ok(kind) = PacketKind::try_from(packet.kind) else {
            return Ok(None);
        };
        Ok(Some(match kind {
            PacketKind::Session => return Ok(None),
            PacketKind::DeadEnd => {
                let dead_end = pb::DeadEnd::decode(payload)?;
                Self::DeadEnd {
                    destination: get_id(dead_end.destination)?,
                    settled: dead_end.settled,
                }
            }
            PacketKind::Trace | PacketKind::Traced => {
                let pb::Trace {
                    number,
                    path,
                    settled,
                    holder,
                } = pb::Trace::decode(payload)?;
                ensure(path.len() <= limits::MAX_HOPS as usize + 1, "path too long")?;
                let path = path
                    .into_iter()
                    .map(Some)
                    .map(get_id)
                    .collect::<Result<_, _>>()?;
                match kind {
                    PacketKind::Trace => Self::Trace { number, path },
                    _ => Self::Traced {
                        number,
                        path,
                        settled,
                        holder: holder.map(|id| get_id(Some(id))).transpose()?,
                    },
                }
            }
            PacketKind::Describe => Self::Describe {
                number: pb::Description::decode(payload)?.number,
            },
            PacketKind::Described => {
                let described = pb::Description::decode(payload)?;
                Self::Described {
                    number: described.number,
                    description: Description::get(described)?,
                }
            }
        }))
    }

    /// A packet that carries the notice.
    pub fn packet(self, source: Id, destination: Id) -> Packet {
        let trace = |number, path: Vec<Id>, settled, holder: Option<Id>| {
            let path = path.into_iter().map(put_id).collect();
            pb::Trace {
                number,
                path,
                settled,
                holder: holder.map(put_id),
            }
            .encode_to_vec()
        };
        let (kind, payload) = match self {
            Self::DeadEnd {
                destination,
                settled,
            } => {
                let destination = Some(put_id(destination));
                (
                    PacketKind::DeadEnd,
                    pb::DeadEnd {
                        destination,
                        settled,
                    }
                    .encode_to_vec(),
                )
            }
            Self::Trace { number, path } => (PacketKind::Trace, trace(number, path, false, None)),
            Self::Traced {
                number,
                path,
                settled,
                holder,
            } => (PacketKind::Traced, trace(number, path, settled, holder)),
            Self::Describe { number } => {
                let question = pb::Description {
                    number,
                    ..Default::default()
                };
                (PacketKind::Describe, question.encode_to_vec())
            }
            Self::Described {
                number,
                description,
            } => (
                PacketKind::Described,
                description.put(number).encode_to_vec(),
            ),
        };
        Packet {
            source,
            destination,
            via: None,
            hops: 0,
            kind: kind.into(),
            stride: 0,
            payload: payload.into(),
        }
    }
}
