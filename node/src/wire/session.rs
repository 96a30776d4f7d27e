//! The frames on a session's streams. `session.proto` describes each.

use std::time::Duration;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use laslin_overlay::Id;
use laslin_planner::live::{MAX_CARRIERS, MAX_ROW};
use laslin_proto::api::{MAX_BATCH, MAX_NAME, MAX_PAYLOAD};
use laslin_proto::wire as pb;
pub use laslin_proto::wire::reply::refusal::Code;
use laslin_proto::wire::{open, reply};
use prost::Message as _;

use super::codec::{Malformed, ensure, get_id, put_frame, put_id};
use super::network::{get_application, get_verdict, put_application, put_verdict};
use crate::identity::{Application, Verdict};
use crate::limits;
use crate::text::printable;

/// Names the messages of one call to send.
pub type ChannelId = u128;

/// The first frame of a stream.
#[derive(Debug, Clone, PartialEq)]
pub enum Open {
    Ping,
    Messages(OpenMessages),
    Request(OpenRequest),
    Tunnel {
        service: String,
        check: bool,
    },
    /// A channel of datagrams to the service of this name.
    Datagrams(String),
    Report(Report),
    Services,
    Application(Box<Application>),
    /// From a later release.
    Unknown,
}

/// Opens or resumes a channel.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct OpenMessages {
    pub channel: ChannelId,
    pub topic: String,
    pub first: u64,
    pub wait_read: bool,
    pub patience: Duration,
    pub resumed_after: Option<Duration>,
}

/// Asks for an answer.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct OpenRequest {
    pub topic: String,
    pub body: Body,
    pub patience: Duration,
}

/// Where a request's payload is.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Body {
    /// In the frame.
    Here(Bytes),
    /// This many bytes follow once the request is accepted.
    Follows(usize),
}

/// A node's traffic.
#[derive(Debug, Clone, PartialEq)]
pub struct Report {
    pub prediction: u32,
    pub refresh: Duration,
    pub flows: Vec<(Id, f64)>,
    /// The members that a leaf is linked to. A member names none.
    pub members: Vec<Id>,
}

impl Open {
    /// Whether the opener has nothing more to send.
    pub fn is_all(&self) -> bool {
        match self {
            Self::Request(request) => matches!(request.body, Body::Here(_)),
            Self::Ping | Self::Report(_) | Self::Services | Self::Application(_) => true,
            Self::Messages(_) | Self::Tunnel { .. } | Self::Datagrams(_) | Self::Unknown => false,
        }
    }

    /// Parses a frame without its length.
    pub fn decode(bytes: Bytes) -> Result<Self, Malformed> {
        Ok(match pb::Open::decode(bytes)?.kind {
            None => Self::Unknown,
            Some(open::Kind::Ping(_)) => Self::Ping,
            Some(open::Kind::Services(_)) => Self::Services,
            Some(open::Kind::Application(it)) => Self::Application(get_application(it)?.into()),
            Some(open::Kind::Messages(open)) => Self::Messages(OpenMessages {
                channel: get_channel(&open.channel)?,
                topic: get_name(open.topic)?,
                first: get_number(open.first)?,
                wait_read: open.wait_read,
                patience: get_duration(open.patience_millis),
                resumed_after: open.resumed_after_millis.map(Duration::from_millis),
            }),
            Some(open::Kind::Request(open)) => Self::Request(OpenRequest {
                topic: get_name(open.topic)?,
                body: match open.payload {
                    Some(payload) => Body::Here(payload),
                    None => Body::Follows(get_length(open.length)?),
                },
                patience: get_duration(open.patience_millis),
            }),
            Some(open::Kind::Tunnel(open)) => Self::Tunnel {
                service: get_name(open.service)?,
                check: open.check,
            },
            Some(open::Kind::Datagrams(open)) => Self::Datagrams(get_name(open.service)?),
            Some(open::Kind::Report(report)) => {
                ensure(report.flows.len() <= MAX_ROW, "too many flows")?;
                ensure(
                    report.flows.iter().all(|flow| flow.bytes.is_finite()),
                    "not a number",
                )?;
                let flows = report
                    .flows
                    .iter()
                    .map(|flow| Ok((get_id(flow.destination)?, flow.bytes)));
                ensure(report.members.len() <= MAX_CARRIERS, "too many members")?;
                let members = report.members.iter().map(|id| get_id(Some(*id)));
                Self::Report(Report {
                    members: members.collect::<Result<_, _>>()?,
                    prediction: report.prediction,
                    refresh: get_duration(report.refresh_millis),
                    flows: flows.collect::<Result<_, Malformed>>()?,
                })
            }
        })
    }

