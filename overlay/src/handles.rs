//! The names that a node and its driver share for times, links and dials.

/// Monotonic time since a start of the driver's choosing.
pub type Time = std::time::Duration;

/// Names a link. The driver chooses it, and never uses one twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub u64);

/// Names a dial. The node chooses it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DialId(pub u64);
