//! What operators are told, and what is counted, about links and the overlay.

use std::sync::Arc;

use laslin_overlay::host::{self, Reason, Role};
use laslin_overlay::limits::{MAX_BOOTSTRAP, MAX_LEAVES};
use laslin_overlay::{Id, Note, Offense, State};
use libp2p::Multiaddr;
use parking_lot::Mutex;
use tokio::sync::watch;
use tracing::{debug, info, warn};

use super::snapshot::Snapshot;
use super::throttle::Warnings;
use crate::metrics::{Metrics, Rejected};
use crate::underlay::link::End;
use crate::underlay::link::certificates::CertificateError as Cert;
use crate::underlay::link::framing::ReadError;
use crate::underlay::link::handshake::HandshakeError;
use crate::wire::Endpoint;

/// The log of the node's dealings with its peers.
pub struct Journal {
    pub(super) metrics: Arc<Metrics>,
    snapshot: watch::Receiver<Snapshot>,
    /// Why dials failed since the node was last joined: the latest reason for each address.
    obstacles: Mutex<Vec<(String, String)>>,
    /// Strangers must not be able to fill the log.
    warnings: Warnings,
}

impl Journal {
    /// A journal that counts in `metrics`.
    pub fn new(metrics: Arc<Metrics>, snapshot: watch::Receiver<Snapshot>) -> Self {
        Self {
            metrics,
            snapshot,
            obstacles: Mutex::default(),
            warnings: Warnings::default(),
        }
    }

    /// Why the node has not joined yet, or is alone although it remembers other members.
    pub fn problem(&self) -> Option<String> {
        let Snapshot {
            state,
            unreached,
            role,
            reason,
            ..
        } = *self.snapshot.borrow();
        let only_leaf = reason == Reason::Configured && !role.is_member();
        let obstacles = self.obstacles.lock();
        let told = obstacles
            .iter()
            .take(3)
            .map(|(address, reason)| format!("cannot link with {address}: {reason}"));
        let mut parts: Vec<String> = told.collect();
        match state {
            State::Joining if parts.is_empty() && only_leaf => {
                parts.push("waiting for a member, which a leaf needs: --bootstrap names one".into())
            }
            State::Joining if parts.is_empty() => {
                parts.push("waiting for neighbors to answer".into())
            }
            State::Joining => {}
            State::Joined if unreached > 0 => parts.insert(
                0,
                format!("alone: it reaches no member, though it remembers {unreached}"),
            ),
            _ => return None,
        }
        Some(parts.join("; "))
    }

    pub(super) fn dial_failed(&self, endpoints: &[Endpoint], reason: &str) {
        let Some(address) = endpoints.first().map(Endpoint::to_string) else {
            return;
        };
        let Snapshot {
            state, unreached, ..
        } = *self.snapshot.borrow();
        if state != State::Joining && unreached == 0 {
            return debug!("cannot link with {address}: {reason}");
        }
        self.obstacle(address, reason);
    }

    /// Remembers why there is no link with `peer`, and logs it unless it is the same as last time.
    fn obstacle(&self, peer: String, reason: &str) {
        let mut obstacles = self.obstacles.lock();
        if obstacles
            .iter()
            .any(|known| known.0 == peer && known.1 == reason)
        {
            return;
        }
        self.warnings.warn(format_args!(
            "cannot link with {peer}: {reason}; still trying"
        ));
        obstacles.retain(|known| known.0 != peer);
        obstacles.insert(0, (peer, reason.to_owned()));
        obstacles.truncate(4 * MAX_BOOTSTRAP);
    }

    /// Counts a failed handshake, and says whether it was the peer's fault.
    pub(super) fn count(&self, error: &HandshakeError) -> bool {
        use HandshakeError::*;
        self.metrics.rejected(match error {
            Read(ReadError::Closed) | Write(_) | Itself => return false,
            Read(ReadError::Malformed(_)) | Certificate(Cert::Read(ReadError::Malformed(_))) => {
                Rejected::Malformed
            }
            Certificate(Cert::Unfit(_)) => Rejected::FalseId,
            Certificate(_) => return false,
            WeLackKey | TheyLackKey | WrongKey | WeLackInvite | OtherNetwork => {
                Rejected::NetworkKey
            }
            FalseId | SameKey => Rejected::FalseId,
        });
        true
    }

