//! Connections to adjacent nodes: addresses, listeners, dials, TLS, links and their queues.

mod certificate;
pub mod link;
pub mod tls;
pub mod transport;
