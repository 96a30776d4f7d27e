//! Keys, secrets, names, and what the authority of a named network signs.

mod application;
mod authority;
mod key;
mod ledger;
mod name;
mod prefix;
mod roster;
mod secret;

pub use self::application::{Application, Delay, InviteSecret, Verdict};
pub use self::authority::{Authority, AuthorityKey, Kind, Record, Signature};
pub use self::key::{Identity, NodeKey, may_claim, node_key, sha256};
pub use self::ledger::{Ledger, Ticket, TicketState};
pub use self::name::{Name, ParseNameError};
pub use self::prefix::{IpPrefix, last_with_address};
pub use self::roster::{Digest, Roster};
pub use self::secret::Secret;
