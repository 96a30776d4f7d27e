//! A node as the user gives it.

use std::fmt;
use std::str::FromStr;

use laslin_client::{Id, ParseIdError};
use laslin_proto::api::label;

/// An id, or what only the daemon can turn into one: a name, or the first digits of an id. It holds
/// only letters, digits and hyphens.
#[derive(Clone)]
pub struct Node(String);

impl Node {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn is_id(&self) -> bool {
        self.0.parse::<Id>().is_ok()
    }
}

impl FromStr for Node {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let label = label(text);
        let plain = label.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
        match label.parse::<Id>() {
            Ok(id) => Ok(Self(id.to_string())),
            Err(_) if plain && label.starts_with(char::is_alphanumeric) => Ok(Self(label)),
            Err(_) => Err(format!(
                "a node is a name, such as hub, or an id; {ParseIdError}"
            )),
        }
    }
}

impl fmt::Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}
