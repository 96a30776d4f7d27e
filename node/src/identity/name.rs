//! The names of members.

use std::fmt;
use std::str::FromStr;

use laslin_overlay::Id;
use laslin_proto::api::label;

/// The longest DNS label.
const MAX_LENGTH: usize = 63;

/// A member's name in a named network: a DNS label in lower case. It is parsed from either case, with
/// or without `.laslin.internal`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(String);

/// Text that is not a [`Name`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error(
    "a name has up to 63 letters, digits and inner hyphens, such as laptop or db-2, and is neither \
     `auto` nor 32 hex digits"
)]
#[non_exhaustive]
pub struct ParseNameError;

impl Name {
    /// The name as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The id that a name which is a number stands for, in any network.
    pub fn number(&self) -> Option<Id> {
        self.0.parse().ok()
    }
}

impl FromStr for Name {
    type Err = ParseNameError;

    fn from_str(text: &str) -> Result<Self, ParseNameError> {
        let label = label(text);
        let plain = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-';
        let valid = (1..=MAX_LENGTH).contains(&label.len())
            && label.bytes().all(plain)
            && label.trim_matches('-') == label
            && label != "auto";
        match label.parse::<Id>() {
            Ok(id) if id.is_derived() => Err(ParseNameError),
            // One id has one name, so 007 is 7.
            Ok(id) => Ok(Self(id.to_string())),
            Err(_) => valid.then_some(Self(label)).ok_or(ParseNameError),
        }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_name_has_one_spelling() {
        for (text, name) in [
            ("Hub", "hub"),
            (" db-2.LASLIN.internal. ", "db-2"),
            ("007", "7"),
        ] {
            assert_eq!(text.parse::<Name>().unwrap().as_str(), name);
        }
    }

    #[test]
    fn what_is_no_label_or_means_something_else_is_refused() {
        let (long, derived) = ("a".repeat(64), "f".repeat(32));
        for text in [
            "", "AUTO", "-a", "a-", "a.b", "a b", "a_b", "é", "a\x1b", &long, &derived,
        ] {
            assert!(text.parse::<Name>().is_err(), "{text}");
        }
    }
}