    /// The frame and its length.
    pub fn encode(self) -> Bytes {
        let kind = match self {
            Self::Unknown => None,
            Self::Services => Some(open::Kind::Services(open::Services {})),
            Self::Application(it) => Some(open::Kind::Application(put_application(&it))),
            Self::Ping => Some(open::Kind::Ping(open::Ping {})),
            Self::Messages(open) => Some(open::Kind::Messages(open::Messages {
                channel: put_channel(open.channel),
                topic: open.topic,
                first: open.first,
                wait_read: open.wait_read,
                patience_millis: millis(open.patience),
                resumed_after_millis: open.resumed_after.map(millis),
            })),
            Self::Request(open) => {
                let (length, payload) = match open.body {
                    Body::Here(payload) => (0, Some(payload)),
                    Body::Follows(length) => (length as u32, None),
                };
                Some(open::Kind::Request(open::Request {
                    topic: open.topic,
                    length,
                    patience_millis: millis(open.patience),
                    payload,
                }))
            }
            Self::Tunnel { service, check } => {
                Some(open::Kind::Tunnel(open::Tunnel { service, check }))
            }
            Self::Datagrams(service) => Some(open::Kind::Datagrams(open::Datagrams { service })),
            Self::Report(report) => {
                let flow = |(id, bytes)| open::report::Flow {
                    destination: Some(put_id(id)),
                    bytes,
                };
                Some(open::Kind::Report(open::Report {
                    prediction: report.prediction,
                    refresh_millis: millis(report.refresh),
                    flows: report.flows.into_iter().map(flow).collect(),
                    members: report.members.into_iter().map(put_id).collect(),
                }))
            }
        };
        frame(&pb::Open { kind })
    }
}

/// A frame from the end that accepted the stream.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Reply {
    Accepted,
    /// Once decoded, the reason is safe to print.
    Refusal(Code, String),
    Receipt(u64),
    Answer(usize),
    Services(Vec<String>),
    Verdict(Box<Verdict>),
    Advice {
        prediction: Option<u32>,
        half_life: Duration,
    },
}

impl Reply {
    /// Parses a frame without its length, into the reply and its count of hops.
    pub fn decode(bytes: Bytes) -> Result<(Self, u32), Malformed> {
        let pb::Reply { kind, hops } = pb::Reply::decode(bytes)?;
        let reply = match kind.ok_or(Malformed("unknown reply"))? {
            reply::Kind::Accepted(_) => Self::Accepted,
            reply::Kind::Refusal(refusal) => {
                Self::Refusal(refusal.code(), printable(&refusal.reason))
            }
            reply::Kind::Services(services) => {
                let names = services.names.into_iter().map(get_name);
                Self::Services(names.collect::<Result<_, _>>()?)
            }
            reply::Kind::Verdict(verdict) => Self::Verdict(get_verdict(verdict)?.into()),
            reply::Kind::Receipt(count) => Self::Receipt(count),
            reply::Kind::Answer(length) => Self::Answer(get_length(length)?),
            reply::Kind::Advice(advice) => Self::Advice {
                prediction: advice.prediction,
                half_life: get_duration(advice.half_life_millis),
            },
        };
        Ok((reply, hops))
    }

    /// The frame and its length.
    pub fn encode(self, hops: u32) -> Bytes {
        let kind = match self {
            Self::Accepted => reply::Kind::Accepted(reply::Accepted {}),
            Self::Refusal(code, mut reason) => {
                reason.truncate(reason.floor_char_boundary(limits::REASON));
                reply::Kind::Refusal(reply::Refusal {
                    code: code.into(),
                    reason,
                })
            }
            Self::Services(names) => reply::Kind::Services(reply::Services { names }),
            Self::Verdict(verdict) => reply::Kind::Verdict(put_verdict(&verdict)),
            Self::Receipt(count) => reply::Kind::Receipt(count),
            Self::Answer(length) => reply::Kind::Answer(length as u32),
            Self::Advice {
                prediction,
                half_life,
            } => reply::Kind::Advice(reply::Advice {
                prediction,
                half_life_millis: millis(half_life),
            }),
        };
        frame(&pb::Reply {
            kind: Some(kind),
            hops,
        })
    }
}

