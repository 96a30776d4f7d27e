//! Bytes from peers, parsed once into values that cannot be invalid, and back.

mod batch;
mod bypasses;
mod codec;
mod description;
mod endpoint;
mod invite;
mod leaves;
pub mod link;
pub mod network;
pub mod overlay;
pub mod session;

pub use self::batch::Batch;
pub use self::codec::{Malformed, frame_length, get_id, put_id};
pub use self::endpoint::{Endpoint, ParseEndpointError};
pub use self::invite::{Invite, ParseInviteError};
