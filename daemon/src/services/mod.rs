//! The services that the daemon offers and the ports that it forwards, which change while it runs.

mod exposed;
mod forwards;
mod overrides;

pub use self::exposed::Exposed;
pub use self::forwards::Forwards;
pub use self::overrides::Overrides;
