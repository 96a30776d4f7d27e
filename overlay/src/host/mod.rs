//! A whole host: a member of the overlay where it can be dialed, and a *leaf* where it cannot.
//!
//! A leaf has an id but no place in the skip list. It links to its *anchors*, the nearest member on each
//! side of its id, where greedy routing already brings every packet for it. An anchor that has no link to
//! the leaf wraps those packets for a *carrier*, a member that has one.
//!
//! [`Host`] finds out which it is, runs a [`Node`](crate::Node) while it is a member, serves leaves, and
//! decides when to punch through routers. It is driven like a node, and has no I/O either.
//!
//! This module is not covered by the crate's promise of a stable interface: its types may change in any
//! release.
//!
//! ```
//! use laslin_overlay::host::{Action, Config, Host, Role};
//! use laslin_overlay::{Address, Id, Time, limits};
//!
//! let node = laslin_overlay::Config {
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
//! let mut host = Host::new(Config::new(node), Time::ZERO);
//! assert_eq!(host.role(), Role::Newcomer);
//! assert!(matches!(host.poll_action(), Some(Action::Dial { .. })));
//! ```

mod event;
mod events;
mod message;
mod role;
mod rules;
mod state;
mod table;
mod tables;

pub use self::event::{Action, Config, Event, Hello, Note, Observed};
pub use self::message::{Body, Claim, DialBackRequest, Message, Offer, Register, Routed, Verdict};
pub use self::role::{Reason, Role, RoleSetting};
pub use self::state::Host;
pub use self::table::{Hop, Table};