/// What one end says about a stream, apart from it, so that it never waits behind the stream's data.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Signal {
    /// The other end may send the stream's bytes before the offset `limit`.
    Credit { stream: u64, limit: u64 },
    /// The stream breaks off after `length` bytes.
    Abort { stream: u64, length: u64 },
}

impl Signal {
    /// A byte for the kind, and two numbers.
    pub const SIZE: usize = 17;

    /// The signal, or `None` for a kind from a later release.
    pub fn decode(bytes: [u8; Self::SIZE]) -> Option<Self> {
        let mut bytes = &bytes[..];
        match (bytes.get_u8(), bytes.get_u64(), bytes.get_u64()) {
            (0, stream, limit) => Some(Self::Credit { stream, limit }),
            (1, stream, length) => Some(Self::Abort { stream, length }),
            _ => None,
        }
    }

    /// Appends the signal.
    pub fn encode(self, buffer: &mut BytesMut) {
        let (kind, stream, offset) = match self {
            Self::Credit { stream, limit } => (0, stream, limit),
            Self::Abort { stream, length } => (1, stream, length),
        };
        buffer.put_u8(kind);
        buffer.put_u64(stream);
        buffer.put_u64(offset);
    }
}

/// The sizes of a batch's payloads: at least one, and within the limits.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Lengths(Vec<u32>);

impl Lengths {
    /// Checks the limits.
    pub fn new(lengths: Vec<u32>) -> Result<Self, Malformed> {
        ensure(
            (1..=MAX_BATCH).contains(&lengths.len()),
            "empty or overlong batch",
        )?;
        let lengths = Self(lengths);
        ensure(lengths.total() <= MAX_PAYLOAD, "batch too large").map(|()| lengths)
    }

    /// Parses a `Batch` frame without its length.
    pub fn decode(bytes: Bytes) -> Result<Self, Malformed> {
        Self::new(pb::Batch::decode(bytes)?.lengths)
    }

    /// The `Batch` frame for `payloads`, and its length.
    pub fn frame_for(payloads: &[Bytes]) -> Bytes {
        frame(&pb::Batch {
            lengths: payloads
                .iter()
                .map(|payload| payload.len() as u32)
                .collect(),
        })
    }

    /// The size of each payload.
    pub fn each(&self) -> &[u32] {
        &self.0
    }

    /// The size of all together.
    pub fn total(&self) -> usize {
        self.0
            .iter()
            .fold(0, |sum, &length| sum.saturating_add(length as usize))
    }

    /// Keeps the first `count`, which must leave some on both sides, and returns the rest.
    pub fn split_off(&mut self, count: usize) -> Self {
        let rest = self.0.split_off(count);
        self.0.shrink_to_fit();
        Self(rest)
    }
}

/// A channel's id as it travels.
pub fn put_channel(channel: ChannelId) -> Bytes {
    Bytes::copy_from_slice(&channel.to_be_bytes())
}

/// The inverse of [`put_channel`].
pub fn get_channel(bytes: &[u8]) -> Result<ChannelId, Malformed> {
    bytes
        .try_into()
        .map(u128::from_be_bytes)
        .map_err(|_| Malformed("invalid channel"))
}

/// A message's number, so far from overflow that no stream can get there.
pub fn get_number(number: u64) -> Result<u64, Malformed> {
    ensure(number < 1 << 63, "message number too large").map(|()| number)
}

fn get_name(name: String) -> Result<String, Malformed> {
    ensure(name.len() <= MAX_NAME, "name too long").map(|()| name)
}

fn get_length(length: u32) -> Result<usize, Malformed> {
    ensure(length as usize <= MAX_PAYLOAD, "payload too large").map(|()| length as usize)
}

fn get_duration(millis: u64) -> Duration {
    Duration::from_millis(millis).min(limits::MAX_TIMEOUT)
}

fn millis(duration: Duration) -> u64 {
    duration.as_millis() as u64
}

fn frame(message: &impl prost::Message) -> Bytes {
    let mut buffer = BytesMut::new();
    put_frame(message, &mut buffer);
    buffer.freeze()
}
