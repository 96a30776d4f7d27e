//! libp2p: listening, dialing, and one authenticated stream for each connection. It knows nothing
//! of ids or of what the streams carry.

mod behaviour;
mod dialer;
mod listen;
mod swarm;
mod tcp;
mod unmultiplexed;

pub use self::behaviour::Connection;
pub use self::dialer::Transport;
pub use self::listen::ListenError;
