//! The device's offloads, by which the kernel hands over and takes TCP data in batches.
//!
//! A TCP segment that directly follows its IPv6 header crosses the overlay as large as its path likes,
//! whatever the MTU, and without a checksum, since the session protects it. Everything else crosses as
//! ordinary packets.

use etherparse::Ipv6Header;
use laslin_node::limits::SURE_DATAGRAM;
use tun_rs::{
    VIRTIO_NET_HDR_GSO_TCPV6, VIRTIO_NET_HDR_GSO_UDP_L4, VIRTIO_NET_HDR_LEN, VirtioNetHdr,
    checksum, gso_split,
};

use super::packet::Packet;

/// What one read from the device can bring.
pub const LARGEST_READ: usize = VIRTIO_NET_HDR_LEN + Ipv6Header::LEN + u16::MAX as usize;

/// The flag of a packet whose checksum covers only the pseudo-header so far.
const NEEDS_CHECKSUM: u8 = 1;

/// Offsets from the start of a packet.
const PAYLOAD_LENGTH: usize = 4;
const ADDRESSES: usize = 8;
const TCP: usize = Ipv6Header::LEN;
const TCP_SEQUENCE: usize = TCP + 4;
const TCP_FLAGS: usize = TCP + 13;
const TCP_CHECKSUM: usize = TCP + 16;

/// The flags that only the first and only the last piece of a segment keep: CWR; FIN and PSH.
const FIRST_FLAGS: u8 = 0x80;
const LAST_FLAGS: u8 = 0x09;

/// Calls `take` with each packet in one read from the device, and with the size of its TCP segments.
pub fn unpack(read: &mut [u8], mut take: impl FnMut(&Packet<'_>, usize)) -> Option<()> {
    let (header, bytes) = read.split_at_mut_checked(VIRTIO_NET_HDR_LEN)?;
    let mut header = VirtioNetHdr::decode(header).ok()?;
    let (start, segment) = (usize::from(header.csum_start), usize::from(header.gso_size));
    let is_plain_tcp = Packet::parse(bytes)?.tcp.is_some();
    if segment > 0 && !is_plain_tcp {
        let transport = match header.gso_type {
            VIRTIO_NET_HDR_GSO_UDP_L4 => 8,
            _ => u16::from(bytes.get(start + 12)? >> 4) * 4,
        };
        header.hdr_len = header.csum_start.checked_add(transport)?;
        let count = bytes.len().div_ceil(segment);
        let mut packets = vec![vec![0; usize::from(header.hdr_len) + segment]; count];
        let mut sizes = vec![0; count];
        let count = gso_split(bytes, header, &mut packets, &mut sizes, 0, true).ok()?;
        for (packet, size) in packets.iter().zip(sizes).take(count) {
            take(&Packet::parse(&packet[..size])?, 0);
        }
        return Some(());
    }
    if header.flags & NEEDS_CHECKSUM != 0 && !is_plain_tcp {
        // To UDP, a checksum of 0 means none.
        let sum = Some(!checksum(bytes.get(start..)?, 0)).filter(|sum| *sum != 0);
        let field = bytes.get_mut(start + usize::from(header.csum_offset)..)?;
        *field.first_chunk_mut()? = sum.unwrap_or(u16::MAX).to_be_bytes();
    }
    take(&Packet::parse(bytes)?, segment);
    Some(())
}

/// Calls `send` with the parts of each datagram that `packet` makes. A batch of TCP segments of
/// `segment` bytes is cut between them, into as few as fit `size`.
pub fn cut(packet: &Packet<'_>, segment: usize, size: usize, mut send: impl FnMut(&[&[u8]])) {
    let Some(tcp) = packet
        .tcp
        .as_ref()
        .filter(|_| segment > 0 && packet.bytes.len() > size)
    else {
        return send(&[packet.bytes]);
    };
    let (head, data) = packet.bytes.split_at(TCP + tcp.slice().len());
    let (flags, mut head) = (head[TCP_FLAGS], head.to_vec());
    let room = size.saturating_sub(head.len()).max(1);
    let step = if room < segment {
        room
    } else {
        room - room % segment
    };
    for (number, piece) in data.chunks(step).enumerate() {
        let (offset, length) = (number * step, head.len() - TCP + piece.len());
        let sequence = tcp.sequence_number().wrapping_add(offset as u32);
        head[PAYLOAD_LENGTH..][..2].copy_from_slice(&(length as u16).to_be_bytes());
        head[TCP_SEQUENCE..][..4].copy_from_slice(&sequence.to_be_bytes());
        head[TCP_FLAGS] = flags;
        if offset > 0 {
            head[TCP_FLAGS] &= !FIRST_FLAGS;
        }
        if offset + piece.len() < data.len() {
            head[TCP_FLAGS] &= !LAST_FLAGS;
        }
        send(&[&head, piece]);
    }
}

/// What to write to the device for `packet`: the offload header and any headers that it changes, and
/// the rest. Nothing in the offload header is the sender's to choose.
pub fn head_for_kernel<'a>(packet: &Packet<'a>) -> (Vec<u8>, &'a [u8]) {
    let mut head = vec![0; VIRTIO_NET_HDR_LEN];
    let Some(tcp) = &packet.tcp else {
        return (head, packet.bytes);
    };
    let (headers, data) = packet.bytes.split_at(TCP + tcp.slice().len());
    let mut offload = VirtioNetHdr {
        flags: NEEDS_CHECKSUM,
        csum_start: TCP as u16,
        csum_offset: (TCP_CHECKSUM - TCP) as u16,
        ..VirtioNetHdr::default()
    };
    if packet.bytes.len() > SURE_DATAGRAM {
        offload.gso_type = VIRTIO_NET_HDR_GSO_TCPV6;
        offload.hdr_len = headers.len() as u16;
        offload.gso_size = (SURE_DATAGRAM - headers.len()) as u16;
    }
    let _ = offload.encode(&mut head);
    let length_and_protocol =
        u64::from(packet.header.payload_length()) + u64::from(packet.header.next_header().0);
    let pseudo_header = checksum(&headers[ADDRESSES..TCP], length_and_protocol);
    head.extend_from_slice(headers);
    head[VIRTIO_NET_HDR_LEN + TCP_CHECKSUM..][..2].copy_from_slice(&pseudo_header.to_be_bytes());
    (head, data)
}

