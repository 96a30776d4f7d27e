//! The files in `fixtures/tools`.

use std::fs;
use std::path::Path;

use crate::reading::{HOSTS, assert_refused, read, shown};

fn files(folder: &str) -> Vec<(String, Vec<u8>)> {
    let tools = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/tools");
    let entries = fs::read_dir(tools.join(folder))
        .unwrap()
        .map(Result::unwrap);
    let files: Vec<_> = entries
        .map(|entry| {
            (
                entry.file_name().into_string().unwrap(),
                fs::read(entry.path()).unwrap(),
            )
        })
        .collect();
    assert!(!files.is_empty());
    files
}

fn check(folder: &str, expected: impl Fn(&str) -> String) {
    for (name, bytes) in files(folder) {
        let flows = read(bytes, "").map(|reading| shown(&reading).replace("192.0.2", ""));
        assert_eq!(flows, Ok(expected(&name)), "{name}");
    }
}

#[test]
fn data_tools_files_give_the_flows_that_they_were_made_from() {
    check("hosts", |_| HOSTS.to_owned());
}

#[test]
fn exports_of_a_capture_give_its_bytes_between_hosts() {
    let frames = ".1>.2=1500 .1>.3=12000 .2>.1=100";
    check("capture", |name| match name {
        // nfdump counts without the 14 bytes of each Ethernet header.
        _ if name.starts_with("nfdump") => {
            ".1>.2=1472 .1>.3=11986 .2>.1=86 .3>.1=56 2001:db8::1>2001:db8::2=286".to_owned()
        }
        "tshark_conv_udp.txt" => format!("{frames} 2001:db8::1>2001:db8::2=300"),
        "tshark_fields.tsv" | "tshark_summary_dates.txt" => {
            format!("{frames} .3>.1=70 2001:db8::1>2001:db8::2=300")
        }
        // The others were exported without IPv6.
        _ => format!("{frames} .3>.1=70"),
    });
}

#[test]
fn numbered_nodes_keep_their_numbers() {
    check("numbered", |name| {
        String::from(match name {
            "scipy_array.mtx"
            | "typed_exponents.csv"
            | "pandas_pivot_reset.csv"
            | "r_data_frame.csv" => "1>2=640 1>3=8800 3>5=90 4>1=5200 4>2=1250 5>1=3100",
            _ if name.ends_with("symmetric.mtx") => {
                "1>2=640 1>3=8800 1>4=5200 1>5=3100 2>1=640 2>4=1250 3>1=8800 3>5=90 4>1=5200 \
                 4>2=1250 5>1=3100 5>3=90"
            }
            _ => "1>2=4 1>3=7 1>4=1 2>1=1 2>3=8 2>4=2 3>1=2 3>2=5 3>4=3 4>1=3 4>2=6 4>3=9",
        })
    });
}

#[test]
fn the_other_files_are_refused_with_their_cause() {
    for (name, bytes) in files("refused") {
        let words = match &*name {
            "capture.pcap" => "export it with `tshark",
            "pandas_truncated.txt" => "line 7: the table was printed with a part left out",
            "networkx.gml" => "a graph in GML",
            "miller_xtab.txt" => "has one field of a record",
            "scipy_print.txt" | "tshark_addr.tsv" => "has both nodes in one cell",
            "tshark_psml.xml" => "it is XML",
            "r_sorted_numbers.txt" | "pandas_sorted.csv" => "--columns -,src,dst,weight",
            "scipy_complex.mtx" => "is complex",
            "scipy_skew.mtx" => "has negative entries",
            _ => "--columns src,dst,weight",
        };
        assert_refused(bytes, words);
    }
}

#[cfg(feature = "gzip")]
#[test]
fn every_file_reads_the_same_as_windows_saves_it_and_in_two_gzip_members() {
    for (name, bytes) in ["hosts", "capture", "numbered"].into_iter().flat_map(files) {
        let text = String::from_utf8(bytes).unwrap();
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let wide: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let (first, second) = wide.split_at(wide.len() / 3);
        let reading = read([first, second].map(crate::bounds::gzip).concat(), "").unwrap();
        assert_eq!(reading.demand, read(text, "").unwrap().demand, "{name}");
        assert!(reading.summary.contains("gzip, UTF-16"), "{name}");
    }
}
