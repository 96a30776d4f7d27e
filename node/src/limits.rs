//! The bounds and timeouts that a user of a node can meet, each with its reason. The overlay's own
//! are in [`laslin_overlay::limits`]. Their values may change in any release.

use std::ops::RangeInclusive;
use std::time::Duration;

pub use laslin_overlay::limits::{DIAL_TIMEOUT, HEARTBEAT, LINK_TIMEOUT, MAX_HOPS};

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

// Connections and links

/// Holds ten session datagrams, the most that quinn hands over at once.
pub const LINK_FRAME: usize = 256 * KIB;
/// A proof or a hello. Small, since anyone can make us read one.
pub const HANDSHAKE_FRAME: usize = 32 * KIB;
/// A peer's addresses are tried this far apart, so that the first one usually wins alone.
pub const DIAL_STAGGER: Duration = Duration::from_millis(150);
/// The wait for a host's or a name server's first answer: a round trip of 3 s, and a lost packet.
pub const FIRST_ANSWER: Duration = Duration::from_secs(5);
/// What that wait can grow to, for one that was slow before or did not answer in time.
pub const SLOWEST_FIRST_ANSWER: Duration = Duration::from_secs(20);
/// Addresses and names whose wait is remembered.
pub const REMEMBERED_DIALS: usize = 1024;
/// The least wait for each step of an inbound handshake, whose round trip is not known at first.
pub const INBOUND_SILENCE: Duration = Duration::from_secs(10);
/// A whole dial or inbound handshake, however steadily it advances.
pub const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(60);
/// Silence after which TCP or QUIC gives a connection up. A link ends before that.
pub const CONNECTION_IDLE: Duration = Duration::from_secs(120);
/// The largest IP packet of a TCP link: IPv6's least MTU, which tunnels keep to as well.
pub const NARROWEST_PATH: u32 = 1280;
/// Bytes that a connection holds unsent until its rate is known. The rest waits in the fair queue.
pub const UNSENT_AT_FIRST: usize = 256 * KIB;
/// What that can be set to: from about one packet to a few milliseconds at 10 Gbit/s.
pub const UNSENT: RangeInclusive<usize> = 1200..=4 * MIB;
/// Unread bytes on a QUIC link, and so the most that it moves in a round trip.
pub const QUIC_LINK_WINDOW: u32 = 2 * MIB as u32;
/// Addresses of one DNS name that one dial tries. Later dials draw others.
pub const RESOLVED_ADDRESSES: usize = 16;
/// Inbound connections that are still in their TLS, Noise or QUIC handshake. Past this, the source
/// that has the most gives up its oldest.
pub const PENDING_CONNECTIONS: usize = 128;
/// Inbound connections that have not brought a hello. Past this, the oldest gives way.
pub const PENDING_HELLOS: usize = 128;
/// Inbound connections of every kind: a backstop above the link limit and the two before.
pub const INBOUND_CONNECTIONS: usize = 2048;
/// A link, identify and ping in each direction, and room for other implementations' habits.
pub const CONNECTION_STREAMS: usize = 8;
/// How long a closing link may take to hand over its last frames.
pub const LINK_LINGER: Duration = Duration::from_secs(1);
/// The longest silence that a slow line can earn before its peer is routed around.
pub const LINK_PATIENCE: Duration = Duration::from_secs(30);
/// How long the connection to a late peer is kept after that, in case it speaks again.
pub const LATE_LINK: Duration = Duration::from_secs(60);
/// Times in a minute that one link may start anew. A peer can be late no more often.
pub const RESUMES_PER_MINUTE: u32 = 30;
/// Packets queued for one link. It exceeds a stream's window, so that one flow alone loses nothing.
pub const LINK_QUEUE: usize = 6 * MIB;
/// Packets queued for all links together, so that many stalled peers cost no more than a few.
pub const ALL_LINK_QUEUES: usize = 24 * MIB;
/// Control frames queued for one link. A peer that lets this fill is not reading, and is dropped.
pub const CONTROL_QUEUE: usize = 512 * KIB;
/// Source and destination pairs queued apart on one link; more share a queue.
pub const LINK_FLOWS: usize = 256;
/// The gap between the datagrams that keep a router's UDP mapping. Many forget one after 30 s.
pub const MAPPING_REFRESH: Duration = Duration::from_secs(20);
/// The first and longest gap between two questions to a member about that mapping.
pub const MAPPING_CHECKS: (Duration, Duration) = (Duration::from_secs(5), Duration::from_secs(600));
/// Dead-end notices, traces and descriptions that a node answers in a second.
pub const ANSWERS_PER_SECOND: u32 = 2000;

