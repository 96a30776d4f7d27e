//! The node's place in the overlay: it drives the state machine, picks the next hop, and traces paths.

mod connect;
pub mod doctor;
mod gossip;
mod journal;
mod links;
mod mapping;
mod membership;
mod outside;
mod router;
mod snapshot;
pub mod survey;
mod throttle;

pub use self::connect::Connector;
pub use self::journal::Journal;
pub use self::links::Links;
pub use self::membership::{EVENT_QUEUE, Membership};
pub use self::outside::Outside;
pub use self::router::{Delivery, Router};
pub use self::snapshot::Snapshot;
pub use self::survey::{Leaf, Member, Topology, Trace};
pub use self::throttle::Warnings;
