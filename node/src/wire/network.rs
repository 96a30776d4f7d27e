//! Certificates, revocations and applications as they travel. `network.proto` describes each.

use bytes::Bytes;
use laslin_proto::wire as pb;
use laslin_proto::wire::verdict::denial::Reason;
use laslin_proto::wire::{network_frame, verdict};
use prost::Message as _;

use super::codec::{Malformed, ensure};
use crate::error::Denial;
use crate::identity::{Application, Delay, Digest, Kind, Name, Record, Verdict};
use crate::limits;

const DENIALS: [(Denial, Reason); 6] = [
    (Denial::Unknown, Reason::Unknown),
    (Denial::Spent, Reason::Spent),
    (Denial::Expired, Reason::Expired),
    (Denial::Canceled, Reason::Canceled),
    (Denial::Replaced, Reason::Replaced),
    (Denial::Revoked, Reason::Revoked),
];

/// What the two ends of a link say about their named network.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum NetworkFrame {
    /// The sender's certificate, or the revocation of the receiver.
    Credential(Record),
    Application(Application),
    Verdict(Verdict),
    Digest(Digest),
    Records(Vec<Record>),
}

/// `None` for a kind from a later release.
pub fn get_frame(frame: pb::NetworkFrame) -> Result<Option<NetworkFrame>, Malformed> {
    use network_frame::Kind::*;
    let Some(kind) = frame.kind else {
        return Ok(None);
    };
    Ok(Some(match kind {
        Credential(record) => NetworkFrame::Credential(get_record(record)?),
        Application(application) => NetworkFrame::Application(get_application(application)?),
        Verdict(verdict) => NetworkFrame::Verdict(get_verdict(verdict)?),
        Digest(digest) => {
            let buckets = digest.buckets.try_into();
            NetworkFrame::Digest(buckets.map_err(|_| Malformed("invalid digest"))?)
        }
        Records(list) => {
            let few = list.records.len() <= limits::RECORDS_PER_FRAME;
            ensure(few, "too many records")?;
            let records = list.records.into_iter().map(get_record);
            NetworkFrame::Records(records.collect::<Result<_, _>>()?)
        }
    }))
}

pub fn put_frame(frame: &NetworkFrame) -> pb::NetworkFrame {
    use network_frame::Kind::*;
    let kind = match frame {
        NetworkFrame::Credential(record) => Credential(put_record(record)),
        NetworkFrame::Application(application) => Application(put_application(application)),
        NetworkFrame::Verdict(verdict) => Verdict(put_verdict(verdict)),
        NetworkFrame::Digest(digest) => Digest(network_frame::Digest {
            buckets: digest.to_vec(),
        }),
        NetworkFrame::Records(records) => Records(network_frame::Records {
            records: records.iter().map(put_record).collect(),
        }),
    };
    pb::NetworkFrame { kind: Some(kind) }
}

/// A record that stands alone, as in a session's certificate chain.
pub fn decode_record(bytes: &[u8]) -> Result<Record, Malformed> {
    get_record(pb::Record::decode(bytes)?)
}

/// The inverse of [`decode_record`].
pub fn encode_record(record: &Record) -> Vec<u8> {
    put_record(record).encode_to_vec()
}

pub fn get_record(record: pb::Record) -> Result<Record, Malformed> {
    Ok(Record {
        kind: match record.revocation {
            true => Kind::Revocation,
            false => Kind::Certificate,
        },
        name: get_name(&record.name)?,
        key: get_array(&record.key)?,
        signature: get_array(&record.signature)?,
    })
}

pub fn put_record(record: &Record) -> pb::Record {
    pb::Record {
        name: record.name.to_string(),
        key: Bytes::copy_from_slice(&record.key),
        signature: Bytes::copy_from_slice(&record.signature),
        revocation: record.kind == Kind::Revocation,
    }
}

pub fn get_application(application: pb::Application) -> Result<Application, Malformed> {
    Ok(Application {
        issuer: application.issuer,
        name: get_name(&application.name)?,
        key: get_array(&application.key)?,
        mac: get_array(&application.mac)?,
    })
}

pub fn put_application(application: &Application) -> pb::Application {
    pb::Application {
        issuer: application.issuer,
        name: application.name.to_string(),
        key: Bytes::copy_from_slice(&application.key),
        mac: Bytes::copy_from_slice(&application.mac),
    }
}

pub fn get_verdict(verdict: pb::Verdict) -> Result<Verdict, Malformed> {
    Ok(match verdict.kind.ok_or(Malformed("unknown verdict"))? {
        verdict::Kind::Certificate(record) => Verdict::Certificate(get_record(record)?),
        verdict::Kind::Denial(denial) => {
            let known = DENIALS.iter().find(|it| it.1 as i32 == denial.reason);
            let (reason, _) = known.ok_or(Malformed("unknown denial"))?;
            Verdict::Denial(*reason, get_array(&denial.signature)?)
        }
        verdict::Kind::Delay(delay) => Verdict::Delay(match delay.try_into() {
            Ok(verdict::Delay::Busy) => Delay::Busy,
            Ok(verdict::Delay::NoAuthority) => Delay::NoAuthority,
            Ok(verdict::Delay::Storage) => Delay::Storage,
            Ok(verdict::Delay::Unreachable) | Err(_) => Delay::Unreachable,
        }),
    })
}

pub fn put_verdict(verdict: &Verdict) -> pb::Verdict {
    let kind = match verdict {
        Verdict::Certificate(record) => verdict::Kind::Certificate(put_record(record)),
        Verdict::Denial(denial, signature) => verdict::Kind::Denial(verdict::Denial {
            reason: DENIALS[*denial as usize].1.into(),
            signature: Bytes::copy_from_slice(signature),
        }),
        Verdict::Delay(delay) => verdict::Kind::Delay(match delay {
            Delay::Unreachable => verdict::Delay::Unreachable,
            Delay::Busy => verdict::Delay::Busy,
            Delay::NoAuthority => verdict::Delay::NoAuthority,
            Delay::Storage => verdict::Delay::Storage,
        } as i32),
    };
    pb::Verdict { kind: Some(kind) }
}

/// A name in its one spelling, which is what was signed.
pub fn get_name(text: &str) -> Result<Name, Malformed> {
    let name = text
        .parse()
        .ok()
        .filter(|name: &Name| name.as_str() == text);
    name.ok_or(Malformed("invalid name"))
}

/// A key, a secret, a MAC or a signature.
pub fn get_array<const N: usize>(bytes: &[u8]) -> Result<[u8; N], Malformed> {
    bytes.try_into().map_err(|_| Malformed("wrong length"))
}
