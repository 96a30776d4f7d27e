//! Listening, dialing, and one authenticated stream for each connection, in libp2p's wire formats.
//! It knows nothing of ids or of what the streams carry.

mod accept;
mod admission;
mod advertise;
mod connection;
mod dialer;
mod handle;
mod interfaces;
mod listen;
mod patience;
mod proposal;
mod quic;
mod read_ahead;
mod streams;
mod tcp;
mod udp;
mod upgrade;

pub use self::connection::Connection;
pub use self::dialer::Approach;
pub use self::handle::Transport;
pub use self::listen::ListenError;
