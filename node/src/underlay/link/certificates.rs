//! The step of a link's handshake that only a named network has: certificates, the dialer's first.
//!
//! Both ends have proved that they know the authority's public key, so each is a member, was one, or
//! holds an invite. The listener shows nothing before it has passed the dialer.

use std::io;
use std::sync::Arc;

use super::framing::{ReadError, next_frame, write_frame};
use crate::identity::{Kind, NodeKey, Record, node_key};
use crate::network::{Network, Unfit};
use crate::underlay::transport::Connection;
use crate::wire::Malformed;
use crate::wire::link::Frame;
use crate::wire::network::NetworkFrame;

/// Why the two ends did not pass each other. Each reads as the end of "cannot link with ADDRESS: ".
#[derive(Debug, thiserror::Error)]
pub enum CertificateError {
    #[error(transparent)]
    Read(#[from] ReadError),
    #[error("the connection failed: {0}")]
    Write(#[from] io::Error),
    #[error(transparent)]
    Unfit(#[from] Unfit),
    #[error("it shows that this node's certificate was revoked")]
    WeAreRevoked,
    /// One of the two has no certificate yet.
    #[error("{0}")]
    Pending(String),
}

/// Shows this node's certificate, after applying for it if need be, and checks the listener's.
pub async fn as_dialer(
    network: &Arc<Network>,
    connection: &mut Connection,
) -> Result<(), CertificateError> {
    let own = match network.certificate() {
        Some(certificate) => certificate,
        None => apply(network, connection).await?,
    };
    say(connection, NetworkFrame::Credential(own)).await?;
    match hear(connection).await? {
        NetworkFrame::Credential(record) => check(network, connection, record).await,
        _ => Err(unexpected()),
    }
}

/// Checks the dialer's certificate, after relaying one application for it, and shows this node's.
pub async fn as_listener(
    network: &Network,
    connection: &mut Connection,
) -> Result<(), CertificateError> {
    let pending = || CertificateError::Pending("this node is no member yet".into());
    let own = network.certificate().ok_or_else(pending)?;
    let mut frame = hear(connection).await?;
    if let NetworkFrame::Application(application) = frame {
        // Otherwise the holder of an invite could have another's key certified, and then revoked.
        if application.key != key_of(connection)? {
            return Err(Unfit::OtherKey.into());
        }
        let verdict = network.relay(application).await;
        say(connection, NetworkFrame::Verdict(verdict)).await?;
        frame = hear(connection).await?;
    }
    let NetworkFrame::Credential(record) = frame else {
        return Err(unexpected());
    };
    check(network, connection, record).await?;
    say(connection, NetworkFrame::Credential(own)).await
}

/// Takes the revocation that a dialer sends in place of its hello.
pub fn take_revocation(network: &Network, record: Record) -> CertificateError {
    if (record.kind, record.key) != (Kind::Revocation, network.key()) {
        return Unfit::OtherKey.into();
    }
    match network.learn(vec![record]) {
        Ok(_) => CertificateError::WeAreRevoked,
        Err(unfit) => unfit.into(),
    }
}

async fn apply(
    network: &Arc<Network>,
    connection: &mut Connection,
) -> Result<Record, CertificateError> {
    let application = network.application().ok_or_else(unexpected)?;
    say(connection, NetworkFrame::Application(application)).await?;
    let NetworkFrame::Verdict(verdict) = hear(connection).await? else {
        return Err(unexpected());
    };
    let accepted = network.accept(verdict).await;
    accepted.map_err(CertificateError::Pending)
}

/// A peer that was revoked is shown the proof, so that it stops trying.
async fn check(
    network: &Network,
    connection: &mut Connection,
    record: Record,
) -> Result<(), CertificateError> {
    if record.kind == Kind::Revocation {
        return Err(take_revocation(network, record));
    }
    let outcome = network.admit(&key_of(connection)?, record);
    if let Err(Unfit::Revoked(revocation)) = &outcome {
        say(connection, NetworkFrame::Credential(*revocation.clone())).await?;
    }
    Ok(outcome?)
}

fn key_of(connection: &Connection) -> Result<NodeKey, Unfit> {
    node_key(&connection.key).ok_or(Unfit::OtherKey)
}

async fn say(connection: &mut Connection, frame: NetworkFrame) -> Result<(), CertificateError> {
    Ok(write_frame(&mut connection.stream, Frame::Network(frame.into())).await?)
}

async fn hear(connection: &mut Connection) -> Result<NetworkFrame, CertificateError> {
    match next_frame(&mut connection.stream).await? {
        Frame::Network(frame) => Ok(*frame),
        _ => Err(unexpected()),
    }
}

fn unexpected() -> CertificateError {
    ReadError::from(Malformed("expected a certificate")).into()
}
