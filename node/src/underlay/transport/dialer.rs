//! Dials by name or by address.

use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use rand::seq::SliceRandom;
use tokio::sync::watch;
use tokio::time::{Instant, sleep};

use super::connection::{Connection, Dialed, LINK};
use super::interfaces::{Interfaces, source_toward};
use super::patience::{History, Patience};
use super::proposal::propose;
use super::quic::{Port, Settings};
use super::streams::Responder;
use super::upgrade::Upgrade;
use crate::limits;
use crate::wire::Endpoint;

/// A connection that was kept waiting for longer may have been given up by its other end.
const STILL_FRESH: Duration = Duration::from_secs(1);

/// In a punch, TCP starts this much earlier, since it makes the faster link where it gets through.
const TCP_HEAD_START: Duration = Duration::from_millis(50);

/// How a dial goes about its addresses.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Approach {
    /// One after another, waiting for each as long as it has earned.
    InTurn,
    /// All at once. When the peer does the same, both routers take the packets for answers: a punch.
    AtOnce,
    /// From a port that the peer has never sent to, so that its router has no reason to let us in.
    Unsolicited,
}

pub struct Dialer {
    pub upgrade: Arc<Upgrade>,
    pub quic: Settings,
    /// The tasks that accept on these ports own them, so that a shutdown frees them.
    pub listening: Vec<Weak<Port>>,
    pub interfaces: watch::Receiver<Interfaces>,
    pub responder: Responder,
    pub history: History,
}

impl Dialer {
    pub async fn dial(&self, endpoints: &[Endpoint], approach: Approach) -> io::Result<Connection> {
        self.race(endpoints, approach, |endpoint| async move {
            let resolved = self
                .resolve(endpoint)
                .await
                .map_err(|error| io::Error::other(format!("the name does not resolve: {error}")))?;
            self.race(&resolved, approach, |endpoint| {
                self.dial_ip(endpoint, approach)
            })
            .await
        })
        .await
    }

    /// Starts an attempt on each endpoint in turn, without waiting long for the one before. An
    /// answer with our own key counts only once all others have failed: a fleet's name stands for
    /// this host too, and every host with Docker has the address of our bridge.
    async fn race<'a, F: Future<Output = io::Result<Connection>>>(
        &self,
        endpoints: &'a [Endpoint],
        approach: Approach,
        attempt: impl Fn(&'a Endpoint) -> F,
    ) -> io::Result<Connection> {
        let own_key = self.responder.key.to_peer_id();
        let mut waiting: VecDeque<_> = endpoints.iter().collect();
        let mut running = FuturesUnordered::new();
        let (mut failure, mut ourselves) = (io::Error::other("it has no address"), None);
        loop {
            let starting = match approach {
                Approach::AtOnce => waiting.len(),
                _ => waiting.len().min(1),
            };
            running.extend(waiting.drain(..starting).map(&attempt));
            let outcome = tokio::select! {
                outcome = running.next() => outcome,
                () = sleep(limits::DIAL_STAGGER), if !waiting.is_empty() => continue,
            };
            match outcome {
                Some(Ok(connection)) if connection.key != own_key => return Ok(connection),
                Some(Ok(connection)) => ourselves = Some((connection, Instant::now())),
                Some(Err(error)) => failure = error,
                None => break,
            }
        }
        let (connection, since) = ourselves.ok_or(failure)?;
        match Endpoint::from_multiaddr(&connection.address) {
            Some(endpoint) if since.elapsed() > STILL_FRESH => {
                self.dial_ip(&endpoint, approach).await
            }
            _ => Ok(connection),
        }
    }

    /// The IP endpoints that `endpoint` stands for now. A name is looked up anew on every call.
    async fn resolve(&self, endpoint: &Endpoint) -> io::Result<Vec<Endpoint>> {
        let Some(name) = endpoint.name() else {
            return Ok(vec![endpoint.clone()]);
        };
        let earned = self.history.earned(&endpoint.to_string());
        let mut patience = Patience::new(earned.unwrap_or(limits::FIRST_ANSWER));
        let found = patience.timed(tokio::net::lookup_host(name)).await;
        let took = found.as_ref().map(|(_, took)| *took);
        self.history
            .record(endpoint.to_string(), took.map_err(io::Error::kind));
        let (found, _) = found.map_err(|error| match error.kind() {
            io::ErrorKind::TimedOut => io::Error::other("no answer from the name server"),
            _ => error,
        })?;
        let resolved = pick(
            endpoint,
            found.map(|it| it.ip()).collect(),
            earned.is_some(),
        );
        if resolved.is_empty() {
            return Err(io::Error::other("it has no address of that family"));
        }
        Ok(resolved)
    }