    pub(super) fn turned_away(&self, address: &Multiaddr, error: &HandshakeError) {
        if self.count(error) {
            self.warnings
                .warn(format_args!("turned away {address}: {error}"));
        }
    }

    pub(super) fn late(&self, node: Id) {
        self.metrics.rejected(Rejected::Silent);
        self.warnings
            .warn(format_args!("routing around {node}: it fell silent"));
    }

    pub(super) fn resumed(&self, node: Id) {
        debug!("the link to {node} resumed");
    }

    pub(super) fn link_ended(&self, node: Id, end: &End) {
        match end {
            End::Closed => debug!("the link to {node} closed"),
            End::Moved => debug!("the link to {node} ended with this host's old address"),
            End::Silent => {
                self.metrics.rejected(Rejected::Silent);
                self.warnings
                    .warn(format_args!("dropped the link to {node}: it fell silent"));
            }
            End::Malformed(malformed) => {
                self.metrics.rejected(Rejected::Malformed);
                self.warnings
                    .warn(format_args!("dropped the link to {node}: {malformed}"));
            }
        }
    }

    pub(super) fn note(&self, note: host::Note) {
        match note {
            host::Note::Overlay(note) => self.overlay_note(note),
            host::Note::RoleChanged(role, reason) => {
                self.metrics.role_changes.inc();
                match role {
                    Role::Newcomer => info!("starting over as a newcomer: {reason}"),
                    _ if role.is_member() => info!("this node is a member: {reason}"),
                    _ => info!("this node is a leaf: {reason}"),
                }
            }
            host::Note::LeafAttached(node) => info!(%node, "new leaf"),
            host::Note::LeafDetached(node) => info!(%node, "no longer a leaf of this node"),
            host::Note::LeafTurnedAway(node) => {
                self.metrics.rejected(Rejected::Crowded);
                self.warnings
                    .warn(format_args!("turned away the leaf {node}: {}", full()));
            }
            host::Note::MemberFull(node) => self.obstacle(format!("the member {node}"), &full()),
            host::Note::BypassOpened(node) => {
                self.metrics.bypasses_opened.inc();
                debug!(%node, "opened a bypass");
            }
            host::Note::BypassClosed(node) => debug!(%node, "closed a bypass"),
            host::Note::PunchFailed(node) => {
                self.metrics.punches_failed.inc();
                info!(%node, "found no direct way through the routers; traffic stays on the overlay");
            }
            _ => {}
        }
    }

    fn overlay_note(&self, note: Note) {
        match note {
            Note::Joined => {
                self.obstacles.lock().clear();
                info!("joined the overlay");
            }
            Note::Isolated => warn!("lost every neighbor; looking for the overlay again"),
            Note::NeighborAdded(peer) => {
                self.obstacles
                    .lock()
                    .retain(|_| self.snapshot.borrow().state == State::Joining);
                info!(node = %peer.id, height = %peer.height, "new neighbor")
            }
            Note::NeighborRemoved(node) => info!(%node, "no longer a neighbor"),
            Note::NeighborLost(node) => {
                self.metrics.neighbors_lost.inc();
                warn!(%node, "lost a neighbor");
            }
            Note::ShortcutOpened(node) => info!(%node, "opened a shortcut"),
            Note::ShortcutClosed(node) => info!(%node, "closed a shortcut"),
            Note::HeightChanged(height) => info!(%height, "changed height"),
            Note::Misbehaved { peer, offense } => {
                self.metrics.rejected(match offense {
                    Offense::FalseHints => Rejected::FalseHints,
                    Offense::Flood => Rejected::Flood,
                    Offense::Silence => Rejected::Silent,
                });
                self.warnings
                    .warn(format_args!("dropped the link to {peer}: it {offense}"));
            }
            Note::HintsThrottled => drop(self.metrics.hints_throttled.inc()),
            Note::Busy => self.metrics.rejected(Rejected::Crowded),
            Note::IdDisputed(rival) => self.warnings.warn(format_args!(
                "another daemon claims this node's id, from {}",
                rival
                    .addresses
                    .first()
                    .map_or("no address", |address| address.as_str())
            )),
        }
    }
}

fn full() -> String {
    format!("a member holds at most {MAX_LEAVES} leaves; add a host that can be dialed")
}
