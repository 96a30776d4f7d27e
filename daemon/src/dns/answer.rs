//! The answer to one query. No query is ever passed on.

use std::net::Ipv6Addr;
use std::time::Duration;

use laslin_node::{ErrorKind, IpPrefix, Node};
use laslin_proto::api::DOMAIN;
use simple_dns::rdata::{AAAA, OPT, PTR, RData, SOA};
use simple_dns::{
    CLASS, Name, OPCODE, Packet, PacketFlag, QCLASS, QTYPE, RCODE, ResourceRecord, TYPE,
    header_buffer,
};

use crate::host_names;

/// A name keeps its address for good, but a name that is missing now may be invited in a moment.
const TTL: u32 = 300;
const NEGATIVE_TTL: u32 = 5;

/// Shorter than a resolver's patience.
const LOOKUP: Duration = Duration::from_secs(3);

const REVERSE: &str = "ip6.arpa";

/// What a name stands for.
enum Found {
    Address(Ipv6Addr),
    Host(String),
    /// It only leads to other names.
    Nothing,
}

/// The zone of the reverse names in the network that has `address`.
pub fn reverse_zone(address: Ipv6Addr) -> String {
    let digits = format!("{:032x}", address.to_bits());
    let prefix = digits[..usize::from(IpPrefix::LENGTH / 4)].chars().rev();
    prefix
        .flat_map(|digit| [digit, '.'])
        .chain(REVERSE.chars())
        .collect()
}

/// The reply to `query`, unless that is no query at all.
pub async fn answer(node: &Node, query: &[u8]) -> Option<Vec<u8>> {
    if query.len() < 12 || header_buffer::has_flags(query, PacketFlag::RESPONSE).ok()? {
        return None;
    }
    let mut reply = Packet::new_reply(header_buffer::id(query).ok()?);
    let Some(query) = Packet::parse(query)
        .ok()
        .filter(|it| it.questions.len() == 1)
    else {
        *reply.rcode_mut() = RCODE::FormatError;
        return reply.build_bytes_vec().ok();
    };
    let question = query.questions[0].clone();
    reply.questions.push(question.clone());
    *reply.opcode_mut() = query.opcode();
    *reply.opt_mut() = query.opt().map(|_| OPT {
        opt_codes: Vec::new(),
        udp_packet_size: 1232,
        version: 0,
    });
    if query.has_flags(PacketFlag::RECURSION_DESIRED) {
        reply.set_flags(PacketFlag::RECURSION_DESIRED);
    }
    let name = question.qname.to_string().to_ascii_lowercase();
    let zones = [
        DOMAIN.into(),
        reverse_zone(node.ip_prefix().address_of(node.id())),
    ];
    let is_in = |zone: &&String| name == **zone || name.ends_with(&format!(".{zone}"));
    let is_internet = matches!(question.qclass, QCLASS::CLASS(CLASS::IN) | QCLASS::ANY);
    let zone = match zones.iter().find(is_in).filter(|_| is_internet) {
        Some(zone) if query.opcode() == OPCODE::StandardQuery => Name::new_unchecked(zone),
        _ => {
            *reply.rcode_mut() = RCODE::Refused;
            return reply.build_bytes_vec().ok();
        }
    };

    reply.set_flags(PacketFlag::AUTHORITATIVE_ANSWER);
    let asks = |kind| question.qtype == QTYPE::TYPE(kind) || question.qtype == QTYPE::ANY;
    let found = look_up(node, &name).await;
    let data = match &found {
        Ok(Found::Address(address)) if asks(TYPE::AAAA) => Some(RData::AAAA(AAAA::from(*address))),
        Ok(Found::Host(host)) if asks(TYPE::PTR) => {
            Some(RData::PTR(PTR(Name::new_unchecked(host))))
        }
        Ok(_) if zones.contains(&name) && asks(TYPE::SOA) => Some(authority()),
        _ => None,
    };
    *reply.rcode_mut() = found.as_ref().err().copied().unwrap_or(RCODE::NoError);
    match data {
        Some(data) => {
            (reply.answers).push(ResourceRecord::new(question.qname, CLASS::IN, TTL, data))
        }
        None => (reply.name_servers).push(ResourceRecord::new(
            zone,
            CLASS::IN,
            NEGATIVE_TTL,
            authority(),
        )),
    }
    reply.build_bytes_vec_compressed().ok()
}

/// What a name in one of our zones stands for.
async fn look_up(node: &Node, name: &str) -> Result<Found, RCODE> {
    let failed = |error: laslin_node::Error| match error.kind() {
        ErrorKind::Invalid | ErrorKind::NoSuchNode => RCODE::NameError,
        _ => RCODE::ServerFailure,
    };
    if let Some(label) = host_names::label(name) {
        let id = host_names::resolve(node, &label).await.map_err(failed)?;
        return Ok(Found::Address(node.ip_prefix().address_of(id)));
    }
    let Some(digits) = name.strip_suffix(REVERSE) else {
        return Ok(Found::Nothing);
    };
    let digits = Vec::from_iter(digits.split_terminator('.').rev());
    let is_digit = |it: &&str| matches!(it.as_bytes(), [digit] if digit.is_ascii_hexdigit());
    let bits = u128::from_str_radix(&digits.concat(), 16).ok();
    let address = match bits.filter(|_| digits.iter().all(is_digit)) {
        Some(bits) if digits.len() == 32 => Ipv6Addr::from_bits(bits),
        Some(_) => return Ok(Found::Nothing),
        None => return Err(RCODE::NameError),
    };
    let id = match node.ip_prefix().first_id(address) {
        Some(id) if node.names().name_of(id).is_some() => id,
        _ => node.locate(address, LOOKUP).await.map_err(failed)?,
    };
    Ok(Found::Host(host_names::of(node, id)))
}

fn authority() -> RData<'static> {
    RData::SOA(SOA {
        mname: Name::new_unchecked(DOMAIN),
        rname: Name::new_unchecked("nobody.invalid"),
        serial: 1,
        refresh: 3600,
        retry: 1200,
        expire: 604_800,
        minimum: NEGATIVE_TTL,
    })
}
