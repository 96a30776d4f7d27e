//! A newcomer's request for a certificate, and the authority's answer.

use laslin_overlay::Id;

use super::authority::{Authority, AuthorityKey, Context, Record, Signature};
use super::key::NodeKey;
use super::name::Name;
use super::secret::Secret;
use crate::error::Denial;

/// What makes an invite worth having. It never leaves the newcomer or the issuer.
pub type InviteSecret = [u8; 16];

/// Asks for a certificate. Whoever relays it can change nothing without breaking the MAC.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Application {
    /// The assigned id of the member that made the invite.
    pub issuer: u64,
    pub name: Name,
    pub key: NodeKey,
    pub mac: [u8; 32],
}

/// The answer to an [`Application`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Verdict {
    Certificate(Record),
    Denial(Denial, Signature),
    /// Nobody signs this, so it only makes the newcomer try again.
    Delay(Delay),
}

/// Why an application has no answer yet. Each reads as the end of "waiting for ".
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Delay {
    #[error("the authority's host, which made the invite and does not answer; start laslind there")]
    Unreachable,
    #[error("its turn among many newcomers")]
    Busy,
    #[error(
        "the authority's key, which the host that made the invite no longer has; ask for a new invite"
    )]
    NoAuthority,
    #[error("the authority's host, which cannot write to its data directory; see its log")]
    Storage,
}

impl Application {
    pub fn new(
        authority: &AuthorityKey,
        secret: &InviteSecret,
        issuer: u64,
        name: Name,
        key: NodeKey,
    ) -> Self {
        let mut application = Self {
            issuer,
            name,
            key,
            mac: [0; 32],
        };
        let mac = Secret::from_bytes(secret).sign(&application.statement(authority));
        application.mac.copy_from_slice(&mac);
        application
    }

    /// The member that must answer it.
    pub fn issuer(&self) -> Id {
        Id::assigned(self.issuer)
    }

    /// Whether a holder of `secret` made it.
    pub fn is_made_with(&self, authority: &AuthorityKey, secret: &InviteSecret) -> bool {
        Secret::from_bytes(secret).verifies(&self.statement(authority), &self.mac)
    }

    /// A denial that holds for this application alone.
    pub fn deny(&self, authority: &Authority, denial: Denial) -> Verdict {
        let signature = authority.sign(Context::Denial, &[&self.denied(denial)]);
        Verdict::Denial(denial, signature)
    }

    /// Whether the authority gave this denial to this very application.
    pub fn is_denied(
        &self,
        authority: &AuthorityKey,
        denial: Denial,
        signature: &Signature,
    ) -> bool {
        authority.verifies(Context::Denial, &[&self.denied(denial)], signature)
    }

    fn statement(&self, authority: &AuthorityKey) -> Vec<u8> {
        let (issuer, name) = (self.issuer.to_be_bytes(), self.name.as_str().as_bytes());
        authority.statement(Context::Application, &[&issuer, &self.key, name])
    }

    fn denied(&self, denial: Denial) -> Vec<u8> {
        let (issuer, name) = (self.issuer.to_be_bytes(), self.name.as_str().as_bytes());
        [&[denial as u8][..], &issuer, &self.key, &self.mac, name].concat()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_relay_can_neither_alter_an_application_nor_reuse_the_denial_of_an_altered_one() {
        let (authority, secret) = (Authority::generate(), [7; 16]);
        let public = authority.public();
        let honest = Application::new(&public, &secret, 1, "laptop".parse().unwrap(), [2; 32]);
        assert!(honest.is_made_with(&public, &secret));
        assert!(!honest.is_made_with(&Authority::generate().public(), &secret));
        let changes: [fn(&mut Application); 4] = [
            |it| it.issuer += 1,
            |it| it.name = "hub".parse().unwrap(),
            |it| it.key[0] ^= 1,
            |it| it.mac[0] ^= 1,
        ];
        for change in changes {
            let mut altered = honest.clone();
            change(&mut altered);
            assert!(!altered.is_made_with(&public, &secret));
            let Verdict::Denial(denial, signature) = altered.deny(&authority, Denial::Unknown)
            else {
                panic!("not a denial");
            };
            assert!(altered.is_denied(&public, denial, &signature));
            assert!(!altered.is_denied(&public, Denial::Spent, &signature));
            assert!(!honest.is_denied(&public, denial, &signature));
        }
    }
}
