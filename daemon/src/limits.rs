//! The bounds of the daemon's front ends, each with its reason. Those of the node itself are in
//! [`laslin_node::limits`].

use std::time::Duration;

/// API connections.
pub const API_CLIENTS: usize = 512;
/// Calls at once on one API connection.
pub const API_STREAMS: u32 = 1024;
/// How long a TCP API connection may stay without showing the token.
pub const API_LOGIN: Duration = Duration::from_secs(10);
/// Requests that one `Serve` call has not answered.
pub const OPEN_REQUESTS: usize = 256;
/// Connections to the metrics port.
pub const METRICS_CLIENTS: usize = 32;
/// How long one of those may last.
pub const METRICS_TIMEOUT: Duration = Duration::from_secs(5);
/// How long an exposed service may take to accept a connection.
pub const SERVICE_TIMEOUT: Duration = Duration::from_secs(5);
/// Accepting fails while file descriptors are short, and retrying at once would spin.
pub const ACCEPT_PAUSE: Duration = Duration::from_millis(150);
