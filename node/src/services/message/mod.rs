//! Messages: from a sender's call, over a session, into the inbox, and out to a receiver.
//!
//! Each call to send is a *channel*, whose messages are numbered from 0. When a session is lost, the
//! sender resumes the channel in a new one, and the destination skips what it already has.

mod channel;
mod inbox;
mod options;
mod quota;
mod receiver;
mod receiving;
mod sending;
mod window;

pub use self::inbox::Inbox;
pub use self::options::{MessageId, Receipt, SendOptions, Subscription, Wait};
pub use self::receiver::{Message, Receiver};
pub use self::receiving::receive;
pub use self::sending::send;
