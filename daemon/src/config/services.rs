//! The values of `--expose`, `--allow` and `--forward`, and the services that they add up to.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use anyhow::{bail, ensure};
use laslin_node::{Access, Id, Name, Node};
use laslin_proto::api::MAX_NAME;

use super::values::host_and_port;
use crate::limits;

/// The services whose name alone says where they listen.
const WELL_KNOWN: [(&str, u16); 12] = [
    ("ssh", 22),
    ("http", 80),
    ("https", 443),
    ("smb", 445),
    ("ipp", 631),
    ("rsync", 873),
    ("mysql", 3306),
    ("rdp", 3389),
    ("postgresql", 5432),
    ("vnc", 5900),
    ("redis", 6379),
    ("git", 9418),
];

/// In an allow list, every node.
pub const EVERYONE: &str = "*";

/// One `--expose`.
#[derive(Debug, Clone)]
pub struct Expose {
    pub name: String,
    pub address: String,
}

impl FromStr for Expose {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if !text.contains('=') {
            let known = WELL_KNOWN.iter().find(|(name, _)| *name == text.trim());
            let (name, port) = known.ok_or_else(|| {
                let names = WELL_KNOWN.map(|(name, _)| name).join(", ");
                format!(
                    "expected NAME=PORT or NAME=HOST:PORT, such as web=8080 or web=127.0.0.1:8080, or \
                     a well-known service: {names}"
                )
            })?;
            return format!("{name}={port}").parse();
        }
        let (name, address) = named(text, "web=127.0.0.1:8080")?;
        let address = local_address(address)?;
        Ok(Self { name, address })
    }
}

/// One `--allow`.
#[derive(Debug, Clone)]
pub struct Allow {
    pub name: String,
    pub nodes: Vec<String>,
}

impl FromStr for Allow {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, nodes) = named(text, "web=3,7 or web=laptop or web=*")?;
        let nodes = allow_list(nodes)?;
        Ok(Self { name, nodes })
    }
}

/// The ids and names in `text`, or [`EVERYONE`] alone.
pub fn allow_list(text: &str) -> Result<Vec<String>, String> {
    match text.trim() {
        EVERYONE => Ok(vec![EVERYONE.into()]),
        _ => text.split(',').map(node).collect(),
    }
}

/// One id or name of an allow list, or [`EVERYONE`].
pub fn allowed_node(text: &str) -> Result<String, String> {
    match text.trim() {
        EVERYONE => Ok(EVERYONE.into()),
        _ => node(text),
    }
}

/// Whom an allow list that has been checked lets in.
pub fn access(allow: &[String], node: &Node) -> Result<Access, laslin_node::Error> {
    if allow.is_empty() || allow.iter().any(|node| node == EVERYONE) {
        return Ok(Access::Everyone);
    }
    let names = node.names();
    let ids = allow.iter().map(|node| names.id_of(node));
    ids.collect::<Result<_, _>>().map(Access::Only)
}

/// One `--forward`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Forward {
    /// `HOST:PORT`.
    pub local: String,
    /// An id, a name, or the first digits of a derived id.
    pub node: String,
    pub service: String,
}

impl FromStr for Forward {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let form = "expected LOCAL=NODE/SERVICE, such as 2222=hub/ssh or 127.0.0.1:8080=7/web";
        let (local, target) = text.split_once('=').ok_or(form)?;
        let (to, service) = target.split_once('/').ok_or(form)?;
        Ok(Self {
            local: local_address(local)?,
            node: node(to)?,
            service: service_name(service).ok_or(form)?,
        })
    }
}

/// A local TCP service, and who may use it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Offer {
    /// `HOST:PORT`.
    pub address: String,
    /// Ids, names or [`EVERYONE`]. With none, every member of a network that keeps strangers out.
    pub allow: Vec<String>,
}

/// Offers, by the name of the service.
pub type Offers = BTreeMap<String, Offer>;

/// Who can be in this node's network.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NetworkKind {
    Open,
    Private,
    Named,
}

impl NetworkKind {
    /// Whether the device can be offered to the nodes in `allow` here.
    pub fn check_tun_allow(self, allow: &[String]) -> anyhow::Result<()> {
        self.check_allow(allow, "--tun needs --tun-allow ID,...", "--tun-allow")
    }

