//! What the tests mean, in words for an operator.

use laslin_overlay::host::{Reason, Role};

use super::evidence::{Evidence, Found};
use crate::wire::Endpoint;

/// How much a [`Finding`] matters.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Severity {
    /// All is well.
    Ok,
    /// The node works, and could work better.
    Warning,
    /// A setting is wrong, or the node is cut off.
    Problem,
}

/// The outcome of one check.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// `overlay`, `listen`, `bootstrap`, `advertise`, `reachability`, `udp` or `nat`.
    pub check: &'static str,
    /// How much it matters.
    pub severity: Severity,
    /// What was found.
    pub detail: String,
    /// What to do about it.
    pub cure: Option<String>,
}

fn ok(check: &'static str, detail: impl Into<String>) -> Finding {
    Finding {
        check,
        severity: Severity::Ok,
        detail: detail.into(),
        cure: None,
    }
}

fn warning(check: &'static str, detail: impl Into<String>, cure: impl Into<String>) -> Finding {
    Finding {
        severity: Severity::Warning,
        cure: Some(cure.into()),
        ..ok(check, detail)
    }
}

fn problem(check: &'static str, detail: impl Into<String>, cure: impl Into<String>) -> Finding {
    Finding {
        severity: Severity::Problem,
        ..warning(check, detail, cure)
    }
}

/// One finding or more for each check that applies.
pub fn judge(evidence: &Evidence) -> Vec<Finding> {
    let mut findings = vec![overlay(evidence), listen(evidence)];
    findings.extend(one_for_each_port(&evidence.bootstrap).map(|it| bootstrap(evidence, it)));
    findings.extend(one_for_each_port(&evidence.advertised).map(|it| advertise(evidence, it)));
    findings.push(reachability(evidence));
    findings.extend(udp(evidence));
    findings.extend(nat(evidence));
    findings
}

/// A short address stands for a TCP and a UDP port, and it is enough that one of the two answers.
fn one_for_each_port(tests: &[(Endpoint, Found)]) -> impl Iterator<Item = &(Endpoint, Found)> {
    let best = |address: &Endpoint| {
        let twins = tests
            .iter()
            .filter(|(other, _)| other.shares_port_with(address));
        twins.min_by_key(|(_, found)| matches!(found, Found::Nothing(_)))
    };
    tests.iter().filter(move |test| best(&test.0) == Some(test))
}

/// Such as "TCP port 7420 and UDP port 7420".
fn ports<'a>(endpoints: impl IntoIterator<Item = &'a Endpoint>) -> String {
    let name = |endpoint: &Endpoint| {
        let protocol = if endpoint.is_quic() { "UDP" } else { "TCP" };
        format!("{protocol} port {}", endpoint.port())
    };
    let mut names: Vec<_> = endpoints.into_iter().map(name).collect();
    names.sort();
    names.dedup();
    names.join(" and ")
}

fn overlay(evidence: &Evidence) -> Finding {
    let node = &evidence.node;
    match &evidence.problem {
        Some(text) => problem(
            "overlay",
            text,
            "see the other checks, or give --bootstrap the address of a live member",
        ),
        None if node.neighbors.is_empty() && node.leaves.is_empty() => {
            ok("overlay", "this node is the only one so far")
        }
        None if node.role.is_member() => ok("overlay", "joined, as a member"),
        None => ok("overlay", "joined, as a leaf"),
    }
}

fn only_loopback(evidence: &Evidence) -> bool {
    let mut sockets = evidence.listeners.iter().filter_map(Endpoint::socket);
    sockets.all(|socket| socket.ip().is_loopback())
}

