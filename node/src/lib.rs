//! A whole LASLiN node, as a library. `laslind` is a thin user of it.
//!
//! ```
#![doc = include_str!("../examples/two_nodes.rs")]
//! ```
//!
//! | To | Call |
//! |---|---|
//! | start and stop | [`Node::builder`], [`Node::joined`], [`Node::shutdown`] |
//! | send and receive messages | [`Node::send`], [`Node::send_all`], [`Node::receive`] |
//! | ask and answer | [`Node::request`], [`Node::serve`] |
//! | open and accept byte streams | [`Node::open`], [`Node::listen`] |
//! | exchange unreliable datagrams | [`Node::open_datagrams`], [`Node::listen_datagrams`] |
//! | go from ids to IP addresses, and back | [`Node::ip_prefix`], [`Node::locate`] |
//! | look at the node and the overlay | [`Node::status`], [`Node::ping`], [`Node::trace`], [`Node::topology`], [`Node::demand`], [`Node::metrics`] |
//! | found or enter a named network | [`Builder::init`], [`Builder::join`], [`Node::invite`], [`Node::revoke`], [`Node::resolve`], [`Node::names`] |
//! | find out why it is not well connected | [`Node::diagnose`] |
//! | change its height | [`Node::predict`] |
//!
//! A node runs on the Tokio runtime that started it; a single-threaded one is the fastest. It logs
//! through `tracing`, installs no signal handler, logger or panic hook, and never exits the process.

#![warn(missing_docs)]

// The layers, from the bottom up. Each imports only from those before it.
pub mod limits;

pub mod text;

mod error;

#[allow(missing_docs, reason = "exported only as `internal`")]
mod metrics;

mod tasks;

#[allow(missing_docs, reason = "exported mostly as `internal`")]
mod identity;

#[allow(missing_docs, reason = "exported only as `internal`")]
mod wire;

#[allow(missing_docs, reason = "exported mostly as `internal`")]
mod store;

#[allow(missing_docs, reason = "exported mostly as `internal`")]
mod network;

#[allow(missing_docs, reason = "exported only as `internal`")]
mod underlay;

mod routing;

mod session;

mod services;

mod learning;

mod handle;

pub use bytes::Bytes;
pub use laslin_overlay::host::{Reason, Role, RoleSetting};
pub use laslin_overlay::{Height, Id, ParseIdError, State};

pub use error::{Denial, Error, ErrorKind, Refusal};
pub use handle::{Bound, Builder, LinkStatus, Node, StartError, Status, StopError};
pub use identity::{IpPrefix, Name, ParseNameError, Secret};
pub use learning::{Flow, ParseSourceError, Source};
pub use network::{Entry, EntryError, Names, Revoked};
pub use routing::doctor::{Finding, Severity};
pub use routing::{Leaf, Member, Topology, Trace};
pub use services::datagram::{DatagramChannel, DatagramListener};
pub use services::message::{
    Message, MessageId, Receipt, Receiver, SendOptions, Subscription, Wait,
};
pub use services::request::{Answer, Request, Server};
pub use services::stream::{ByteStream, StreamReader, StreamWriter};
pub use services::tunnel::{Access, Incoming, Listener};
pub use session::Ping;
pub use store::StoreError;
pub use underlay::transport::ListenError;
pub use wire::{Batch, Endpoint, Invite, ParseEndpointError, ParseInviteError};

/// The lower layers, for tests and fuzz targets that play a peer. They may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::identity::{Application, Authority, Delay, Identity, Kind, Record, Verdict};
    pub use crate::network::{Network, enter};
    pub use crate::tasks::Tasks;
    pub use crate::underlay::{link, tls, transport};

    pub mod wire {
        pub use crate::wire::{link, network, session};
    }
}
