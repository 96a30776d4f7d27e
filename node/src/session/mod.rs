//! End-to-end sessions: QUIC connections whose packets travel through the overlay.
//!
//! A node opens streams only in sessions that it opened itself, so two nodes that both send hold
//! two sessions, and need no rule for dials that cross.

mod arrivals;
mod congestion;
mod connection;
mod endpoint;
mod inbound;
mod outbound;
mod path;
mod sessions;
mod socket;
mod stream;

pub use self::arrivals::Arrivals;
pub use self::outbound::{Outbound, Ping};
pub use self::sessions::Sessions;
pub use self::stream::{Reader, Stream, Writer};