fn listen(evidence: &Evidence) -> Finding {
    let listeners: Vec<_> = evidence.listeners.iter().map(Endpoint::to_string).collect();
    let detail = listeners.join(", ");
    if only_loopback(evidence) {
        let cure = "to let other hosts in, listen on all interfaces with --listen 7420";
        warning(
            "listen",
            format!("{detail}: only this host can dial that"),
            cure,
        )
    } else if !evidence.listeners.iter().any(Endpoint::is_quic) {
        let cure = "free the UDP port, or use --listen PORT, which opens both TCP and UDP";
        warning(
            "listen",
            format!("{detail}: with no UDP port, no link can be punched through routers"),
            cure,
        )
    } else {
        ok("listen", detail)
    }
}

fn bootstrap(evidence: &Evidence, (address, found): &(Endpoint, Found)) -> Finding {
    match found {
        Found::ThisNode => ok("bootstrap", format!("{address} is this node")),
        Found::Node(id) => ok("bootstrap", format!("{address} answers as {id}")),
        Found::Nothing(reason) => problem(
            "bootstrap",
            format!("{address}: {reason}"),
            format!(
                "check that laslind runs there and that its firewall lets in {}, or give --bootstrap \
                 the address of a live member",
                ports(
                    evidence
                        .bootstrap
                        .iter()
                        .map(|(it, _)| it)
                        .filter(|it| it.shares_port_with(address))
                )
            ),
        ),
    }
}

fn advertise(evidence: &Evidence, (address, found): &(Endpoint, Found)) -> Finding {
    let seen = evidence.sighting.map_or(String::new(), |it| {
        format!("; members see this host at {}", it.ip)
    });
    let cure = format!("correct --advertise, or drop it and let the node find its address{seen}");
    // An address that a dial-back found goes ahead of the operator's, if those failed.
    let first = Endpoint::from_addresses(&evidence.node.me.addresses)
        .into_iter()
        .next();
    let given = |first: Endpoint| {
        let first = first.with_key(None);
        (evidence.advertised.iter()).any(|(given, _)| given.clone().with_key(None) == first)
    };
    let replaced = !first.is_some_and(given);
    let dialed_back = evidence.node.reason == Reason::DialedBack;
    match found {
        Found::Node(id) => problem(
            "advertise",
            format!("{address} leads to another node, {id}"),
            cure,
        ),
        _ if replaced => problem(
            "advertise",
            format!("members could not dial {address}, and use another address"),
            cure,
        ),
        _ if evidence.node.reason == Reason::NotDialedBack => problem(
            "advertise",
            format!("members cannot dial {address}"),
            format!("let in {} there, or {cure}", ports([address])),
        ),
        Found::ThisNode => ok("advertise", format!("{address} leads to this node")),
        Found::Nothing(reason) if dialed_back => warning(
            "advertise",
            format!(
                "{address}, tried from this host: {reason}; a member did reach one of the advertised addresses"
            ),
            format!(
                "many routers cannot be dialed from inside, which is harmless; otherwise {cure}"
            ),
        ),
        Found::Nothing(reason) => problem(
            "advertise",
            format!("{address}, tried from this host: {reason}"),
            format!("unless a router that cannot be dialed from inside forwards it here, {cure}"),
        ),
    }
}

