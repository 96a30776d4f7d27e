//! Learns and keeps the outside port that a router gives to the QUIC listener. A punch aims there.

use std::convert::Infallible;
use std::net::SocketAddr;

use laslin_overlay::Peer;
use rand::seq::IndexedRandom;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until};

use super::connect::Connector;
use super::outside::Sighting;
use super::snapshot::Snapshot;
use crate::limits::{MAPPING_CHECKS, MAPPING_REFRESH};
use crate::underlay::transport::Approach;
use crate::wire::Endpoint;

/// Members asked in one check, in case the first are inside the LAN or get no UDP.
const MEMBERS_ASKED: usize = 3;

/// Asks `member` over QUIC where it sees our listener. Also returns where it answered.
pub async fn ask(connector: &Connector, member: &Peer) -> Result<(Sighting, SocketAddr), String> {
    let mut endpoints = Endpoint::from_addresses(&member.addresses);
    endpoints.retain(Endpoint::is_quic);
    // Routers translate IPv4, so that is the one to ask about.
    let is_ipv6 = |endpoint: &Endpoint| endpoint.socket().is_some_and(|it| it.is_ipv6());
    if !endpoints.iter().all(is_ipv6) {
        endpoints.retain(|endpoint| !is_ipv6(endpoint));
    }
    let (connection, hello) = connector.visit(&endpoints, Approach::AtOnce).await?;
    let sighting = connector.outside.read(&connection, &hello);
    sighting
        .zip(connection.peer())
        .ok_or_else(|| "it does not say what it sees".into())
}

/// Runs for as long as the node does. It sends nothing unless the host is behind NAT.
pub async fn keep(connector: &Connector, mut snapshot: watch::Receiver<Snapshot>) -> Infallible {
    let outside = &connector.outside;
    let mut sighting = outside.sighting.subscribe();
    let mut gap = MAPPING_CHECKS.0;
    while connector.transport.bound.iter().any(Endpoint::is_quic) {
        let _ = sighting
            .wait_for(|it| it.is_some_and(|it| it.translated))
            .await;
        let members: Vec<Peer> = match snapshot.wait_for(|now| !now.neighbors.is_empty()).await {
            Ok(now) => {
                let chosen = now.neighbors.sample(&mut rand::rng(), MEMBERS_ASKED);
                chosen.map(|(_, peer)| peer.clone()).collect()
            }
            Err(_) => break,
        };
        // This check settles every doubt so far.
        futures::FutureExt::now_or_never(outside.doubt.notified());
        let witness = check(connector, &members).await;
        gap = witness.map_or((gap * 2).min(MAPPING_CHECKS.1), |_| MAPPING_CHECKS.0);
        let (soonest, latest) = (
            Instant::now() + MAPPING_CHECKS.0,
            witness.map_or(gap, |_| MAPPING_CHECKS.1),
        );
        let refresh = async {
            loop {
                sleep(MAPPING_REFRESH).await;
                witness.inspect(|&witness| connector.transport.refresh_mapping(witness));
            }
        };
        tokio::select! {
            () = refresh => {}
            () = sleep(latest) => {}
            () = outside.doubt.notified() => sleep_until(soonest).await,
        }
    }
    std::future::pending().await
}

/// Records the port as the first member outside the LAN sees it, and returns that member's address.
async fn check(connector: &Connector, members: &[Peer]) -> Option<SocketAddr> {
    for member in members {
        match ask(connector, member).await {
            Ok((sighting, witness)) if sighting.translated => {
                connector.outside.record(sighting);
                return Some(witness);
            }
            Ok(_) => {}
            Err(reason) => tracing::debug!("cannot ask {} over UDP: {reason}", member.id),
        }
    }
    None
}