// Sessions

/// A session datagram. Links are streams, so it can be large; quinn fails well above this.
pub const DATAGRAM: u16 = 16_000;
/// Datagrams in one packet.
pub const DATAGRAMS_PER_PACKET: usize = 10;
/// Packets waiting for the QUIC endpoint.
pub const SESSION_BACKLOG: usize = 8 * MIB;
/// A frame on a session stream.
pub const SESSION_FRAME: usize = 64 * KIB;
/// Sessions that we opened, and again sessions that others opened. The longest idle one gives way.
pub const SESSIONS: usize = 1024;
/// Inbound session handshakes. Past half of this, a source must first show that packets reach it.
pub const SESSION_HANDSHAKES: usize = 256;
/// One attempt at a session, long enough for several slow links. A caller with more patience makes another.
pub const SESSION_HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(30);
/// Streams that a new session allows at once. The allowance doubles as they are used.
pub const SESSION_STREAMS: u32 = 512;
/// Sends and requests that others have open to this node. One session may have half.
pub const INBOUND_STREAMS: usize = 4096;
/// Byte streams that others have open to this node.
pub const BYTE_STREAMS: usize = 16_384;
/// The time after which an unused session is closed.
pub const SESSION_IDLE: Duration = Duration::from_secs(30);
/// Silence that ends a session: an outage of ten minutes, and time to find the overlay again.
pub const SESSION_TIMEOUT: Duration = Duration::from_secs(12 * 60);
/// Unacknowledged bytes in a session, and so the most that it moves in a round trip.
pub const SESSION_FLIGHT: usize = 4 * MIB;
/// Bytes that may be on their way in a session before any of its streams has a larger window.
pub const SESSION_WINDOW: usize = 64 * KIB;
/// Unread bytes that every stream may hold, whatever the others do.
pub const STREAM_SHARE: usize = 16 * KIB;
/// The most unread bytes on one stream.
pub const STREAM_WINDOW: usize = 4 * MIB;
/// Unread bytes that all streams together may hold beyond their shares.
pub const RECEIVE_BUDGET: usize = 64 * MIB;
/// The shortest and longest gap between retransmission probes on a path that is silent.
pub const RETRANSMISSION_PROBES: (Duration, Duration) =
    (Duration::from_millis(150), Duration::from_secs(2));
/// The pause before a failed attempt is repeated, so that a quick failure does not spin.
pub const RETRY_PAUSE: Duration = Duration::from_millis(150);

// Messages, requests and streams

/// The sizes that an inbox may have.
pub const INBOX_SIZES: RangeInclusive<usize> = MIB..=2048 * MIB;
/// Payloads are regrouped into batches of this size, so that a small inbox can take them.
pub const BATCH_BYTES: usize = 128 * KIB;
/// Bytes that one call keeps for sending again until they are acknowledged.
pub const UNACKNOWLEDGED: usize = 4 * MIB;
/// Messages that one receiver holds without acknowledging them.
pub const LEASED_MESSAGES: u64 = 65_536;
/// Bytes that one receiver holds without acknowledging them.
pub const LEASED_BYTES: usize = 8 * MIB;
/// Topics on which one sender has messages waiting.
pub const TOPICS_PER_SENDER: usize = 1024;
/// Unfinished channels remembered, so that a resumed one repeats nothing.
pub const CHANNELS: usize = 8192;
/// A refusal's reason, as text from a peer.
pub const REASON: usize = 1024;
/// A request up to this size can travel with its first frame, which saves a round trip.
pub const SMALL_REQUEST: usize = 8 * KIB;
/// A small request does so only if the session brought a reply this recently. That is too little
/// time for the peer to restart, after which nobody could tell whether the request had run.
pub const RECENTLY_ACTIVE: Duration = Duration::from_millis(100);
/// Streams that wait for their listener to accept them. Further ones wait inside their session.
pub const LISTEN_BACKLOG: usize = 128;
/// Services that one answer lists. With the longest names, they still fit a frame.
pub const LISTED_SERVICES: usize = 240;

