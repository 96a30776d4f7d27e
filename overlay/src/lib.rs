//! The LASLiN overlay protocol, as a state machine with no sockets, clock or global randomness.
//!
//! A driver makes a [`Node`], and then repeats three steps: pass it an [`Event`] with the time, carry
//! out every [`Action`] that it yields, and arrange an [`Event::Timer`] for its deadline. Data does not
//! pass through the node: the driver forwards it by the latest [`Routes`].
//!
//! ```
//! use laslin_overlay::{Action, Address, Config, Id, Node, State, Time, limits};
//!
//! let config = Config {
//!     id: Id::assigned(7),
//!     fraction: 1 << 31,
//!     prediction: 3,
//!     max_height: 7,
//!     run: 0x5eed,
//!     addresses: [Address::new("here")].into(),
//!     bootstrap: vec![Address::new("there")],
//!     contacts: Vec::new(),
//!     shortcuts: 4,
//!     shortcut_threshold: limits::DEFAULT_SHORTCUT_THRESHOLD,
//!     seed: 1,
//! };
//! let mut node = Node::new(config, Time::ZERO);
//! assert_eq!(node.state(), State::Joining);
//! assert!(matches!(node.poll_action(), Some(Action::Dial { .. })));
//! assert!(node.deadline().is_some());
//! ```
//!
//! A [`host::Host`] wraps a node, and adds what hosts behind NAT need. A daemon should drive that.
//!
//! The structure comes from "A Learning-Augmented Overlay Network" by Julien Dallot, Caio Caldeira,
//! Arash Pourdamghani, Olga Goussevskaia and Stefan Schmid. `docs/protocol.md` describes the protocol.

#![warn(missing_docs)]

mod event;
mod handles;
mod height;
pub mod host;
mod id;
mod lag;
pub mod limits;
mod message;
mod node;
mod pacing;
mod peer;
mod routes;
#[cfg(feature = "sim")]
pub mod sim;
mod visibility;

pub use event::{Action, Config, DialFailure, Event, Note, Offense, State, Stop};
pub use handles::{DialId, LinkId, Time};
pub use height::{Height, clamp_prediction};
pub use id::{Id, ParseIdError};
pub use message::{
    Answer, ByeReason, FindNeighbors, Locate, Message, Offer, OfferReply, ShortcutStep, View,
};
pub use node::Node;
pub use peer::{Address, Peer};
pub use routes::Routes;
pub use visibility::edges;