    fn check_allow(self, allow: &[String], need: &str, list: &str) -> anyhow::Result<()> {
        ensure!(
            !allow.is_empty() || self != Self::Open,
            "anyone can join an open network, so {need} (with '*' for the ids to let everyone in), or \
             else a named network or a --network-key-file"
        );
        for node in allow.iter().filter(|node| *node != EVERYONE) {
            ensure!(
                self == Self::Named || node.parse::<Id>().is_ok(),
                "{list} has {node}, but outside a named network it takes only whole ids, such as 42"
            );
        }
        Ok(())
    }
}

impl Offer {
    /// Whether the service `name` can be offered so in a network of this kind.
    pub fn check(&self, name: &str, network: NetworkKind) -> anyhow::Result<()> {
        let need = format!("--expose {name} needs --allow {name}=ID,...");
        network.check_allow(&self.allow, &need, &format!("--allow for {name}"))
    }

    /// The port that it is exposed from.
    pub fn port(&self) -> Option<u16> {
        self.address.rsplit(':').next()?.parse().ok()
    }
}

impl fmt::Display for Offer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.allow.is_empty() || self.allow.iter().any(|node| node == EVERYONE) {
            true => write!(f, "{} to every member", self.address),
            false => write!(f, "{} to {}", self.address, self.allow.join(", ")),
        }
    }
}

/// Puts each `--allow` with its `--expose`.
pub fn offers(exposed: &[Expose], rules: &[Allow], network: NetworkKind) -> anyhow::Result<Offers> {
    let mut offers = Offers::new();
    for Expose { name, address } in exposed {
        let rules = rules.iter().filter(|rule| rule.name == *name);
        let offer = Offer {
            address: address.clone(),
            allow: rules.flat_map(|rule| rule.nodes.clone()).collect(),
        };
        offer.check(name, network)?;
        let is_new = offers.insert(name.clone(), offer).is_none();
        ensure!(is_new, "--expose names {name} twice; rename one");
    }
    if let Some(Allow { name, .. }) = rules.iter().find(|rule| !offers.contains_key(&rule.name)) {
        bail!("--allow names {name}, but there is no --expose {name}=HOST:PORT");
    }
    Ok(offers)
}

/// Checks the `--forward` values against each other.
pub fn check_forwards(forwards: &[Forward], network: NetworkKind) -> anyhow::Result<()> {
    let most = limits::FORWARDS;
    ensure!(
        forwards.len() <= most,
        "keep --forward to {most} ports at most"
    );
    for (at, Forward { local, node, .. }) in forwards.iter().enumerate() {
        let is_repeated = forwards[..at].iter().any(|other| other.local == *local);
        ensure!(
            !is_repeated,
            "--forward names {local} twice; choose another port"
        );
        ensure!(
            network == NetworkKind::Named || node.bytes().all(|byte| byte.is_ascii_hexdigit()),
            "--forward leads to {node}, but outside a named network a node is an id, such as 42"
        );
    }
    Ok(())
}

/// `HOST:PORT`, or a port on loopback.
pub fn local_address(text: &str) -> Result<String, &'static str> {
    match text.trim().parse::<u16>() {
        Ok(port) => Ok(format!("127.0.0.1:{port}")),
        Err(_) => host_and_port(text),
    }
}

/// An id or a name, in its one spelling.
fn node(text: &str) -> Result<String, String> {
    match (text.trim().parse::<Id>(), text.parse::<Name>()) {
        (Ok(id), _) => Ok(id.to_string()),
        (_, Ok(name)) => Ok(name.to_string()),
        (Err(error), _) => Err(format!(
            "expected a name, such as laptop, or an id; {error}"
        )),
    }
}

fn service_name(text: &str) -> Option<String> {
    let (name, plain) = (text.trim(), |c: char| {
        c.is_ascii_alphanumeric() || "-_.".contains(c)
    });
    ((1..=MAX_NAME).contains(&name.len()) && name.chars().all(plain)).then(|| name.into())
}

fn named<'a>(text: &'a str, example: &str) -> Result<(String, &'a str), String> {
    let parts = text.split_once('=');
    let named = parts.and_then(|(name, rest)| Some((service_name(name)?, rest)));
    named.ok_or(format!(
        "expected a name of letters, digits, - _ and ., then =, such as {example}"
    ))
}
