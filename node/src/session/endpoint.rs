//! QUIC's settings for life inside the overlay.

use std::sync::Arc;
use std::time::Duration;

use laslin_overlay::Id;
use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use quinn::{
    AsyncUdpSocket, ClientConfig, Endpoint, EndpointConfig, MtuDiscoveryConfig, ServerConfig,
    TransportConfig,
};
use quinn_proto::HashedConnectionIdGenerator;

use super::congestion::Observers;
use crate::identity::Identity;
use crate::limits;
use crate::tasks::Tasks;
use crate::underlay::tls::{ResetKey, Tls};

/// The application protocol of sessions whose streams take credit. The first release offers only libp2p's.
pub const WITH_CREDIT: &str = "/laslin/session/2";

/// The most that QUIC's headers and ours add to an application's datagram.
const DATAGRAM_OVERHEAD: u16 = 64;

/// One of quinn's several errors for a setting that it refuses.
type SetupError = Box<dyn std::error::Error + Send + Sync>;

/// An endpoint on `socket` that both opens and accepts sessions.
pub fn endpoint(
    identity: &Identity,
    id: Id,
    tls: Tls,
    socket: Arc<dyn AsyncUdpSocket>,
    tasks: &Tasks,
) -> Result<Endpoint, SetupError> {
    // With these two keys the same in every run, a restarted node resets its old sessions at once.
    let reset = ResetKey::new(&identity.stable_key(id, "stateless reset"));
    let ids = identity.stable_key(id, "connection ids");
    let ids = u64::from_be_bytes(std::array::from_fn(|i| ids[i]));
    let mut config = EndpointConfig::new(Arc::new(reset));
    config
        .cid_generator(move || Box::new(HashedConnectionIdGenerator::from_key(ids)))
        .min_reset_interval(Duration::from_millis(1))
        .max_udp_payload_size(limits::DATAGRAM)?;

    let tls = tls.preferring(WITH_CREDIT);
    let mut server = ServerConfig::with_crypto(Arc::new(QuicServerConfig::try_from(tls.server)?));
    server
        .transport_config(Arc::new(transport(false)?))
        .migration(false)
        .max_incoming(limits::SESSION_HANDSHAKES)
        .incoming_buffer_size_total(limits::SESSION_BACKLOG as u64);
    let mut client = ClientConfig::new(Arc::new(QuicClientConfig::try_from(tls.client)?));
    client.transport_config(Arc::new(transport(true)?));

    let mut endpoint =
        Endpoint::new_with_abstract_socket(config, Some(server), socket, Arc::new(tasks.clone()))?;
    endpoint.set_default_client_config(client);
    Ok(endpoint)
}

/// Only the end that opened a session opens streams in it, and keeps it alive. Each end has one more
/// stream for its signals, and its scheduler sets the send window.
fn transport(opener: bool) -> Result<TransportConfig, SetupError> {
    // Handshakes are padded to the least MTU, so that stays small. quinn falls back to it when
    // losses look like a narrow path, which no path here is: discovery then soon undoes that.
    let mut discovery = MtuDiscoveryConfig::default();
    discovery
        .upper_bound(limits::DATAGRAM)
        .black_hole_cooldown(limits::RETRY_PAUSE)
        .interval(limits::SESSION_IDLE);
    let mut config = TransportConfig::default();
    config
        .initial_mtu(limits::DATAGRAM)
        .min_mtu(limits::SURE_DATAGRAM as u16 + DATAGRAM_OVERHEAD)
        .mtu_discovery_config(Some(discovery))
        .congestion_controller_factory(Arc::new(Observers))
        .initial_rtt(Duration::from_millis(50))
        .max_idle_timeout(Some(limits::SESSION_TIMEOUT.try_into()?))
        .keep_alive_interval(opener.then_some(limits::SESSION_IDLE / 3))
        .max_concurrent_bidi_streams(if opener { 0 } else { limits::SESSION_STREAMS }.into())
        .max_concurrent_uni_streams(1u32.into())
        .datagram_receive_buffer_size(Some(limits::UNREAD_DATAGRAMS))
        .stream_receive_window(limits::STREAM_WINDOW.try_into()?)
        .receive_window(limits::SESSION_WINDOW.try_into()?)
        .send_window(0);
    Ok(config)
}
