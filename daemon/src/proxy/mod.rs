//! `--proxy`: one port that speaks SOCKS5 and HTTP, and leads to the services that nodes expose.

mod http;
mod server;
mod socks;
mod target;

pub use self::server::{listen, run};
