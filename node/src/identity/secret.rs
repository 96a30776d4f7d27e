//! The network key and the API token.

use std::fmt;

use aws_lc_rs::hmac;
use subtle::ConstantTimeEq;

/// A shared secret. It never shows in `Debug` output.
#[derive(Clone)]
pub struct Secret(Vec<u8>);

impl Secret {
    /// The fewest characters: short enough to type, and too long to guess unless it is a word.
    pub const MIN_LENGTH: usize = 16;

    /// The secret in `text`, without the white space around it. `None` unless that is one line of at
    /// least [`Self::MIN_LENGTH`] printable ASCII characters.
    pub fn parse(text: &str) -> Option<Self> {
        let line = text.trim().as_bytes();
        let printable = line.iter().all(|byte| (b' '..=b'~').contains(byte));
        (printable && line.len() >= Self::MIN_LENGTH).then(|| Self(line.to_vec()))
    }

    /// A secret that was drawn or derived, not typed.
    pub(crate) fn from_bytes(bytes: &[u8]) -> Self {
        Self(bytes.to_vec())
    }

    /// Compares in constant time.
    pub fn matches(&self, candidate: &[u8]) -> bool {
        self.0.ct_eq(candidate).into()
    }

    /// HMAC-SHA256 of `message`.
    pub(crate) fn sign(&self, message: &[u8]) -> Vec<u8> {
        hmac::sign(&self.key(), message).as_ref().to_vec()
    }

    /// Checks a signature in constant time.
    pub(crate) fn verifies(&self, message: &[u8], mac: &[u8]) -> bool {
        hmac::verify(&self.key(), message, mac).is_ok()
    }

    fn key(&self) -> hmac::Key {
        hmac::Key::new(hmac::HMAC_SHA256, &self.0)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}
