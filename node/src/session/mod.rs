//! End-to-end sessions: QUIC connections whose packets travel through the overlay.
//!
//! A node opens streams only in sessions that it opened itself, so two nodes that both send hold
//! two sessions, and need no rule for dials that cross.

mod arrivals;
mod congestion;
mod connection;
mod credit;
mod datagram_port;
mod datagrams;
mod endpoint;
mod flows;
mod inbound;
mod incoming;
mod outbound;
mod outgoing;
mod path;
mod pipe;
mod reader;
mod scheduler;
mod sessions;
mod slot;
mod socket;
mod stream;
mod writer;

pub use self::arrivals::Arrivals;
pub use self::datagram_port::DatagramPort;
pub use self::outbound::{Outbound, Ping};
pub use self::reader::Reader;
pub use self::sessions::Sessions;
pub use self::stream::Stream;
pub use self::writer::Writer;
