//! The start of a link: proofs of membership, certificates in a named network, then hellos.

use std::io;
use std::sync::Arc;

use futures::AsyncWriteExt;
use laslin_overlay::Id;
use laslin_proto::wire::rejection::Reason;
use libp2p::PeerId;

use super::certificates::{self, CertificateError};
use super::framing::{ReadError, next_frame, write_frame};
use crate::identity::{Secret, may_claim, node_key};
use crate::limits;
use crate::network::Network;
use crate::underlay::transport::Connection;
use crate::wire::Malformed;
use crate::wire::link::{DialBack, Frame, Hello};
use crate::wire::network::NetworkFrame;

/// Which end of a connection speaks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Dialer = 0,
    Listener = 1,
}

/// What a node needs to prove itself.
#[derive(Debug, Clone)]
pub struct Credentials {
    /// Its own key.
    pub key: PeerId,
    /// `None` in an open network.
    pub network_key: Option<Secret>,
    /// `Some` in a named network, whose key is then the one above.
    pub network: Option<Arc<Network>>,
}

/// Why a connection did not become a link. Each reads as the end of "cannot link with ADDRESS: ".
#[derive(Debug, thiserror::Error)]
pub enum HandshakeError {
    #[error(transparent)]
    Read(#[from] ReadError),
    #[error("the connection failed: {0}")]
    Write(#[from] io::Error),
    #[error("its network is private, and this node has no network key; give it --network-key-file")]
    WeLackKey,
    #[error("it has no network key, and this node has one")]
    TheyLackKey,
    #[error("its network key differs from this node's; give both the same --network-key-file")]
    WrongKey,
    #[error("its network is named; ask there for `laslinctl invite NAME`, and give that to --join")]
    WeLackInvite,
    #[error("it is in another network than this node's named one")]
    OtherNetwork,
    #[error(transparent)]
    Certificate(#[from] CertificateError),
    #[error("it claims an id that its key does not stand for")]
    FalseId,
    #[error("it is this very daemon")]
    Itself,
    #[error("it has this node's key under another id; give each node a data directory of its own")]
    SameKey,
}

/// What the other end says after the proofs.
#[derive(Debug)]
pub enum Greeting {
    Hello(Hello),
    /// It wants no link.
    DialBack(DialBack),
}

impl Credentials {
    /// What the end in `role` sends to prove that it holds the network key.
    pub fn proof(&self, role: Role, remote: &PeerId) -> Vec<u8> {
        let statement = statement(role, &self.key, remote);
        self.network_key
            .as_ref()
            .map_or(Vec::new(), |key| key.sign(&statement))
    }

    /// Shakes hands, and returns the other end's greeting. It has no timeout of its own.
    pub async fn shake_hands(
        &self,
        connection: &mut Connection,
        role: Role,
        hello: Hello,
    ) -> Result<Greeting, HandshakeError> {
        self.authenticate(connection, role).await?;
        let me = hello.peer.clone();
        write_frame(&mut connection.stream, Frame::Hello(hello)).await?;
        let hello = match next_frame(&mut connection.stream).await? {
            Frame::DialBack(proof) if role == Role::Listener => {
                return Ok(Greeting::DialBack(proof));
            }
            frame => self.expect_hello(frame)?,
        };
        let peer = &hello.peer;
        let error = match connection.key == self.key {
            _ if !self.stands_for(&connection.key, peer.id) => HandshakeError::FalseId,
            true if peer.run == me.run => HandshakeError::Itself,
            true if peer.id != me.id => HandshakeError::SameKey,
            _ => return Ok(Greeting::Hello(hello)),
        };
        hang_up(connection).await;
        Err(error)
    }

    /// Reads a listener's hello without sending ours, so that no link is made.
    pub async fn visit(&self, connection: &mut Connection) -> Result<Hello, HandshakeError> {
        self.authenticate(connection, Role::Dialer).await?;
        let hello = self.expect_hello(next_frame(&mut connection.stream).await?)?;
        self.stands_for(&connection.key, hello.peer.id)
            .then_some(hello)
            .ok_or(HandshakeError::FalseId)
    }

    /// All that comes before the hellos.
    pub async fn authenticate(
        &self,
        connection: &mut Connection,
        role: Role,
    ) -> Result<(), HandshakeError> {
        use HandshakeError::*;
        let proved = self.swap_proofs(connection, role).await;
        let Some(network) = &self.network else {
            return proved;
        };
        proved.map_err(|error| match error {
            WeLackKey | TheyLackKey | WrongKey | WeLackInvite => OtherNetwork,
            error => error,
        })?;
        let certified = match role {
            Role::Dialer => certificates::as_dialer(network, connection).await,
            Role::Listener => certificates::as_listener(network, connection).await,
        };
        if matches!(certified, Err(CertificateError::Unfit(_))) {
            hang_up(connection).await;
        }
        Ok(certified?)
    }

    /// Whether the peer that has been authenticated as `key` may call itself `id`.
    fn stands_for(&self, key: &PeerId, id: Id) -> bool {
        match &self.network {
            Some(network) => node_key(key).is_some_and(|key| network.is_certified(&key, id)),
            None => may_claim(key, id),
        }
    }

    fn expect_hello(&self, frame: Frame) -> Result<Hello, HandshakeError> {
        match (frame, &self.network) {
            (Frame::Hello(hello), _) => return Ok(hello),
            (Frame::Network(frame), Some(network)) => {
                if let NetworkFrame::Credential(record) = *frame {
                    return Err(certificates::take_revocation(network, record).into());
                }
            }
            _ => {}
        }
        Err(ReadError::from(Malformed("expected a hello")).into())
    }

    async fn swap_proofs(
        &self,
        connection: &mut Connection,
        role: Role,
    ) -> Result<(), HandshakeError> {
        let proof = Frame::Proof(self.proof(role, &connection.key).into());
        if role == Role::Dialer {
            write_frame(&mut connection.stream, proof).await?;
            self.check_proof(connection, Role::Listener).await
        } else {
            self.check_proof(connection, Role::Dialer).await?;
            Ok(write_frame(&mut connection.stream, proof).await?)
        }
    }

    async fn check_proof(
        &self,
        connection: &mut Connection,
        speaker: Role,
    ) -> Result<(), HandshakeError> {
        let mac = match next_frame(&mut connection.stream).await? {
            Frame::Proof(mac) => mac,
            Frame::Rejection(Reason::KeyNeeded) => return Err(HandshakeError::WeLackKey),
            Frame::Rejection(Reason::OpenNetwork) => return Err(HandshakeError::TheyLackKey),
            Frame::Rejection(Reason::InviteNeeded) => return Err(HandshakeError::WeLackInvite),
            Frame::Rejection(_) => return Err(HandshakeError::WrongKey),
            _ => return Err(ReadError::from(Malformed("expected a proof")).into()),
        };
        let (reason, error) = match &self.network_key {
            None if mac.is_empty() => return Ok(()),
            None => (Reason::OpenNetwork, HandshakeError::WeLackKey),
            Some(_) if mac.is_empty() => (Reason::KeyNeeded, HandshakeError::TheyLackKey),
            Some(key) if key.verifies(&statement(speaker, &connection.key, &self.key), &mac) => {
                return Ok(());
            }
            Some(_) => (Reason::WrongKey, HandshakeError::WrongKey),
        };
        let reason = self
            .network
            .as_ref()
            .map_or(reason, |_| Reason::InviteNeeded);
        write_frame(&mut connection.stream, Frame::Rejection(reason)).await?;
        hang_up(connection).await;
        Err(error)
    }
}

/// Ends a [visit](Credentials::visit) with the proof that the listener can be dialed.
pub async fn deliver(connection: &mut Connection, proof: DialBack) -> io::Result<()> {
    write_frame(&mut connection.stream, Frame::DialBack(proof)).await?;
    hang_up(connection).await;
    Ok(())
}

/// Lets the other end read our last frame, which closing the connection at once could lose.
async fn hang_up(connection: &mut Connection) {
    let _ = tokio::time::timeout(limits::LINK_LINGER + 2 * connection.round_trip, async {
        let _ = connection.stream.close().await;
        next_frame(&mut connection.stream).await
    })
    .await;
}

/// What a proof signs. The role keeps it from being reflected, and the two keys, which the
/// connection has authenticated, keep it from being replayed.
fn statement(role: Role, speaker: &PeerId, hearer: &PeerId) -> Vec<u8> {
    let (dialer, listener) = match role {
        Role::Dialer => (speaker, hearer),
        Role::Listener => (hearer, speaker),
    };
    [
        &b"laslin link proof 1"[..],
        &[role as u8],
        &dialer.to_bytes(),
        &listener.to_bytes(),
    ]
    .concat()
}
