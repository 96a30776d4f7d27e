//! What applications do over sessions: messages, requests, byte streams and datagrams.

pub mod check;
pub mod context;
pub mod datagram;
pub mod message;
pub mod relay;
pub mod request;
pub mod stream;
pub mod tunnel;
