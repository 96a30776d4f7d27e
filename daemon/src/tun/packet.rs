//! IPv6 packets: checking them, telling their flows apart, and answering them with ICMPv6 errors.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::Ipv6Addr;

use etherparse::{
    Icmpv6Type, IpNumber, Ipv6Header, Ipv6HeaderSlice, PacketBuilder, TcpHeaderSlice,
};

/// An ICMPv6 error is at most IPv6's least MTU, of which its own headers take 48 bytes.
const QUOTED: usize = 1280 - 48;

const HOP_LIMIT: u8 = 64;

/// A whole IPv6 packet whose length is what its header says.
pub struct Packet<'a> {
    pub bytes: &'a [u8],
    pub header: Ipv6HeaderSlice<'a>,
    /// The TCP header, if one directly follows.
    pub tcp: Option<TcpHeaderSlice<'a>>,
}

impl<'a> Packet<'a> {
    /// `None` for anything malformed.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let header = Ipv6HeaderSlice::from_slice(bytes).ok()?;
        let payload = &bytes[Ipv6Header::LEN..];
        let tcp = match header.next_header() {
            IpNumber::TCP => Some(TcpHeaderSlice::from_slice(payload).ok()?),
            _ => None,
        };
        (usize::from(header.payload_length()) == payload.len()).then_some(Self {
            bytes,
            header,
            tcp,
        })
    }

    /// Whether it goes from the one address to the other.
    pub fn is_between(&self, source: Ipv6Addr, destination: Ipv6Addr) -> bool {
        self.header.source_addr() == source && self.header.destination_addr() == destination
    }

    /// The same number for all packets of one connection.
    pub fn flow(&self) -> u32 {
        let protocol = self.header.next_header();
        let has_ports = matches!(protocol, IpNumber::TCP | IpNumber::UDP);
        let ports = self.payload().get(..4).filter(|_| has_ports);
        let mut hasher = DefaultHasher::new();
        (protocol.0, ports).hash(&mut hasher);
        hasher.finish() as u32
    }

    /// The packet that tells this one's source of `error`, unless this is such a packet itself.
    pub fn error(&self, error: Icmpv6Type) -> Option<Vec<u8>> {
        let is_icmp = self.header.next_header() == IpNumber::IPV6_ICMP;
        if is_icmp && self.payload().first().is_none_or(|kind| *kind < 128) {
            return None;
        }
        // The kernel takes no packet from its own address on a device, so it comes from the far end.
        let (from, to) = (self.header.destination(), self.header.source());
        let mut packet = Vec::new();
        let quoted = &self.bytes[..self.bytes.len().min(QUOTED)];
        let builder = PacketBuilder::ipv6(from, to, HOP_LIMIT).icmpv6(error);
        builder.write(&mut packet, quoted).ok().map(|()| packet)
    }

    fn payload(&self) -> &[u8] {
        &self.bytes[Ipv6Header::LEN..]
    }
}

#[cfg(test)]
mod tests {
    use etherparse::icmpv6::DestUnreachableCode;

    use super::*;

    fn udp(port: u16, length: usize) -> Vec<u8> {
        let mut packet = Vec::new();
        let builder = PacketBuilder::ipv6([1; 16], [2; 16], 64).udp(port, 53);
        builder.write(&mut packet, &vec![0; length]).unwrap();
        packet
    }

    #[test]
    fn only_a_whole_ipv6_packet_is_taken() {
        let good = udp(1, 10);
        assert!(Packet::parse(&good).is_some());
        let changed = |at: usize, byte| [&good[..at], &[byte], &good[at + 1..]].concat();
        let (ipv4, short_tcp) = (changed(0, 0x45), changed(6, 6));
        let padded = [&good[..], &[0]].concat();
        for bad in [
            &[],
            &good[..39],
            &good[..57],
            &padded[..],
            &ipv4[..],
            &short_tcp[..],
        ] {
            assert!(Packet::parse(bad).is_none(), "{bad:?}");
        }
    }

    #[test]
    fn a_flow_is_its_ports() {
        let flow = |port, length| Packet::parse(&udp(port, length)).unwrap().flow();
        assert_eq!(flow(1, 10), flow(1, 20));
        assert_ne!(flow(1, 10), flow(2, 10));
    }

    #[test]
    fn an_error_fits_any_path_and_earns_no_other() {
        let unreachable = Icmpv6Type::DestinationUnreachable(DestUnreachableCode::Address);
        let error = Packet::parse(&udp(1, 9000))
            .unwrap()
            .error(unreachable)
            .unwrap();
        let error = Packet::parse(&error).unwrap();
        assert!(error.bytes.len() == 1280 && error.is_between([2; 16].into(), [1; 16].into()));
        assert_eq!(error.error(unreachable), None);
    }
}
