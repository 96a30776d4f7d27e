//! The calls of a named network: entering one, inviting, revoking, and who is in it.

use std::collections::BTreeMap;
use std::time::Duration;

use laslin_node::{Entry, Error, Id, Name, Node, Revoked, StopError};
use laslin_proto::api::{self as pb, members_reply, node_status::Role, revoke_reply::Found};
use tokio::sync::mpsc;
use tonic::Status;

use super::arguments;
use super::call::{failed, order};
use crate::limits;
use crate::orders::Order;

pub fn name(text: &str) -> Result<Name, Status> {
    let name = text.parse::<Name>();
    name.map_err(|error| Status::invalid_argument(error.to_string()))
}

/// Takes `entry`, and returns the node once that has joined.
pub async fn enter(
    node: &Node,
    orders: &mpsc::Sender<Order>,
    entry: Entry,
    timeout: Duration,
) -> Result<Node, Status> {
    let node = match node.needs_restart_for(&entry).map_err(failed)? {
        true => order(orders, |reply| Order::Enter(entry, reply)).await?,
        false => node.clone(),
    };
    match tokio::time::timeout(timeout, node.joined()).await {
        Ok(Ok(())) => Ok(node),
        Ok(Err(_)) => Err(match node.stopped().await {
            Err(error @ (StopError::Denied(_) | StopError::Revoked(_))) => {
                Status::permission_denied(error.to_string())
            }
            Err(error) => Status::aborted(error.to_string()),
            Ok(()) => failed(Error::ShuttingDown),
        }),
        Err(_) => Err(Status::deadline_exceeded(format!(
            "the node has not joined yet, and keeps trying: {}",
            node.status().problem.unwrap_or_default()
        ))),
    }
}

pub async fn invite(node: &Node, request: pb::InviteRequest) -> Result<pb::InviteReply, Status> {
    let lifetime = match request.lifetime_millis {
        0 => limits::INVITE_LIFETIME,
        millis => Duration::from_millis(millis),
    };
    let invite = node.invite(&name(&request.name)?, lifetime).await;
    let invite = invite.map_err(failed)?;
    Ok(pb::InviteReply {
        name: invite.name().to_string(),
        invite: invite.token(),
        addresses: invite.addresses().iter().map(ToString::to_string).collect(),
    })
}

pub async fn revoke(node: &Node, request: pb::RevokeRequest) -> Result<pb::RevokeReply, Status> {
    let found = match node.revoke(&name(&request.name)?).await.map_err(failed)? {
        Revoked::Member => Found::Member,
        Revoked::Invite => Found::Invite,
        _ => Found::Nothing,
    };
    Ok(pb::RevokeReply {
        found: found.into(),
    })
}

pub fn names(node: &Node) -> pb::NamesReply {
    let names = node.names().all().into_iter();
    let names = names.map(|(id, name)| (id.to_string(), name.to_string()));
    pb::NamesReply {
        names: names.collect(),
    }
}

pub async fn members(node: &Node, request: pb::MembersRequest) -> Result<pb::MembersReply, Status> {
    let topology = node.topology(arguments::timeout(request.timeout_millis));
    let topology = topology.await.map_err(failed)?;
    let members = topology.nodes.iter().filter(|it| it.answered);
    let leaves = topology.leaves.iter().filter(|it| it.answered);
    let mut roles = BTreeMap::from_iter(members.map(|it| (it.id, Role::Member)));
    roles.extend(leaves.map(|it| (it.id, Role::Leaf)));

    let status = node.status();
    let links = [status.neighbors, status.shortcuts, status.leaves].into_iter();
    let mut addresses = BTreeMap::from_iter(links.flatten().map(|it| (it.id, it.address)));
    addresses.extend(
        status
            .addresses
            .first()
            .map(|own| (status.id, own.to_string())),
    );
    let describe = |name: String, id: Id| {
        let address = addresses.get(&id).and_then(|it| it.split("/p2p/").next());
        members_reply::Member {
            name,
            id: id.to_string(),
            role: roles.get(&id).copied().unwrap_or_default().into(),
            address: address.unwrap_or_default().into(),
            ip: node.ip_prefix().address_of(id).to_string(),
        }
    };
    let listed = match status.name {
        Some(_) => Vec::from_iter(
            (node.names().members().into_iter()).map(|(name, id)| (name.to_string(), id)),
        ),
        None => roles.keys().map(|id| (String::new(), *id)).collect(),
    };
    let (members, absent) = (listed.into_iter())
        .map(|(name, id)| describe(name, id))
        .partition(|member| member.role() != Role::Unspecified);
    Ok(pb::MembersReply { members, absent })
}
