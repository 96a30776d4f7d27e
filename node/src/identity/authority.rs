//! The key that a named network is, and the certificates and revocations that it signs.

use std::fmt;

use laslin_overlay::Id;
use libp2p::identity::ed25519;

use super::key::{NodeKey, sha256};
use super::name::Name;
use super::secret::Secret;

/// An ed25519 signature.
pub type Signature = [u8; 64];

/// The uses of the authority's key. Each has a context string, so that no bytes serve two.
#[derive(Clone, Copy)]
pub(super) enum Context {
    Certificate,
    Revocation,
    Denial,
    Application,
    Name,
    NetworkKey,
}

impl Context {
    fn as_str(self) -> &'static str {
        match self {
            Self::Certificate => "laslin certificate 1",
            Self::Revocation => "laslin revocation 1",
            Self::Denial => "laslin denial 1",
            Self::Application => "laslin application 1",
            Self::Name => "laslin name 1",
            Self::NetworkKey => "laslin network key 1",
        }
    }
}

/// What a [`Record`] says of its key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Kind {
    /// It holds the name.
    Certificate = 0,
    /// It is shut out for good.
    Revocation = 1,
}

impl Kind {
    fn context(self) -> Context {
        match self {
            Self::Certificate => Context::Certificate,
            Self::Revocation => Context::Revocation,
        }
    }
}

/// A certificate or a revocation. It means nothing until the authority's signature is checked.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Record {
    pub kind: Kind,
    pub name: Name,
    pub key: NodeKey,
    pub signature: Signature,
}

/// The public half of an authority. Only members and invites have it, and a link starts with a proof of
/// that, so it is kept out of logs and of the status.
#[derive(Clone, PartialEq, Eq)]
pub struct AuthorityKey(ed25519::PublicKey);

impl AuthorityKey {
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        ed25519::PublicKey::try_from_bytes(bytes).ok().map(Self)
    }

    pub fn to_bytes(&self) -> [u8; 32] {
        self.0.to_bytes()
    }

    /// The id that `name` has in this network.
    pub fn id_of(&self, name: &Name) -> Id {
        name.number().unwrap_or_else(|| {
            let digest = sha256(&self.statement(Context::Name, &[name.as_str().as_bytes()]));
            Id::assigned(u64::from_be_bytes(std::array::from_fn(|i| digest[i])))
        })
    }

    /// The key of the proofs that start a link, before either end shows its certificate.
    pub fn network_key(&self) -> Secret {
        Secret::from_bytes(&sha256(&self.statement(Context::NetworkKey, &[])))
    }

    /// Whether this authority signed `record`.
    pub fn signed(&self, record: &Record) -> bool {
        let parts = [&record.key, record.name.as_str().as_bytes()];
        self.verifies(record.kind.context(), &parts, &record.signature)
    }

    pub(super) fn verifies(
        &self,
        context: Context,
        parts: &[&[u8]],
        signature: &Signature,
    ) -> bool {
        self.0.verify(&self.statement(context, parts), signature)
    }

    /// The bytes that are signed or hashed. Only the last of `parts` may vary in length.
    pub(super) fn statement(&self, context: Context, parts: &[&[u8]]) -> Vec<u8> {
        let key = self.to_bytes();
        [context.as_str().as_bytes(), &[0], &key, &parts.concat()].concat()
    }
}

impl fmt::Debug for AuthorityKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("AuthorityKey(..)")
    }
}

/// The secret half, which is needed only to invite and to revoke.
pub struct Authority(pub(crate) ed25519::Keypair);

impl Authority {
    /// Founds a network.
    pub fn generate() -> Self {
        Self(ed25519::Keypair::generate())
    }

    pub fn public(&self) -> AuthorityKey {
        AuthorityKey(self.0.public())
    }

    /// Certifies or revokes `key`. The same arguments always give the same record.
    pub fn record(&self, kind: Kind, name: &Name, key: NodeKey) -> Record {
        Record {
            kind,
            name: name.clone(),
            key,
            signature: self.sign(kind.context(), &[&key, name.as_str().as_bytes()]),
        }
    }

    pub(super) fn sign(&self, context: Context, parts: &[&[u8]]) -> Signature {
        let signature = self.0.sign(&self.public().statement(context, parts));
        std::array::from_fn(|i| signature[i])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_signature_holds_for_one_authority_kind_name_and_key() {
        let (authority, name) = (Authority::generate(), "hub".parse().unwrap());
        let record = authority.record(Kind::Certificate, &name, [1; 32]);
        assert!(authority.public().signed(&record));
        assert!(!Authority::generate().public().signed(&record));
        let changes: [fn(&mut Record); 3] = [
            |record| record.kind = Kind::Revocation,
            |record| record.name = "hub2".parse().unwrap(),
            |record| record.key[31] ^= 1,
        ];
        for change in changes {
            let mut changed = record.clone();
            change(&mut changed);
            assert!(!authority.public().signed(&changed));
        }
    }

    #[test]
    fn a_name_has_another_id_in_each_network_unless_it_is_a_number() {
        let [one, other] = [(); 2].map(|()| Authority::generate().public());
        let (hub, seven) = ("hub".parse().unwrap(), "7".parse().unwrap());
        assert_ne!(one.id_of(&hub), other.id_of(&hub));
        assert_eq!(one.id_of(&seven), Id::assigned(7));
    }
}
