//! The `--columns` option: how it is read, and how a message suggests it.

use std::str::FromStr;

pub(super) const SOURCES: [&str; 5] = ["src", "source", "from", "sender", "origin"];
pub(super) const DESTINATIONS: [&str; 7] = [
    "dst",
    "target",
    "to",
    "destination",
    "dest",
    "receiver",
    "recipient",
];
/// In order of preference.
pub(super) const WEIGHTS: [&str; 12] = [
    "weight", "bytes", "octets", "count", "demand", "traffic", "volume", "size", "packets",
    "messages", "requests", "value",
];

/// What the columns of a demand file are, in the words of `--columns`:
///
/// - `src,dst,time` lists them in order; names other than `src`, `dst` and `weight` are ignored;
/// - `src=client,dst=server,weight=mb` picks them by the names in the header;
/// - `matrix` says that the file is one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Columns(pub(super) Choice);

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Choice {
    InOrder(Roles<usize>),
    Named(Roles<String>),
    Matrix,
}

/// The columns that matter. Without a weight, each row counts 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Roles<T> {
    pub src: T,
    pub dst: T,
    pub weight: Option<T>,
}

/// Text that is not a choice of columns.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error(
    "name src and dst once each, and weight at most once: in order, as in `src,dst,time` or \
     `-,src,dst,weight`, or by header, as in `src=client,dst=server,weight=mb`; or say `matrix`"
)]
pub struct ParseColumnsError;

impl FromStr for Columns {
    type Err = ParseColumnsError;

    fn from_str(text: &str) -> Result<Self, ParseColumnsError> {
        let text = text.to_lowercase();
        if text.trim() == "matrix" {
            return Ok(Self(Choice::Matrix));
        }
        let items = text
            .split(',')
            .map(|item| item.split_once('=').unwrap_or((item, "")));
        let items: Vec<(&str, &str)> = items.map(|(a, b)| (a.trim(), b.trim())).collect();
        let only = |words: &[&str]| {
            let mut found = (0..items.len()).filter(|&i| words.contains(&items[i].0));
            match (found.next(), found.next()) {
                (first, None) => Ok(first),
                _ => Err(ParseColumnsError),
            }
        };
        let roles = Roles {
            src: only(&SOURCES)?.ok_or(ParseColumnsError)?,
            dst: only(&DESTINATIONS)?.ok_or(ParseColumnsError)?,
            weight: only(&WEIGHTS[..1])?.map_or_else(|| only(&WEIGHTS), |i| Ok(Some(i)))?,
        };
        if !text.contains('=') {
            return Ok(Self(Choice::InOrder(roles)));
        }
        let used = 2 + usize::from(roles.weight.is_some());
        if items.len() > used || items.iter().any(|item| item.1.is_empty()) {
            return Err(ParseColumnsError);
        }
        let name = |index: usize| items[index].1.to_owned();
        Ok(Self(Choice::Named(Roles {
            src: name(roles.src),
            dst: name(roles.dst),
            weight: roles.weight.map(name),
        })))
    }
}

impl Roles<String> {
    /// Where these names stand among `names`, if they all do. A nested field may be named by the
    /// end of its path.
    pub fn find(&self, names: &[String]) -> Option<Roles<usize>> {
        let names: Vec<String> = names.iter().map(|name| name.to_lowercase()).collect();
        let find = |wanted: &String| {
            let nested = format!(".{wanted}");
            let exact = names.iter().position(|name| name == wanted);
            exact.or_else(|| names.iter().position(|name| name.ends_with(&nested)))
        };
        Some(Roles {
            src: find(&self.src)?,
            dst: find(&self.dst)?,
            weight: match &self.weight {
                Some(name) => Some(find(name)?),
                None => None,
            },
        })
    }
}

impl Roles<usize> {
    /// The rightmost of the columns.
    pub fn last(self) -> usize {
        self.src.max(self.dst).max(self.weight.unwrap_or(0))
    }

    /// The `--columns` option that chooses these columns, ready to paste into a shell. It uses
    /// `names` where they are distinct and harmless, and else positions.
    pub fn option(self, names: &[String]) -> String {
        let mut roles = vec![("src", self.src), ("dst", self.dst)];
        roles.extend(self.weight.map(|weight| ("weight", weight)));
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "_.-:/@".contains(c);
        let named = |&(role, column): &(&str, usize)| {
            let name = names
                .get(column)
                .filter(|name| (1..=100).contains(&name.len()))?;
            let is_unique = names
                .iter()
                .filter(|n| n.eq_ignore_ascii_case(name))
                .count()
                == 1;
            let is_harmless = name.chars().all(|c| is_plain(c) || " ()".contains(c));
            (is_unique && is_harmless).then(|| format!("{role}={name}"))
        };
        let items = roles.iter().map(named).collect::<Option<Vec<String>>>();
        let items = items.unwrap_or_else(|| {
            let role = |column| {
                roles
                    .iter()
                    .find(|role| role.1 == column)
                    .map_or("-", |r| r.0)
            };
            (0..=self.last())
                .map(|column| role(column).to_owned())
                .collect()
        });
        match items.join(",") {
            spec if spec.contains([' ', '(', ')']) => format!("--columns '{spec}'"),
            spec => format!("--columns {spec}"),
        }
    }
}
