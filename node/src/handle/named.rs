//! The calls of a [`Node`] that deal with names, invites and revocation.

use std::sync::Arc;
use std::time::Duration;

use laslin_overlay::{Id, State};
use laslin_proto::api::label;

use super::node::Node;
use crate::error::Error;
use crate::identity::Name;
use crate::limits;
use crate::network::{Entry, Issuer, Names, Revoked};
use crate::wire::{Endpoint, Invite};

/// The fewest leading digits that stand for a derived id.
const SHORTEST_PREFIX: usize = 6;

/// How long the overlay gets to show a member whose certificate has not come yet.
const LOOKUP: Duration = Duration::from_secs(2);

impl Node {
    /// Its name, in a named network.
    pub fn name(&self) -> Option<&Name> {
        self.0.network.as_deref().map(|network| network.name())
    }

    /// The names of its network.
    pub fn names(&self) -> Names {
        Names::of(self.0.network.as_ref())
    }

    /// The id that a person means by `text`: an id, the name of a member, or, outside a named
    /// network, six or more leading digits of a derived id.
    pub async fn resolve(&self, text: &str) -> Result<Id, Error> {
        let (text, names) = (label(text), self.names());
        if let Ok(id) = text.parse() {
            return Ok(id);
        }
        if self.name().is_none() {
            return self.complete(&text).await;
        }
        let id = names.id_of(&text)?;
        let name = text
            .parse()
            .map_err(|_| Error::NotANode { is_named: true })?;
        // A node that has not joined may not know the name yet, and the call will say so.
        if names.is_member(&name) || self.state() == State::Joining {
            return Ok(id);
        }
        if !names.was_certified(&name) && self.trace(id, LOOKUP).await.is_ok_and(|it| it.reached) {
            return Ok(id);
        }
        Err(names.no_such_member(&name))
    }

    /// Makes an invite that lets one host in as `name`, in place of any that is pending for it. Only
    /// the node that holds the authority can, and it must be running when the invite is used.
    pub async fn invite(&self, name: &Name, lifetime: Duration) -> Result<Invite, Error> {
        let issuer = self.issuer()?;
        if lifetime.is_zero() || lifetime > limits::INVITE_LIFETIME {
            return Err(Error::InviteLifetime);
        }
        let addresses = self.entry_points();
        if addresses.is_empty() {
            return Err(Error::NoAddress);
        }
        issuer.invite(name.clone(), lifetime, addresses).await
    }

    /// Shuts the member `name` out for good, or cancels its invite. The name can be given out again.
    pub async fn revoke(&self, name: &Name) -> Result<Revoked, Error> {
        // A member's id stands for its name.
        let named = name.number().and_then(|id| self.names().name_of(id));
        self.issuer()?.revoke(named.unwrap_or(name.clone())).await
    }

    /// Whether this node would have to start anew to take `entry`; false if it already has. It is an
    /// error if that would take it out of a network.
    pub fn needs_restart_for(&self, entry: &Entry) -> Result<bool, Error> {
        match &self.0.network {
            Some(network) if network.came_by(entry) => Ok(false),
            Some(network) if network.certificate().is_some() => {
                Err(Error::AlreadyMember(network.name().to_string()))
            }
            None if !self.0.router.links().is_empty() => Err(Error::NotAlone),
            _ => Ok(true),
        }
    }

    fn issuer(&self) -> Result<&Arc<Issuer>, Error> {
        self.0.network.as_ref().ok_or(Error::NotNamed)?;
        self.0.services.issuer.as_ref().ok_or(Error::NoAuthority)
    }

    /// This node's best addresses, and the first of a few other members, in case it cannot be dialed.
    fn entry_points(&self) -> Vec<Endpoint> {
        let now = self.0.snapshot.borrow();
        let own = now.me.addresses.iter().take(limits::INVITE_ADDRESSES / 2);
        let others = (now.neighbors.iter().map(|(_, peer)| peer)).chain(&now.contacts);
        let all = own.chain(others.filter_map(|peer| peer.addresses.first()));
        let mut chosen = Vec::new();
        for endpoint in all.filter_map(|address| address.as_str().parse::<Endpoint>().ok()) {
            // The certificate proves who answers, so the key would only make the line longer.
            let endpoint = endpoint.with_key(None);
            if chosen.len() < limits::INVITE_ADDRESSES && !chosen.contains(&endpoint) {
                chosen.push(endpoint);
            }
        }
        chosen
    }

    /// The one derived id in the overlay that starts with `prefix`.
    async fn complete(&self, prefix: &str) -> Result<Id, Error> {
        let is_prefix = (SHORTEST_PREFIX..32).contains(&prefix.len())
            && format!("{prefix:0<32}").parse::<Id>().is_ok();
        if !is_prefix {
            return Err(Error::NotANode { is_named: false });
        }
        let topology = self.topology(LOOKUP).await?;
        let leaves = topology.leaves.iter().map(|leaf| leaf.id);
        let ids = topology.nodes.iter().map(|node| node.id).chain(leaves);
        let mut found = ids.filter(|id| id.is_derived() && id.to_string().starts_with(prefix));
        match (found.next(), found.next()) {
            (Some(id), None) => Ok(id),
            (Some(one), Some(other)) => Err(Error::AmbiguousPrefix(one, other)),
            (None, _) => Err(Error::NoSuchMember {
                name: prefix.into(),
                hint: "no id in the overlay starts with those digits".into(),
            }),
        }
    }
}
