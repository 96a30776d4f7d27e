//! Talks to a running `laslind`, the daemon of the LASLiN overlay.
//!
//! With `default-features = false` this crate is the library alone, without `laslinctl`. Every call
//! needs a Tokio runtime; a single-threaded one is the fastest.
//!
//! ```no_run
//! use laslin_client::{Client, Endpoint, SendOptions, Subscription};
//!
//! # async fn example() -> Result<(), laslin_client::Error> {
//! let alice = Client::connect(&Endpoint::data_dir("/tmp/net/1")).await?;
//! let bob = Client::connect(&Endpoint::data_dir("/tmp/net/2")).await?;
//!
//! let to = bob.status().await?.id;
//! let receipt = alice.send(to, "hello", &SendOptions::new().topic("chat")).await?;
//! println!("delivered in {} hops", receipt.hops);
//!
//! let mut receiver = bob.receive(&Subscription::new().topic("chat").limit(1)).await?;
//! while let Some(message) = receiver.next().await? {
//!     println!("{} says {:?}", message.from(), message.payload());
//!     receiver.acknowledge();
//! }
//! receiver.close().await
//! # }
//! ```
//!
//! | To | Call |
//! |---|---|
//! | send one message, or many without waiting for each | [`Client::send`], [`Client::sender`] |
//! | take messages from the inbox | [`Client::receive`] |
//! | ask and answer | [`Client::request`], [`Client::serve`] |
//! | reach a TCP service on another node | [`Client::forward`] |
//! | look at the node and the overlay | [`Client::status`], [`Client::ping`], [`Client::trace`], [`Client::topology`], [`Client::demand`] |
//! | offer services | [`Client::expose`], [`Client::unexpose`], [`Client::services`], [`Client::reload`] |
//! | use names | [`Client::resolve`], [`Client::names`], [`Client::members`] |
//! | run a named network | [`Client::init`], [`Client::invite`], [`Client::join`], [`Client::revoke`] |
//! | find out why it is not well connected | [`Client::doctor`] |
//! | steer the node | [`Client::predict`], [`Client::leave`] |

#![warn(missing_docs)]

mod batch;
mod carry;
mod client;
mod doctor;
mod endpoint;
mod error;
mod limits;
mod names;
mod receiver;
mod request;
mod sender;
mod services;
mod status;
mod survey;
mod tunnel;

pub use bytes::Bytes;
pub use laslin_overlay::{Id, ParseIdError};

pub use client::Client;
pub use doctor::{Finding, Severity};
pub use endpoint::Endpoint;
pub use error::{Error, ErrorKind};
pub use limits::{DEFAULT_TIMEOUT, MAX_NAME, MAX_PAYLOAD, MAX_TIMEOUT};
pub use names::{Host, Invite, Names, Revoked};
pub use receiver::{Message, MessageId, Receiver, Subscription};
pub use request::{Answer, Request, Server};
pub use sender::{Receipt, SendOptions, Sender, Wait};
pub use services::Changes;
pub use status::{Link, Role, State, Status};
pub use survey::{Flow, Leaf, Member, Ping, Topology, Trace};
pub use tunnel::{Tunnel, TunnelReader, TunnelWriter};
