//! What applications do over sessions: messages, requests and byte streams.

pub mod check;
pub mod context;
pub mod message;
pub mod relay;
pub mod request;
pub mod stream;
pub mod tunnel;