fn reachability(evidence: &Evidence) -> Finding {
    let (node, ports) = (&evidence.node, ports(&evidence.listeners));
    let router = evidence.sighting.filter(|it| it.translated).map(|it| it.ip);
    let open = format!("let in {ports} in this host's firewall, and in any before it");
    let forward = format!("forward {ports} from the router to this host");
    match (node.reason, router) {
        (Reason::DialedBack, _) => ok("reachability", "a member dialed this node back"),
        (Reason::Configured, _) if !node.role.is_member() => ok(
            "reachability",
            "not tested, since --role makes this node a leaf",
        ),
        (Reason::NotDialedBack, _) if !evidence.advertised.is_empty() => warning(
            "reachability",
            "members cannot dial this node at the addresses of --advertise, so it is a leaf",
            "to make it a member, see the check of --advertise",
        ),
        (Reason::NotDialedBack | Reason::UnreachableNeighbor, _) if only_loopback(evidence) => {
            warning(
                "reachability",
                "members cannot dial this node, so it is a leaf",
                "to make it a member, listen on all interfaces with --listen 7420",
            )
        }
        (Reason::NotDialedBack | Reason::UnreachableNeighbor, Some(router)) => warning(
            "reachability",
            format!(
                "this host is behind NAT at {router}, so it is a leaf, which can do all that a member can but relay"
            ),
            format!("none is needed; to make it a member, {forward}"),
        ),
        (Reason::NotDialedBack | Reason::UnreachableNeighbor, None) => warning(
            "reachability",
            "this host is not behind NAT, yet members cannot dial it: its port is closed, so it is a leaf",
            open,
        ),
        (_, _) if node.role == Role::Provisional => problem(
            "reachability",
            node.reason.to_string(),
            "check this network's uplink; the node rejoins by itself",
        ),
        (Reason::Configured | Reason::OlderDaemon, Some(router)) => warning(
            "reachability",
            format!(
                "this host is behind NAT at {router}, and is an untested member because {}",
                node.reason
            ),
            format!(
                "{forward}, or let it be a leaf: use --role auto, and upgrade the older daemons"
            ),
        ),
        (_, _) if !node.neighbors.is_empty() || !node.leaves.is_empty() => ok(
            "reachability",
            format!(
                "not tested, since {}; other nodes are linked to it",
                node.reason
            ),
        ),
        (_, _) => warning(
            "reachability",
            "not tested, since no other node is linked to this one",
            format!("if others cannot join through it, {open}; behind NAT, {forward}"),
        ),
    }
}

fn udp(evidence: &Evidence) -> Option<Finding> {
    let (asked, answered) = (evidence.udp.len(), evidence.udp.iter().flatten().count());
    Some(match (asked, answered) {
        _ if evidence.node.neighbors.is_empty() => return None,
        (0, _) => ok("udp", "not tested, since no linked member listens on UDP"),
        (_, 0) => warning(
            "udp",
            format!(
                "UDP is blocked: no member answers over it ({asked} asked), so no link can be punched, and traffic to leaves is relayed"
            ),
            "allow outgoing UDP in this network's firewall, and incoming UDP on the members' listening ports",
        ),
        _ => ok(
            "udp",
            format!("{answered} of {asked} members answer over UDP"),
        ),
    })
}

fn nat(evidence: &Evidence) -> Option<Finding> {
    let sighting = evidence.sighting?;
    if !sighting.translated {
        return Some(ok(
            "nat",
            format!("none: members see this host's own address, {}", sighting.ip),
        ));
    }
    let answers = evidence
        .udp
        .iter()
        .flatten()
        .filter(|(seen, _)| seen.translated);
    let seen: Vec<u16> = answers.filter_map(|(seen, _)| seen.quic_port).collect();
    let listener = evidence
        .listeners
        .iter()
        .find(|it| it.is_quic())
        .map(Endpoint::port);
    let (detail, cure) = (
        "it picks a new port for each peer, so traffic to leaves behind other routers is relayed",
        format!(
            "none is needed; for direct links, forward {} from the router to this host",
            ports(&evidence.listeners)
        ),
    );
    Some(match (&seen[..], listener) {
        ([], _) | (_, None) => ok(
            "nat",
            format!("at {}; its kind is unknown without UDP", sighting.ip),
        ),
        ([port], Some(own)) if *port == own => ok(
            "nat",
            "likely a cone: it keeps the UDP port's number, so links can be punched",
        ),
        ([_], _) => warning(
            "nat",
            format!("perhaps symmetric, which a second member would show; if so, {detail}"),
            cure,
        ),
        ([first, rest @ ..], _) if rest.iter().all(|port| port == first) => ok(
            "nat",
            "a cone: every member sees the same UDP port, so links can be punched",
        ),
        _ => warning("nat", format!("symmetric: {detail}"), cure),
    })
}
