//! The field names that particular tools use, whether in a table or in JSON.

use crate::demand::reading::Format;

/// Names are in lower case, with `_` for each run of other characters than letters and digits.
pub(super) struct Schema {
    pub format: Format,
    /// These must be present too, where the other names are too common to tell the tool.
    marks: &'static [&'static str],
    /// Sources and destinations. Each row uses the first pair that it has values for.
    ends: &'static [[&'static str; 2]],
    /// The best first, each with the field for the opposite direction, or `""`.
    weights: &'static [[&'static str; 2]],
    /// Whether frames without IP have hardware addresses in the same columns.
    pub mixes_layers: bool,
}

/// Where a schema's fields stand among a file's names.
pub(super) struct Found {
    pub schema: &'static Schema,
    pub ends: Vec<(usize, usize)>,
    pub weight: Option<usize>,
    pub reverse: Option<usize>,
}

const fn schema(
    format: Format,
    marks: &'static [&'static str],
    ends: &'static [[&'static str; 2]],
    weights: &'static [[&'static str; 2]],
) -> Schema {
    Schema {
        format,
        marks,
        ends,
        weights,
        mixes_layers: false,
    }
}

#[rustfmt::skip]
const FRAME_SIZES: &[[&str; 2]] = &[
    ["bytes", ""], ["frame_len", ""], ["frame_cap_len", ""], ["ip_len", ""], ["length", ""],
];

#[rustfmt::skip]
static SCHEMAS: [Schema; 11] = [
    schema(Format::Zeek, &[], &[["id_orig_h", "id_resp_h"]], &[
        ["orig_bytes", "resp_bytes"], ["orig_ip_bytes", "resp_ip_bytes"], ["orig_pkts", "resp_pkts"],
    ]),
    schema(Format::Suricata, &["bytes_toserver"], &[["src_ip", "dest_ip"]], &[
        ["flow_bytes_toserver", "flow_bytes_toclient"], ["bytes_toserver", "bytes_toclient"],
    ]),
    // nfdump's CSV.
    schema(Format::Nfdump, &["ibyt"], &[["sa", "da"]], &[["ibyt", "obyt"], ["ipkt", "opkt"]]),
    // Its text and its JSON, and the names of NetFlow version 9.
    schema(Format::Nfdump, &[], &[
        ["src_ip_addr_port", "dst_ip_addr_port"], ["src_ip_addr", "dst_ip_addr"],
        ["src4_addr", "dst4_addr"], ["src6_addr", "dst6_addr"],
        ["ipv4_src_addr", "ipv4_dst_addr"], ["ipv6_src_addr", "ipv6_dst_addr"],
    ], &[["in_byte", "out_byte"], ["in_bytes", "out_bytes"]]),
    // AWS.
    schema(Format::Vpc, &["interface_id"], &[["srcaddr", "dstaddr"]], &[["bytes", ""]]),
    // Google Cloud.
    schema(Format::Vpc, &[], &[["connection_src_ip", "connection_dest_ip"]], &[["bytes_sent", ""]]),
    // Azure.
    schema(Format::Vpc, &["flow_state"], &[["source_ip", "destination_ip"]], &[
        ["bytes_sent", "bytes_received"],
    ]),
    // Wireshark's conversations.
    schema(Format::Wireshark, &[], &[["address_a", "address_b"]], &[
        ["bytes_a_b", "bytes_b_a"], ["packets_a_b", "packets_b_a"],
    ]),
    // Its dissectors' fields.
    schema(Format::Wireshark, &[], &[
        ["ip_src", "ip_dst"], ["ipv6_src", "ipv6_dst"], ["ip_src_host", "ip_dst_host"],
    ], FRAME_SIZES),
    // Its packet list.
    Schema {
        mixes_layers: true,
        ..schema(Format::Wireshark, &["no", "protocol"], &[["source", "destination"]], FRAME_SIZES)
    },
    Schema {
        mixes_layers: true,
        ..schema(Format::Wireshark, &[], &[
            ["ws_col_source", "ws_col_destination"], ["ws_col_def_src", "ws_col_def_dst"],
        ], FRAME_SIZES)
    },
];

/// The tool that wrote these names, if it is a known one.
pub(super) fn find(names: &[String]) -> Option<Found> {
    let is_nested: Vec<bool> = names.iter().map(|name| name.contains('.')).collect();
    let names: Vec<String> = names.iter().map(|name| normalized(name)).collect();
    // A nested field has its path before its name. The outermost one is the packet's own.
    let place = |wanted: &str| {
        let is_match = |&i: &usize| {
            let path = names[i].strip_suffix(wanted).filter(|_| !wanted.is_empty());
            path.is_some_and(|path| path.is_empty() || (is_nested[i] && path.ends_with('_')))
        };
        let matches = (0..names.len()).filter(is_match);
        matches.min_by_key(|&i| names[i].len())
    };
    SCHEMAS.iter().find_map(|schema| {
        let pair = |&[src, dst]: &[&str; 2]| place(src).zip(place(dst));
        let ends: Vec<_> = schema.ends.iter().filter_map(pair).collect();
        let is_marked = schema.marks.iter().all(|m| place(m).is_some());
        let weights = schema.weights.iter();
        let weight = (weights.copied()).find_map(|[out, back]| Some((place(out)?, place(back))));
        (is_marked && !ends.is_empty()).then(|| Found {
            schema,
            ends,
            weight: weight.map(|weight| weight.0),
            reverse: weight.and_then(|weight| weight.1),
        })
    })
}

fn normalized(name: &str) -> String {
    let words = name.split(|c: char| !c.is_ascii_alphanumeric());
    let words: Vec<&str> = words.filter(|word| !word.is_empty()).collect();
    words.join("_").to_ascii_lowercase()
}
