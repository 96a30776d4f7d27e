//! From names to ids, and back.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use laslin_overlay::Id;
use laslin_proto::api::label;

use super::state::Network;
use crate::error::Error;
use crate::identity::Name;

/// The names of a node's network, always up to date. Made by [`Node::names`](crate::Node::names).
/// Outside a named network there are none.
#[derive(Debug, Clone, Default)]
pub struct Names(Option<Arc<Network>>);

impl Names {
    pub(crate) fn of(network: Option<&Arc<Network>>) -> Self {
        Self(network.cloned())
    }

    /// The id that `text` stands for: an id, or any name, even one that is not invited yet.
    pub fn id_of(&self, text: &str) -> Result<Id, Error> {
        let label = label(text);
        match (label.parse(), &self.0, label.parse()) {
            (Ok(id), ..) => Ok(id),
            (_, Some(network), Ok(name)) => Ok(network.authority().id_of(&name)),
            (_, network, _) => Err(Error::NotANode {
                is_named: network.is_some(),
            }),
        }
    }

    /// The name of `id`, if that was ever a member.
    pub fn name_of(&self, id: Id) -> Option<Name> {
        let network = self.0.as_ref()?;
        let name = network.roster().borrow().names().get(&id).cloned();
        name.or_else(|| (id == network.id()).then(|| network.name().clone()))
    }

    /// The name of every id that is or was a member.
    pub fn all(&self) -> BTreeMap<Id, Name> {
        let Some(network) = &self.0 else {
            return BTreeMap::new();
        };
        let names = network.roster().borrow().names().clone();
        let own = (network.id(), network.name().clone());
        names.into_iter().chain([own]).collect()
    }

    /// The members whose certificates are in force, whether they are running or not.
    pub fn members(&self) -> BTreeMap<Name, Id> {
        let Some(network) = &self.0 else {
            return BTreeMap::new();
        };
        let roster = network.roster();
        let roster = roster.borrow();
        let names = roster.members().map(|member| &member.name);
        names
            .map(|name| (name.clone(), network.authority().id_of(name)))
            .collect()
    }

    /// Each id in `text` that has a name other than its number, and where it starts.
    pub fn find(&self, text: &str) -> Vec<(usize, Id, Name)> {
        let mut found = Vec::new();
        let mut start = 0;
        for word in text.split(|c: char| !c.is_ascii_digit() && c.is_ascii()) {
            if let Ok(id) = word.parse::<Id>()
                && !word.starts_with('0')
                && let Some(name) = self.name_of(id).filter(|name| name.number().is_none())
            {
                found.push((start, id, name));
            }
            start += word.len() + 1;
        }
        found
    }

    /// `text` for people, with names in place of ids. The id of a name is a hash of 64 bits, so no
    /// other number in a message is mistaken for one.
    pub fn substitute<'a>(&self, text: &'a str) -> Cow<'a, str> {
        let mut named = Cow::from(text);
        for (start, id, name) in self.find(text).into_iter().rev() {
            let end = start + id.to_string().len();
            named.to_mut().replace_range(start..end, name.as_str());
        }
        named
    }

    pub(crate) fn is_member(&self, name: &Name) -> bool {
        let holds = |network: &Arc<Network>| {
            let roster = network.roster();
            roster.borrow().members().any(|it| it.name == *name)
        };
        self.0.as_ref().is_some_and(holds)
    }

    pub(crate) fn was_certified(&self, name: &Name) -> bool {
        let id = self.id_of(name.as_str());
        id.is_ok_and(|id| self.name_of(id).is_some())
    }

    pub(crate) fn no_such_member(&self, name: &Name) -> Error {
        let distance = |other: &Name| strsim::damerau_levenshtein(name.as_str(), other.as_str());
        let nearest = self.members().into_keys().min_by_key(distance);
        Error::NoSuchMember {
            name: name.to_string(),
            hint: match nearest {
                _ if self.was_certified(name) => "it was revoked".into(),
                Some(nearest) => format!("the nearest name is {nearest}"),
                None => "this node has not met any yet".into(),
            },
        }
    }
}
