//! A simulated private network and its router.

/// How a router treats the hosts behind it. Each lets their TCP connections out, and none lets any in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Nat {
    /// A host keeps one outside port, which lets in whoever it has just sent to. A punch gets through.
    Cone,
    /// A host gets another outside port for each destination, so no punch reaches it.
    Symmetric,
    /// No UDP passes, in or out.
    NoUdp,
}

impl Nat {
    /// Every kind.
    pub const ALL: [Self; 3] = [Self::Cone, Self::Symmetric, Self::NoUdp];
}

/// Names a private network of one simulation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Lan(pub(super) usize);

pub(super) struct Router {
    pub nat: Nat,
    /// Its outside address. No number is used twice.
    pub address: usize,
    pub uplink: bool,
}

/// An address that was dialed: a host's own, or its port on the outside of a router.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Target {
    pub address: usize,
    pub router: Option<usize>,
}

impl Target {
    pub fn parse(text: &str) -> Option<Self> {
        let (address, router) = match text.split_once('@') {
            Some((address, router)) => (address, Some(router.parse().ok()?)),
            None => (text, None),
        };
        let address = address.parse().ok()?;
        Some(Self { address, router })
    }

    pub fn text(self) -> crate::Address {
        crate::Address::new(&match self.router {
            Some(router) => format!("{}@{router}", self.address),
            None => self.address.to_string(),
        })
    }
}
