//! Keys, and the ids that they stand for.

use aws_lc_rs::digest;
use laslin_overlay::Id;
use libp2p::PeerId;
use libp2p::identity::{Keypair, PublicKey, ed25519};

/// A node's ed25519 public key.
pub type NodeKey = [u8; 32];

/// What a node keeps for life.
#[derive(Clone)]
pub struct Identity {
    /// The key that links and sessions authenticate.
    pub key: ed25519::Keypair,
    /// The random part of the height.
    pub fraction: u32,
}

impl Identity {
    /// Draws a new key and fraction.
    pub fn generate() -> Self {
        Self {
            key: ed25519::Keypair::generate(),
            fraction: rand::random_range(1..=u32::MAX),
        }
    }

    /// The key as libp2p takes it.
    pub fn keypair(&self) -> Keypair {
        self.key.clone().into()
    }

    /// The key's libp2p name.
    pub fn peer_id(&self) -> PeerId {
        self.keypair().public().to_peer_id()
    }

    /// The key as a certificate names it.
    pub fn node_key(&self) -> NodeKey {
        self.key.public().to_bytes()
    }

    /// The id of a node that was assigned none.
    pub fn derived_id(&self) -> Id {
        derive(&self.node_key())
    }

    /// A key for one `purpose` that is the same in every run of node `id`. An assigned id may come
    /// back with a new identity, and any member can claim it, so its keys follow from the id alone.
    pub fn stable_key(&self, id: Id, purpose: &str) -> [u8; 32] {
        let (secret, public) = (self.key.secret(), id.as_u128().to_be_bytes());
        let source = if id.is_derived() {
            secret.as_ref()
        } else {
            &public
        };
        sha256(&[purpose.as_bytes(), source].concat())
    }
}

/// Whether the holder of `key` may call itself `id`. Any key may hold an assigned id.
pub fn may_claim(key: &PeerId, id: Id) -> bool {
    node_key(key).is_some_and(|key| !id.is_derived() || derive(&key) == id)
}

/// The key in an ed25519 peer id, which holds the key itself and not a hash of it.
pub fn node_key(peer: &PeerId) -> Option<NodeKey> {
    let public = PublicKey::try_decode_protobuf(peer.as_ref().digest()).ok()?;
    Some(public.try_into_ed25519().ok()?.to_bytes())
}

fn derive(key: &NodeKey) -> Id {
    let digest = sha256(key);
    Id::derived(std::array::from_fn(|i| digest[i]))
}

pub fn sha256(bytes: &[u8]) -> [u8; 32] {
    let digest = digest::digest(&digest::SHA256, bytes);
    std::array::from_fn(|i| digest.as_ref()[i])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_derived_id_belongs_to_one_key() {
        let (owner, other) = (Identity::generate(), Identity::generate());
        assert!(may_claim(&owner.peer_id(), owner.derived_id()));
        assert!(!may_claim(&other.peer_id(), owner.derived_id()));
        assert!(may_claim(&other.peer_id(), Id::assigned(7)));
    }
}
