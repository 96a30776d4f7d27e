//! An invite, and its one line of text.

use std::fmt;
use std::str::FromStr;

use bytes::Bytes;
use data_encoding::BASE32_NOPAD;
use laslin_proto::api::INVITE_PREFIX;
use laslin_proto::wire as pb;
use prost::Message as _;

use super::codec::{Malformed, ensure};
use super::endpoint::Endpoint;
use super::network::{get_array, get_name};
use crate::identity::{Application, AuthorityKey, InviteSecret, Name, NodeKey, sha256};
use crate::limits;

const CHECKSUM: usize = 4;

/// The places in a text that are tried as the start of an invite.
const STARTS: usize = 8;

/// Lets one host enter a named network, once. It is parsed from any text that holds its
/// [token](Self::token), however a mail program has wrapped, quoted or padded that.
///
/// It is a secret, so it has no `Display`, and its `Debug` shows only the name.
#[derive(Clone, PartialEq, Eq)]
pub struct Invite {
    pub(crate) authority: AuthorityKey,
    pub(crate) secret: InviteSecret,
    pub(crate) name: Name,
    /// The assigned id of the member that made it.
    pub(crate) issuer: u64,
    pub(crate) addresses: Vec<Endpoint>,
}

/// Text that is not an [`Invite`]. No message quotes it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message describes its variant")]
pub enum ParseInviteError {
    #[error(
        "that is no invite; an invite starts with laslin1, and `laslinctl invite NAME` makes one"
    )]
    Missing,
    #[error("the invite is cut short; copy all of it, and put it in quotes if it spans lines")]
    CutShort,
    #[error("the invite is damaged or cut short; copy it again")]
    Damaged,
}

impl Invite {
    /// The name that its holder will have.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// The members that its holder will dial.
    pub fn addresses(&self) -> &[Endpoint] {
        &self.addresses
    }

    /// The line to give to the new host.
    pub fn token(&self) -> String {
        let address = |endpoint: &Endpoint| endpoint.to_multiaddr().to_vec().into();
        let content = pb::Invite {
            authority: Bytes::copy_from_slice(&self.authority.to_bytes()),
            secret: Bytes::copy_from_slice(&self.secret),
            name: self.name.to_string(),
            issuer: self.issuer,
            addresses: self.addresses.iter().map(address).collect(),
        };
        let mut bytes = (content.encoded_len() as u16).to_be_bytes().to_vec();
        bytes.extend(content.encode_to_vec());
        bytes.extend_from_slice(&sha256(&bytes)[..CHECKSUM]);
        INVITE_PREFIX.to_owned() + &BASE32_NOPAD.encode(&bytes).to_ascii_lowercase()
    }

    /// Asks for its name, for `key`.
    pub fn application(&self, key: NodeKey) -> Application {
        let name = self.name.clone();
        Application::new(&self.authority, &self.secret, self.issuer, name, key)
    }

    /// The invite whose content is `bytes`, which are what the checksum covers.
    #[doc(hidden)]
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let content = pb::Invite::decode(bytes)?;
        let few = content.addresses.len() <= limits::INVITE_ADDRESSES;
        ensure(few, "too many addresses")?;
        // A later release may name kinds of addresses that this one cannot dial.
        let addresses = (content.addresses.iter())
            .filter_map(|bytes| Endpoint::from_multiaddr(&bytes.to_vec().try_into().ok()?))
            .filter(Endpoint::is_dialable);
        let addresses = Vec::from_iter(addresses);
        ensure(!addresses.is_empty(), "no address")?;
        Ok(Self {
            authority: AuthorityKey::from_bytes(&content.authority)
                .ok_or(Malformed("invalid key"))?,
            secret: get_array(&content.secret)?,
            name: get_name(&content.name)?,
            issuer: content.issuer,
            addresses,
        })
    }

    /// Reads as many of `digits` as the length at their start calls for.
    fn from_digits(digits: &[u8]) -> Result<Self, ParseInviteError> {
        let decode = |count: usize| {
            let digits = digits.get(..count).ok_or(ParseInviteError::CutShort)?;
            let bytes = BASE32_NOPAD.decode(&digits.to_ascii_uppercase());
            bytes.map_err(|_| ParseInviteError::Damaged)
        };
        // Eight digits are five whole bytes.
        let head = decode(8)?;
        let end = 2 + usize::from(u16::from_be_bytes([head[0], head[1]]));
        let bytes = decode(BASE32_NOPAD.encode_len(end + CHECKSUM))?;
        let (body, checksum) = bytes.split_at(end);
        let intact = sha256(body).starts_with(checksum);
        let invite = intact.then(|| Self::decode(&body[2..]).ok()).flatten();
        invite.ok_or(ParseInviteError::Damaged)
    }
}

impl FromStr for Invite {
    type Err = ParseInviteError;

    fn from_str(text: &str) -> Result<Self, ParseInviteError> {
        // These are the two spaces that mail spells with letters and digits.
        let text = text.replace("=20", "").replace("&nbsp;", "");
        let mut plain = text.to_ascii_lowercase();
        plain.retain(|c| c.is_ascii_alphanumeric());
        let mut outcome = Err(ParseInviteError::Missing);
        for (start, _) in plain.match_indices(INVITE_PREFIX).take(STARTS) {
            let digits = &plain.as_bytes()[start + INVITE_PREFIX.len()..];
            outcome = outcome.or_else(|_| Self::from_digits(digits));
        }
        outcome
    }
}

impl fmt::Debug for Invite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Invite(for {})", self.name)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::identity::Authority;

    fn invites() -> impl Strategy<Value = Invite> {
        let address = "/(ip4/127\\.0\\.0\\.[1-9]|dns/[a-z]{1,30})/(tcp/[1-9]{1,4}|udp/7/quic-v1)";
        let addresses = prop::collection::vec(address, 1..=limits::INVITE_ADDRESSES);
        ("n[a-z0-9]{0,20}", any::<([u8; 16], u64)>(), addresses).prop_map(
            |(name, (secret, issuer), addresses)| Invite {
                authority: Authority::generate().public(),
                secret,
                name: name.parse().unwrap(),
                issuer,
                addresses: addresses.iter().map(|it| it.parse().unwrap()).collect(),
            },
        )
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(64))]

        #[test]
        fn an_invite_survives_a_mail_program(
            invite in invites(),
            width in 1..80_usize,
            gap in prop::sample::select(
                &["\n", "\r\n> > ", "=\r\n", "=20\n", " \\\n  ", "\u{200b}", "-\n", "&nbsp;"][..]
            ),
            shouted: bool,
        ) {
            let token = invite.token();
            let token = if shouted { token.to_uppercase() } else { token };
            let lines = token.as_bytes().chunks(width).map(|line| str::from_utf8(line).unwrap());
            let wrapped = Vec::from_iter(lines).join(gap);
            let mail = format!("\u{feff}On laslin1, run:\n\n  laslind --join “{wrapped}”.\n\nRegards");
            prop_assert_eq!(mail.parse(), Ok(invite));
        }

        #[test]
        fn a_cut_or_a_wrong_letter_is_noticed(invite in invites(), at: prop::sample::Index) {
            let mut token = invite.token();
            let at = INVITE_PREFIX.len() + at.index(token.len() - INVITE_PREFIX.len());
            prop_assert_eq!(token[..at].parse::<Invite>(), Err(ParseInviteError::CutShort));
            let other = if &token[at..=at] == "a" { "b" } else { "a" };
            token.replace_range(at..=at, other);
            prop_assert!(token.parse::<Invite>().is_err());
        }
    }
}
