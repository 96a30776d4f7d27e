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
/// Connections to the metrics port. One more closes the oldest.
pub const METRICS_CLIENTS: usize = 32;
/// How long one of those may last.
pub const METRICS_TIMEOUT: Duration = Duration::from_secs(5);
/// How long an exposed service may take to accept a connection.
pub const SERVICE_TIMEOUT: Duration = Duration::from_secs(5);
/// Services on offer, past which `laslinctl expose` adds no more. One answer lists them all.
pub const SERVICES: usize = laslin_node::limits::LISTED_SERVICES;
/// Ports of `--forward`.
pub const FORWARDS: usize = 256;
/// Clients that wait at such a port, as far as the kernel allows.
pub const FORWARD_BACKLOG: i32 = 16_384;
/// How long an invite lasts unless its maker says otherwise.
pub const INVITE_LIFETIME: Duration = Duration::from_secs(24 * 3600);
/// Accepting fails while file descriptors are short, and retrying at once would spin.
pub const ACCEPT_PAUSE: Duration = Duration::from_millis(150);
/// A TCP API connection is probed after this much silence.
pub const API_KEEPALIVE: Duration = Duration::from_secs(15);
/// A TCP API connection whose host acknowledges nothing for this long is closed, which returns the
/// messages that it was lent.
pub const API_SILENCE: Duration = Duration::from_secs(60);
/// Calls of one API connection that are canceled before the daemon has seen them. Past this, HTTP/2
/// takes the client for an attacker and closes the connection.
pub const API_CANCELED_CALLS: usize = 16_384;
/// File descriptors that forwarded connections leave to links, API clients and files. Under a low
/// limit they leave a quarter.
pub const RESERVED_FILES: u64 = 2048;
/// The least time between two lines in the log about connections refused for one cause.
pub const REFUSAL_LOG_GAP: Duration = Duration::from_secs(10);
/// Failures that wait for one `laslinctl forward` to read them. Further ones are only counted.
pub const HANDOFF_REPORTS: usize = 64;
/// What a `Forward` call may still send, to no effect, while it has the service's last data to read.
pub const DISCARDED_UPLOAD: u64 = 64 << 20;
/// How long a stop waits for forwarded data that is already on its way.
pub const STOP_DELIVERY: Duration = Duration::from_secs(1);
/// Addresses that the device looks up in a second. Those of members that it knows do not count.
pub const TUN_LOOKUPS_PER_SECOND: u32 = 200;
/// Addresses whose packets wait for a lookup or a session. Packets for further ones are dropped.
pub const TUN_WAITING_ADDRESSES: usize = 256;
/// The packets that wait for one address.
pub const TUN_WAITING_BYTES: usize = 64 << 10;
/// How long they wait for the session: a handshake over several slow links.
pub const TUN_CONNECT_TIMEOUT: Duration = Duration::from_secs(30);
/// A channel that has carried no packet for one to two times this long is closed.
pub const TUN_IDLE: Duration = Duration::from_secs(60);
/// Addresses whose node the device remembers.
pub const TUN_KNOWN_PEERS: usize = 16_384;
/// DNS queries in progress over UDP, and again connections over TCP. Further ones wait.
pub const DNS_QUERIES: usize = 256;
/// How long one of those connections may last.
pub const DNS_CONNECTION: Duration = Duration::from_secs(10);
/// How long a client of the proxy may take over a request's head.
pub const PROXY_REQUEST: Duration = Duration::from_secs(30);
/// The head of a plain HTTP request or response, and the most that is buffered of its body.
pub const PROXY_BUFFER: usize = 128 << 10;
/// Bytes of the log that wait for its reader.
pub const LOG_BACKLOG: usize = 1 << 20;
/// How long an exit waits for the log's reader.
pub const LOG_FLUSH: Duration = Duration::from_secs(1);