// Datagrams

/// A datagram that every path takes: an Ethernet frame's payload.
pub const SURE_DATAGRAM: usize = 1500;
/// The largest datagram. One above the sure size is lost while its path recovers from heavy loss.
pub const LARGEST_DATAGRAM: usize = 15_900;
/// The least and the most that one session queues of datagrams. Between them it is eight windows.
pub const DATAGRAM_QUEUE: (usize, usize) = (128 * KIB, 4 * MIB);
/// Flows of datagrams that one session queues apart; more share a queue.
pub const DATAGRAM_FLOWS: u32 = 1024;
/// A datagram that has waited this long, and two round trips, is dropped.
pub const DATAGRAM_WAIT: Duration = Duration::from_secs(2);
/// Channels of datagrams that others have open to this node: two for each session.
pub const DATAGRAM_CHANNELS: usize = 2 * SESSIONS;
/// Unread bytes of one channel of datagrams: all that a session can have in flight.
pub const UNREAD_DATAGRAMS: usize = SESSION_FLIGHT;

// Named networks

/// Certificates and revocations, past which the authority invites no more. Every member keeps them all.
pub const RECORDS: usize = 16_384;
/// Records in one frame, which a slow line sends in about a second.
pub const RECORDS_PER_FRAME: usize = 32;
/// Invites that the authority remembers. The oldest that no longer works gives way.
pub const INVITES: usize = 4096;
/// The longest that an invite can last.
pub const INVITE_LIFETIME: Duration = Duration::from_secs(366 * 24 * 3600);
/// Addresses in an invite: a few members, and still one line.
pub const INVITE_ADDRESSES: usize = 8;
/// The least time between two applications that a member relays.
pub const APPLICATION_GAP: Duration = Duration::from_millis(100);
/// Applications that wait for their turn. Further newcomers are told to try again.
pub const WAITING_APPLICATIONS: usize = 16;
/// How long a member waits for the verdict, which leaves the newcomer's dial time to hear of it.
pub const APPLICATION_TIMEOUT: Duration = Duration::from_secs(4);

// Predictions and calls

/// The greatest cap on predictions, which lets an unbounded plan for the largest exact size through.
pub const MAX_HEIGHT: u32 = 4096;
/// The times between two reads of a prediction, or two plans.
pub const INTERVALS: RangeInclusive<Duration> =
    Duration::from_millis(100)..=Duration::from_secs(8 * 3600);
/// A prediction file or response: a plan for 100,000 nodes fits.
pub const PREDICTION_BYTES: u64 = 16 * MIB as u64;
/// How long a prediction's source may be silent at first. Each timeout doubles that.
pub const PREDICTION_TIMEOUT: Duration = Duration::from_secs(5);
/// The most that it grows to: enough for a TLS handshake over the slowest line.
pub const PREDICTION_MAX_TIMEOUT: Duration = Duration::from_secs(80);
/// The bytes a second that count as a source's progress: a thirtieth of a 64 kbit/s line.
pub const PREDICTION_MIN_RATE: u32 = 256;
/// A config, identity, key or token file.
pub const SMALL_FILE: u64 = MIB as u64;
/// Destinations counted between two traffic reports.
pub const COUNTED_DESTINATIONS: usize = 4096;
/// The timeout of a call that gives none.
pub const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
/// The longest timeout of a call.
pub const MAX_TIMEOUT: Duration = Duration::from_secs(24 * 3600);
/// Each test of a diagnosis: a handshake at a round trip of 3 s.
pub const DOCTOR_TIMEOUT: Duration = Duration::from_secs(20);
/// Members in one topology, and again leaves.
pub const TOPOLOGY_NODES: usize = 10_000;
/// Traces and descriptions awaited at once.
pub const OPEN_QUESTIONS: usize = 1024;
