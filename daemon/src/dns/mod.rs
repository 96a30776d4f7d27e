//! DNS for `laslin.internal` and for the network's addresses, on the address of the device.

mod answer;
mod resolved;
mod server;

pub use self::server::Dns;
