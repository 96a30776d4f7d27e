//! The gRPC API of `api.proto`, with health and reflection. It only translates to and from the
//! node's handle.

mod arguments;
mod call;
mod forward;
mod group;
mod handoff;
mod listener;
mod messages;
mod network;
mod node;
mod serve;
mod server;
mod status;

pub use self::listener::Listener;
pub use self::node::Api;
pub use self::server::run;