    async fn dial_ip(&self, endpoint: &Endpoint, approach: Approach) -> io::Result<Connection> {
        // Boxed, because the handshakes are large, and every future above this would hold them.
        let connect = |silence| Box::pin(self.connect(endpoint, approach, Patience::new(silence)));
        if approach == Approach::AtOnce && endpoint.is_quic() {
            sleep(TCP_HEAD_START).await;
        }
        // Silence is the usual outcome of the other approaches, so it earns no longer wait there.
        if approach != Approach::InTurn {
            return connect(limits::FIRST_ANSWER).await;
        }
        let target = endpoint.clone().with_key(None).to_string();
        let outcome = connect(self.history.earned(&target).unwrap_or(limits::FIRST_ANSWER)).await;
        let round_trip = outcome.as_ref().map(|connection| connection.round_trip);
        self.history
            .record(target, round_trip.map_err(io::Error::kind));
        outcome
    }

    async fn connect(
        &self,
        endpoint: &Endpoint,
        approach: Approach,
        mut patience: Patience,
    ) -> io::Result<Connection> {
        let peer = endpoint.socket().ok_or(io::ErrorKind::InvalidInput)?;
        let source = source_toward(peer)?;
        if self.interfaces.borrow().is_excluded(source) {
            let cause = "the route to it leads through an interface that links must not use";
            return Err(io::Error::other(cause));
        }
        let (secured, dialed) = if endpoint.is_quic() {
            let listening = self.port_at(source);
            let port = match listening.filter(|_| approach != Approach::Unsolicited) {
                Some(port) => port,
                None => (self.quic).open(UdpSocket::bind(SocketAddr::new(source, 0))?, false)?,
            };
            port.dial(peer, &mut patience).await?
        } else {
            let wide = self.interfaces.borrow().is_wide_path(source, peer.ip());
            self.upgrade.dial(peer, wide, &mut patience).await?
        };
        if endpoint.key().is_some_and(|key| key != secured.key) {
            return Err(io::Error::other(format!(
                "another key answers there, {}; correct or drop the /p2p/ part",
                secured.key
            )));
        }
        let address = endpoint.to_multiaddr();
        Ok(match dialed {
            Dialed::Unmultiplexed(stream) => secured.carrying(stream, address, None),
            Dialed::Multiplexed(stream, others) => {
                let observed = Endpoint::at(peer, endpoint.is_quic()).to_multiaddr();
                let (driver, _) = self.responder.serve(others, &observed);
                let stream = patience.step(propose(stream, LINK)).await?;
                secured.carrying(Box::new(stream), address, Some(driver))
            }
        })
    }

    /// A listening port that can send where the address `source` can.
    pub fn port_at(&self, source: IpAddr) -> Option<Arc<Port>> {
        let host = self.interfaces.borrow();
        let interface = |ip| host.holding(ip).map(|local| &local.interface.name);
        let distance = |port: &Port| match port.address.ip() {
            ip if ip.is_ipv6() != source.is_ipv6() => None,
            ip if ip == source || ip.is_unspecified() => Some(0),
            ip if ip.is_loopback() || source.is_loopback() => {
                (ip.is_loopback() == source.is_loopback()).then_some(1)
            }
            ip => (interface(ip)? == interface(source)?).then_some(1),
        };
        let ports = self.listening.iter().filter_map(Weak::upgrade);
        let usable = ports.filter_map(|port| Some((distance(&port)?, port)));
        let nearest = usable.min_by_key(|(distance, _)| *distance);
        nearest.map(|(_, port)| port)
    }
}

/// Which of a name's addresses to try. The first dial takes them in an order that is the same on
/// every host, so that a fleet which starts at once meets in one place. Later ones draw them at
/// random, so that each is tried sooner or later.
fn pick(name: &Endpoint, mut found: Vec<IpAddr>, dialed_before: bool) -> Vec<Endpoint> {
    found.sort();
    found.dedup();
    if dialed_before {
        found.shuffle(&mut rand::rng());
    }
    let resolved = found.into_iter().filter_map(|ip| name.resolved_to(ip));
    let dialable = resolved.filter(Endpoint::is_dialable);
    dialable.take(limits::RESOLVED_ADDRESSES).collect()
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn every_address_of_a_long_list_gets_its_turn() {
        let name = "/dns/fleet.test/tcp/1".parse().unwrap();
        let found: Vec<IpAddr> = (1..=40).rev().map(|n| [192, 0, 2, n].into()).collect();
        let first = pick(&name, found.clone(), false);
        assert_eq!(first.len(), limits::RESOLVED_ADDRESSES);
        assert_eq!(first[0].to_string(), "/ip4/192.0.2.1/tcp/1");
        let later = (0..100).flat_map(|_| pick(&name, found.clone(), true));
        let tried: HashSet<_> = later.map(|endpoint| endpoint.socket()).collect();
        assert_eq!(tried.len(), found.len());
    }
}
