//! Named networks: entering one, inviting, revoking, and from names to ids and back.

use std::collections::HashMap;
use std::fmt;
use std::net::Ipv6Addr;
use std::time::Duration;

use laslin_proto::api::{self, revoke_reply::Found};
use tonic::Code;

use crate::client::{parse_id, parse_name, response};
use crate::limits::timeout_millis;
use crate::{Client, DEFAULT_TIMEOUT, Error, Id, MAX_TIMEOUT, Role, Status};

/// A daemon that starts its node anew first writes its whole inbox to disk.
const RESTART: Duration = Duration::from_secs(60);

/// Lets one host enter a named network, once. Its `Debug` leaves out the token.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Invite {
    /// The name that the host will have.
    pub name: String,
    /// The secret to give to [`Client::join`] or to `laslind --join`.
    pub token: String,
    /// What the host will dial.
    pub addresses: Vec<String>,
}

/// What [`Client::revoke`] found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Revoked {
    /// A member, which is now shut out.
    Member,
    /// A pending invite, which no longer works.
    Invite,
    /// Neither, since that was done before.
    Already,
}

/// One node of [`Client::members`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Host {
    /// Its name, in a named network.
    pub name: Option<String>,
    /// Its id.
    pub id: Id,
    /// `None` for a member of a named network that is not in the overlay now.
    pub role: Option<Role>,
    /// The other end of the local node's link to it, if there is one.
    pub address: Option<String>,
    /// Its IPv6 address in the overlay.
    pub ip: Option<Ipv6Addr>,
}

/// The names of the nodes that are or were members. Made by [`Client::names`].
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Names(HashMap<Id, String>);

impl Names {
    /// The name of `id`. It holds only lower-case letters, digits and hyphens.
    pub fn get(&self, id: Id) -> Option<&str> {
        self.0.get(&id).map(String::as_str)
    }

    /// Its name, or else the id.
    pub fn show(&self, id: Id) -> String {
        self.get(id).map_or_else(|| id.to_string(), str::to_owned)
    }
}

impl Client {
    /// The id that `node` is, names or abbreviates. A name that no member has is
    /// [`NoSuchNode`](crate::ErrorKind::NoSuchNode).
    pub async fn resolve(&self, node: &str) -> Result<Id, Error> {
        self.look_up(node, false).await
    }

    /// The same for an allow list, which takes names that are not invited yet, and no prefixes.
    pub async fn id_of(&self, node: &str) -> Result<Id, Error> {
        self.look_up(node, true).await
    }

    /// The names that the daemon knows: none outside a named network.
    pub async fn names(&self) -> Result<Names, Error> {
        let call = async {
            match self.api().names(api::NamesRequest {}).await {
                // The daemon is from before named networks.
                Err(status) if status.code() == Code::Unimplemented => {
                    Ok(api::NamesReply::default().into())
                }
                outcome => outcome,
            }
        };
        let reply = response(DEFAULT_TIMEOUT, call).await?;
        let names = reply.names.into_iter();
        let names = names.filter_map(|(id, name)| Some((id.parse().ok()?, parse_name(name)?)));
        Ok(Names(names.collect()))
    }

    /// Founds a named network, as the member `name`. The node must be alone. It gets another id, and
    /// other calls in progress fail.
    pub async fn init(&self, name: &str) -> Result<Status, Error> {
        let request = api::InitRequest { name: name.into() };
        Status::parse(response(RESTART, self.api().init(request)).await?)
    }

    /// Enters a named network in the same way, by the invite in `text`, and returns once the node has
    /// joined. After a timeout it keeps trying.
    pub async fn join(&self, text: &str, timeout: Duration) -> Result<Status, Error> {
        let request = api::JoinRequest {
            invite: text.into(),
            timeout_millis: timeout_millis(timeout)?,
        };
        Status::parse(response(RESTART + timeout, self.api().join(request)).await?)
    }

    /// Makes an invite for `name` that lasts up to 366 days, in place of any that is pending. Only the
    /// node that holds the authority can.
    pub async fn invite(&self, name: &str, lifetime: Duration) -> Result<Invite, Error> {
        let request = api::InviteRequest {
            name: name.into(),
            // On the wire, 0 means the default.
            lifetime_millis: lifetime.as_millis().clamp(1, u64::MAX.into()) as u64,
        };
        let reply = response(DEFAULT_TIMEOUT, self.api().invite(request)).await?;
        Ok(Invite {
            name: reply.name,
            token: reply.invite,
            addresses: reply.addresses,
        })
    }

    /// Shuts the member `name` out, or cancels its invite. Only the node that holds the authority can.
    pub async fn revoke(&self, name: &str) -> Result<Revoked, Error> {
        let request = api::RevokeRequest { name: name.into() };
        let reply = response(DEFAULT_TIMEOUT, self.api().revoke(request)).await?;
        Ok(match reply.found() {
            Found::Member => Revoked::Member,
            Found::Invite => Revoked::Invite,
            Found::Nothing => Revoked::Already,
        })
    }

    /// Every node that answers within `timeout`, and then the members of a named network that do not.
    pub async fn members(&self, timeout: Duration) -> Result<Vec<Host>, Error> {
        let request = api::MembersRequest {
            timeout_millis: timeout_millis(timeout)?,
        };
        let reply = response(MAX_TIMEOUT, self.api().members(request)).await?;
        let hosts = reply.members.into_iter().chain(reply.absent).map(|host| {
            Ok(Host {
                id: parse_id(&host.id)?,
                role: match host.role.try_into() {
                    Ok(api::node_status::Role::Unspecified) => None,
                    Ok(api::node_status::Role::Member) => Some(Role::Member),
                    Ok(api::node_status::Role::Leaf) => Some(Role::Leaf),
                    Err(_) => Some(Role::Unknown),
                },
                name: parse_name(host.name),
                ip: host.ip.parse().ok(),
                address: Some(host.address).filter(|address| !address.is_empty()),
            })
        });
        hosts.collect()
    }

    async fn look_up(&self, node: &str, unchecked: bool) -> Result<Id, Error> {
        if let Ok(id) = node.parse() {
            return Ok(id);
        }
        let node = node.into();
        let request = api::ResolveRequest { node, unchecked };
        parse_id(&response(MAX_TIMEOUT, self.api().resolve(request)).await?.id)
    }
}

impl fmt::Debug for Invite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Invite(for {})", self.name)
    }
}
