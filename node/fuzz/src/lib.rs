//! What must hold of the decoders for any bytes: they never panic, and what they accept is written
//! back as something that reads the same. The fuzz targets and the property tests share these.

use std::sync::LazyLock;

use bytes::{Bytes, BytesMut};
use laslin_node::Invite;
use laslin_node::internal::Authority;
use laslin_node::internal::wire::link::{Frame, Notice};
use laslin_node::internal::wire::network::{decode_record, encode_record};
use laslin_node::internal::wire::session::{Lengths, Open, Reply};

/// Checks the link decoders on one frame.
pub fn link_frame(bytes: &[u8]) {
    let Ok(frame) = Frame::decode(Bytes::copy_from_slice(bytes)) else {
        return;
    };
    let mut written = BytesMut::new();
    frame.clone().encode(&mut written);
    assert_eq!(
        Frame::decode(written.freeze().slice(4..)).as_ref(),
        Ok(&frame)
    );
    if let Frame::Packet(packet) = frame
        && let Ok(Some(notice)) = Notice::decode(&packet)
    {
        let again = notice.clone().packet(packet.source, packet.destination);
        assert_eq!(Notice::decode(&again), Ok(Some(notice)));
    }
}

/// Checks the session decoders on one frame.
pub fn session_frame(bytes: &[u8]) {
    let bytes = Bytes::copy_from_slice(bytes);
    if let Ok(open) = Open::decode(bytes.clone()) {
        assert_eq!(Open::decode(open.clone().encode().slice(4..)), Ok(open));
    }
    match Reply::decode(bytes.clone()) {
        Ok((Reply::Refusal(_, reason), _)) => assert!(!reason.contains(char::is_control)),
        Ok((reply, hops)) => {
            assert_eq!(
                Reply::decode(reply.clone().encode(hops).slice(4..)),
                Ok((reply, hops))
            );
        }
        Err(_) => {}
    }
    if let Ok(lengths) = Lengths::decode(bytes) {
        assert!(!lengths.each().is_empty() && lengths.total() <= 16 << 20);
    }
}

/// Checks the parser of invites on `bytes` as text, and as the content that a checksum would cover.
pub fn invite(bytes: &[u8]) {
    let parsed = String::from_utf8_lossy(bytes).parse().ok();
    for invite in parsed.into_iter().chain(Invite::decode(bytes).ok()) {
        assert_eq!(invite.token().parse(), Ok(invite));
    }
}

/// Checks the decoder of certificates and revocations. No input may pass for a fresh authority's.
pub fn certificate(bytes: &[u8]) {
    static AUTHORITY: LazyLock<Authority> = LazyLock::new(Authority::generate);
    if let Ok(record) = decode_record(bytes) {
        assert!(!AUTHORITY.public().signed(&record));
        assert_eq!(decode_record(&encode_record(&record)), Ok(record));
    }
}