#[cfg(test)]
mod tests {
    use etherparse::PacketBuilder;

    use super::*;

    fn segment(sequence: u32, data: &[u8], is_last: bool) -> Vec<u8> {
        let builder = PacketBuilder::ipv6([1; 16], [2; 16], 64).tcp(1, 2, sequence, 100);
        let (builder, mut packet) = (
            if is_last {
                builder.fin().psh()
            } else {
                builder
            },
            Vec::new(),
        );
        builder.write(&mut packet, data).unwrap();
        packet
    }

    /// What a network card would send for the datagram.
    fn with_checksum(datagram: &[u8]) -> Vec<u8> {
        let (head, data) = head_for_kernel(&Packet::parse(datagram).unwrap());
        let mut packet = [&head[VIRTIO_NET_HDR_LEN..], data].concat();
        let sum = !checksum(&packet[TCP..], 0);
        packet[TCP_CHECKSUM..][..2].copy_from_slice(&sum.to_be_bytes());
        packet
    }

    #[test]
    fn a_batch_is_cut_between_its_segments_into_valid_ones() {
        let data = Vec::from_iter((0..7001u32).map(|at| (at % 251) as u8));
        let (first, mut pieces) = (u32::MAX - 10, Vec::new());
        let batch = segment(first, &data, true);
        cut(&Packet::parse(&batch).unwrap(), 1000, 3500, |parts| {
            pieces.push(with_checksum(&parts.concat()));
        });
        let expected = [(0, 3000), (3000, 6000), (6000, 7001)].map(|(from, to)| {
            segment(first.wrapping_add(from as u32), &data[from..to], to == 7001)
        });
        assert_eq!(pieces, expected);
    }
}
