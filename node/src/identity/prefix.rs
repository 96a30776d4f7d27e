//! The IPv6 addresses of a network's nodes.

use std::fmt;
use std::net::Ipv6Addr;

use laslin_overlay::Id;

use super::secret::Secret;

/// The bits of an address that follow the prefix.
const HOST_BITS: u32 = 128 - IpPrefix::LENGTH as u32;

/// `fd`, and the letters `lasln`.
const OPEN: [u8; 6] = [0xfd, 0x6c, 0x61, 0x73, 0x6c, 0x6e];

/// A network's /48 in `fd00::/8`. The rest of a node's address is its assigned id, or the first 80 bits
/// of a derived one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct IpPrefix(u128);

impl IpPrefix {
    /// The bits in the prefix.
    pub const LENGTH: u8 = 48;

    /// The prefix of the network that has this key. Open networks share one.
    pub(crate) fn of(network_key: Option<&Secret>) -> Self {
        let mut octets = [0; 16];
        octets[..6].copy_from_slice(&OPEN);
        if let Some(key) = network_key {
            octets[1..6].copy_from_slice(&key.sign(b"laslin ip prefix")[..5]);
        }
        Self(u128::from_be_bytes(octets))
    }

    /// The address of the node `id`.
    pub fn address_of(self, id: Id) -> Ipv6Addr {
        let shift = if id.is_derived() { Self::LENGTH } else { 0 };
        Ipv6Addr::from_bits(self.0 | id.as_u128() >> shift)
    }

    /// Whether `address` starts with this prefix.
    pub fn contains(self, address: Ipv6Addr) -> bool {
        (address.to_bits() ^ self.0) >> HOST_BITS == 0
    }

    /// The least id that has `address`, if any can. An assigned id is the only one that has it; for
    /// a derived one, [`Node::locate`](crate::Node::locate) finds the other bits.
    pub fn first_id(self, address: Ipv6Addr) -> Option<Id> {
        let host = self
            .contains(address)
            .then_some(address.to_bits() ^ self.0)?;
        match host >> (HOST_BITS - 1) {
            0 => Id::from_u128(host),
            _ => Id::from_u128(host << Self::LENGTH),
        }
    }
}

/// The greatest id that has the same address as `id`.
pub fn last_with_address(id: Id) -> Id {
    let unseen = if id.is_derived() {
        u128::MAX >> HOST_BITS
    } else {
        0
    };
    Id::from_u128(id.as_u128() | unseen).unwrap_or(id)
}

impl fmt::Display for IpPrefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", Ipv6Addr::from_bits(self.0), Self::LENGTH)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_holds_an_assigned_id_or_the_start_of_a_derived_one() {
        let prefix = IpPrefix::of(None);
        let derived: Id = "9c41e07b5d2a4f6c8e13b7a90d5f2c68".parse().unwrap();
        for (id, address) in [
            (Id::assigned(7), "fd6c:6173:6c6e::7"),
            (
                Id::assigned(u64::MAX),
                "fd6c:6173:6c6e:0:ffff:ffff:ffff:ffff",
            ),
            (derived, "fd6c:6173:6c6e:9c41:e07b:5d2a:4f6c:8e13"),
        ] {
            assert_eq!(prefix.address_of(id).to_string(), address);
            let first = prefix.first_id(address.parse().unwrap()).unwrap();
            let last = last_with_address(first);
            assert!((first..=last).contains(&id));
            assert_eq!(prefix.address_of(last), prefix.address_of(first));
        }
        for nobodys in ["fd6c:6173:6c6e:1::7", "fd6c:6173:6c6f::7"] {
            assert_eq!(prefix.first_id(nobodys.parse().unwrap()), None);
        }
    }

    #[test]
    fn each_key_has_a_prefix_of_its_own() {
        let of = |key| IpPrefix::of(Secret::parse(key).as_ref()).to_string();
        let [one, other] = ["0123456789abcdef", "0123456789abcdeg"].map(of);
        assert!(one.starts_with("fd") && one != other && one != of(""));
    }
}
