//! Where a prediction comes from, and one attempt to read it.

use std::fmt;
use std::fs::File;
use std::num::IntErrorKind;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use laslin_overlay::{Id, ParseIdError};
use ureq::http::Uri;

use super::deadline::Deadline;
use super::web;
use crate::identity::Name;
use crate::limits;
use crate::text::printable;
use crate::text::read_at_most;

/// Where a node's prediction comes from. It is parsed from an integer, a path, a URL, `node:ID`
/// or `node:auto`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Source {
    /// A number that never changes.
    Fixed(i64),
    /// A file with a number, a table or a plan.
    File(PathBuf),
    /// The same from a web server.
    Url(Uri),
    /// A node that plans.
    Node(Id),
    /// The same by its name, in a named network.
    Member(Name),
    /// The member with the lowest id among those that have this source or are planners.
    Auto,
}

/// Text that is not a [`Source`].
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ParseSourceError {
    /// What follows `node:` is no id.
    #[error(transparent)]
    Id(#[from] ParseIdError),
    /// It has none of the forms.
    #[error("expected an integer such as 3, a file, an http(s):// URL, node:ID or node:auto")]
    Form,
}

impl FromStr for Source {
    type Err = ParseSourceError;

    fn from_str(text: &str) -> Result<Self, ParseSourceError> {
        if text == "node:auto" {
            return Ok(Self::Auto);
        }
        if let Some(id) = text.strip_prefix("node:") {
            return match (id.parse(), id.parse()) {
                (Err(_), Ok(name)) => Ok(Self::Member(name)),
                (id, _) => Ok(Self::Node(id?)),
            };
        }
        if text.contains("://") {
            let web = |url: &Uri| {
                matches!(url.scheme_str(), Some("http" | "https")) && url.host().is_some()
            };
            return text
                .parse()
                .ok()
                .filter(web)
                .map(Self::Url)
                .ok_or(ParseSourceError::Form);
        }
        match text.trim().parse::<i64>().map_err(|error| *error.kind()) {
            Ok(prediction) => Ok(Self::Fixed(prediction)),
            Err(IntErrorKind::PosOverflow) => Ok(Self::Fixed(i64::MAX)),
            Err(IntErrorKind::NegOverflow) => Ok(Self::Fixed(i64::MIN)),
            Err(IntErrorKind::Empty) => Err(ParseSourceError::Form),
            Err(_) if text.parse::<f64>().is_ok() => Err(ParseSourceError::Form),
            Err(_) => Ok(Self::File(text.into())),
        }
    }
}

impl fmt::Display for Source {
    /// A URL is shown without its password and query, which may be secrets.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fixed(_) => f.write_str("flag"),
            Self::File(path) => f.write_str(&printable(&path.to_string_lossy())),
            Self::Url(url) => {
                let authority = url
                    .authority()
                    .and_then(|authority| authority.as_str().rsplit('@').next());
                write!(
                    f,
                    "{}://{}{}",
                    url.scheme_str().unwrap_or(""),
                    authority.unwrap_or(""),
                    url.path()
                )
            }
            Self::Member(name) => write!(f, "node:{name}"),
            Self::Node(id) => write!(f, "node:{id}"),
            Self::Auto => f.write_str("node:auto"),
        }
    }
}

/// The prediction for `id` in a file. It blocks.
pub fn read_file(path: &Path, id: Id, deadline: &Deadline) -> Result<i64, String> {
    let read = |file| read_at_most(deadline.watch(file), limits::PREDICTION_BYTES);
    let bytes = File::open(path).and_then(read);
    lookup(
        &bytes.map_err(|error| format!("cannot read it: {error}"))?,
        id,
    )
}

/// The prediction for `id` at a URL. It blocks.
pub fn fetch(url: &Uri, id: Id, deadline: &Deadline) -> Result<i64, String> {
    lookup(&web::get(url, deadline)?, id)
}

fn lookup(bytes: &[u8], id: Id) -> Result<i64, String> {
    laslin_planner::prediction::lookup(bytes, id).map_err(|error| error.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_shown_without_its_secrets() {
        let source: Source = "https://me:hush@host.example:8443/plan?token=hush"
            .parse()
            .unwrap();
        assert_eq!(source.to_string(), "https://host.example:8443/plan");
    }

    #[test]
    fn what_is_almost_a_number_or_a_url_is_not_taken_for_a_file() {
        for text in ["", "2.5", "ftp://host/plan", "node:x!"] {
            assert!(text.parse::<Source>().is_err(), "{text}");
        }
        assert_eq!(
            "99999999999999999999".parse().ok(),
            Some(Source::Fixed(i64::MAX))
        );
    }
}
