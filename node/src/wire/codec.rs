//! What every format shares: lengths, ids and the error.

use bytes::{BufMut, BytesMut};
use laslin_overlay::Id;
use laslin_proto::wire as pb;

/// What was wrong with a peer's bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("malformed frame: {0}")]
pub struct Malformed(pub &'static str);

impl From<prost::DecodeError> for Malformed {
    fn from(_: prost::DecodeError) -> Self {
        Self("not the expected protobuf")
    }
}

/// Appends `message` behind its 4-byte length.
pub fn put_frame(message: &impl prost::Message, buffer: &mut BytesMut) {
    let length = message.encoded_len();
    buffer.reserve(4 + length);
    buffer.put_u32(length as u32);
    message.encode_raw(buffer);
}

/// The length that a frame's first 4 bytes announce, if it is within `limit`.
pub fn frame_length(prefix: [u8; 4], limit: usize) -> Result<usize, Malformed> {
    let length = u32::from_be_bytes(prefix) as usize;
    ensure(length <= limit, "too large").map(|()| length)
}

/// An id as it travels.
pub fn put_id(id: Id) -> pb::Id {
    let value = id.as_u128();
    pb::Id {
        high: (value >> 64) as u64,
        low: value as u64,
    }
}

/// The id in a field that must hold one.
pub fn get_id(id: Option<pb::Id>) -> Result<Id, Malformed> {
    id.and_then(|id| Id::from_u128(u128::from(id.high) << 64 | u128::from(id.low)))
        .ok_or(Malformed("missing or invalid id"))
}

/// The id in a field that may be empty.
pub fn get_optional_id(id: Option<pb::Id>) -> Result<Option<Id>, Malformed> {
    id.map(|id| get_id(Some(id))).transpose()
}

pub(super) fn ensure(holds: bool, otherwise: &'static str) -> Result<(), Malformed> {
    holds.then_some(()).ok_or(Malformed(otherwise))
}
