//! The node's status in protobuf.

use laslin_node::{Finding, LinkStatus, Names, Severity, State, Status};
use laslin_proto::api::{self as pb, doctor_reply, node_status};

pub fn finding(finding: Finding, names: &Names) -> doctor_reply::Finding {
    doctor_reply::Finding {
        check: finding.check.into(),
        severity: match finding.severity {
            Severity::Ok => doctor_reply::Severity::Ok,
            Severity::Warning => doctor_reply::Severity::Warning,
            _ => doctor_reply::Severity::Problem,
        } as i32,
        detail: names.substitute(&finding.detail).into(),
        cure: finding.cure.unwrap_or_default(),
    }
}

pub fn encode(status: Status) -> pb::NodeStatus {
    pb::NodeStatus {
        id: status.id.to_string(),
        name: status.name.map_or(String::new(), |name| name.to_string()),
        ip: status.ip.to_string(),
        has_authority: status.has_authority,
        peer_id: status.peer_id,
        state: match status.state {
            State::Joining => node_status::State::Joining,
            State::Joined => node_status::State::Joined,
            State::Leaving => node_status::State::Leaving,
        } as i32,
        height: status.height.as_f64(),
        prediction: status.prediction,
        addresses: status.addresses.iter().map(ToString::to_string).collect(),
        neighbors: status.neighbors.into_iter().map(link).collect(),
        shortcuts: status.shortcuts.into_iter().map(link).collect(),
        bypasses: status.bypasses.into_iter().map(link).collect(),
        elected_planner: status
            .elected_planner
            .map_or(String::new(), |id| id.to_string()),
        problem: status.problem.unwrap_or_default(),
        prediction_source: status.prediction_source,
        prediction_age_seconds: status.prediction_age.as_secs_f64(),
        prediction_error: status.prediction_error.unwrap_or_default(),
        max_height: status.max_height,
        inbox_messages: status.inbox_messages,
        inbox_bytes: status.inbox_bytes,
        version: env!("CARGO_PKG_VERSION").into(),
        planner: status.planner,
        links: status.links,
        role: match status.role.is_member() {
            true => node_status::Role::Member,
            false => node_status::Role::Leaf,
        } as i32,
        role_reason: status.reason.to_string(),
        leaves: status.leaves.into_iter().map(link).collect(),
        outside_address: status.outside_address.unwrap_or_default(),
    }
}

fn link(link: LinkStatus) -> pb::Link {
    pb::Link {
        id: link.id.to_string(),
        height: link.height.as_f64(),
        address: link.address,
        round_trip_millis: link.round_trip.unwrap_or_default().as_secs_f64() * 1e3,
        bytes_sent: link.bytes_sent,
        bytes_received: link.bytes_received,
        punched: link.punched,
    }
}
