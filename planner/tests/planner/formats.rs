//! The formats that announce themselves, as their own documentation describes them.

use laslin_planner::demand::Format;

use crate::reading::{assert_asks, assert_reads, assert_refused, read};

#[test]
fn matrix_market_keeps_idle_nodes_and_checks_its_declared_size() {
    let file = |kind: &str, body: &str| format!("%%MatrixMarket matrix {kind}\n% a, b\n\n{body}");
    for (kind, body, flows) in [
        (
            "coordinate pattern symmetric",
            "4 4 2\n2 1\n3 3\n",
            "1>2=1 2>1=1 3 4",
        ),
        (
            "Coordinate REAL General",
            "2 3 2\n1 3 1.5D+02\n2 1 1.250\n",
            "1>3=150 2>1=1.25",
        ),
        (
            "array integer general",
            "2 3\n0\n1\n2\n0\n3\n4\n",
            "1>2=2 1>3=3 2>1=1 2>3=4",
        ),
    ] {
        assert_reads(&file(kind, body), "", flows);
    }
    for (body, words) in [
        ("3 3 2\n1 2 5\n", "1 of its 2 entries"),
        ("3 3 1\n1 2 5\n2 3 5\n", "line 6: it is past the 1 declared"),
        ("3 3 1\n0 2 5\n", "a row from 1 to 3"),
        ("3 3 1\n1 2 -5\n", "negative"),
        ("50001 3 1\n", "more than 50000 nodes"),
        ("9 9 99999999999\n", "may have 5050000"),
    ] {
        assert_refused(file("coordinate real general", body), words);
    }
    assert_refused(
        file("array real general", "20000 20000\n"),
        "may have 100000000",
    );
}

#[test]
fn a_zeek_connection_has_bytes_each_way_under_the_fields_last_declared() {
    let log = "#separator \\x09\n#unset_field\t?\n\
        #fields\tts\tid.orig_h\tid.resp_h\torig_bytes\tresp_bytes\n1.5\ta\tb\t5\t70\n2.5\ta\tx\t?\t?\n\
        #close\t2026\n#fields\tid.resp_h\tid.orig_h\tresp_bytes\torig_bytes\nb\ta\t?\t1\n";
    assert_reads(log, "", "a>b=6 b>a=70");
    assert_reads(
        log,
        "src=id.orig_h,dst=id.resp_h,weight=orig_bytes",
        "a>b=6",
    );
    assert_refused(format!("{log}b\ta\n"), "line 9: it has 2 columns");
    let json = r#"{"id.orig_h":"a","id.resp_h":"x","orig_ip_bytes":60,"resp_ip_bytes":0}
        {"id.orig_h":"a","id.resp_h":"b","orig_bytes":5,"resp_bytes":70,"orig_ip_bytes":99}"#;
    assert_reads(json, "", "a>b=5 b>a=70");
}

#[test]
fn the_flow_logs_of_three_clouds_are_read() {
    let aws = "2 123456789010 eni-0a1b 192.0.2.1 192.0.2.2 20641 22 6 20 4249 1418530010 1418530070 ACCEPT OK";
    let no_data = "2 123456789010 eni-0a1b - - - - - - - 1431280876 1431280934 - NODATA";
    for log in [
        format!("{no_data}\n{aws}\n"),
        format!("2026-01-01T10:00:00.000Z {aws}\n"),
        format!(r#"{{"events": [{{"message": "{aws}"}}, {{"message": "{no_data}"}}]}}"#),
        "interface-id srcaddr dstaddr pkt-srcaddr bytes\neni-1 192.0.2.1 192.0.2.2 - 4249\neni-1 - - - -\n".into(),
        r#"[{"jsonPayload": {"bytes_sent": "4249", "packets_sent": "20", "src_instance": {"vm_name": "a"},
            "connection": {"src_ip": "192.0.2.1", "src_port": 80, "dest_ip": "192.0.2.2"}}}]"#.into(),
        r#"{"records": [{"flowRecords": {"flows": [{"flowGroups": [{"rule": "r", "flowTuples": [
            "1663146003599,192.0.2.2,192.0.2.1,23956,443,6,O,B,NX,,,,",
            "1663146003606,192.0.2.2,192.0.2.1,23956,443,6,O,E,NX,0,0,20,4249"]}]}]}}]}"#.into(),
    ] {
        assert_reads(&log, "", "192.0.2.1>192.0.2.2=4249");
        assert_eq!(read(&log, "").unwrap().details.format, Format::Vpc, "{log}");
    }
}

#[test]
fn nfdump_scales_its_numbers_and_may_omit_its_header() {
    let flow = "2026-01-01 10:00:00.113  2.500 TCP  192.0.2.1:56078 ->  ::ffff:192.0.2.2.80  1.1 M  1.2 G  1\n";
    let flows = "::ffff:192.0.2.2";
    assert_reads(flow, "", &format!("192.0.2.1>{flows}=1200000000"));
    assert_reads(
        flow,
        "-,-,-,-,src,-,dst,weight",
        &format!("192.0.2.1>{flows}=1100000"),
    );
    assert_refused(flow.replace("  1\n", "\n"), "run nfdump without -q");
}

#[test]
fn wiresharks_own_exports_are_read() {
    let packets = r#""No.","Time","Source","Destination","Protocol","Length","Info"
"1","0.000000","192.0.2.1","192.0.2.2","TCP","74","1 > 80 [SYN, ECN] Seq=0"
"2","0.100000","Intel_0a:1b:2c","Broadcast","ARP","42","Who has 192.0.2.3?"
"3","0.200000","192.0.2.2","192.0.2.1","HTTP","1514","GET \"a\" HTTP/1.1"
"#;
    let conversations = r#""Address A","Port A","Address B","Packets","Bytes","Bytes A → B","Bytes B → A"
"192.0.2.1",4000,"192.0.2.2",2,1588,74,1514
"#;
    for export in [packets, conversations] {
        assert_reads(
            export,
            "",
            "192.0.2.1>192.0.2.2=74 192.0.2.2>192.0.2.1=1514",
        );
    }
}

#[test]
fn one_prometheus_metric_is_read_and_a_tie_is_asked_about() {
    let scrape = r#"calls_total{src="x",dst="y"} 9
size_bytes_bucket{src="a",dst="b",le="+Inf"} 3
size_bytes_count{src="a",dst="b"} 3
size_bytes_sum{code="200",src="a",dst="b \"}, \\"} 1e3 1395066363000
size_bytes_sum{ dst = "c", src="a", } 5 100
size_bytes_sum{ dst = "c", src="a", } 7 200 # {trace="1"} 1
size_bytes_sum{src="a",dst="gone"} NaN
"#;
    let sizes = r#"a>b "}, \=1000 a>c=7"#;
    assert_reads(scrape, "", sizes);
    let later = format!("calls_total{{src=\"x\",dst=\"z\"}} 1\n{scrape}");
    let skipped = read(later, "").unwrap().details.skipped;
    let others = skipped
        .iter()
        .find(|it| it.reason.contains("other metrics"));
    assert_eq!(others.map(|it| (it.count, it.first_line)), Some((4, 1)));
    assert_reads(scrape, "src=dst,dst=src,weight=calls_total", "y>x=9");
    assert_asks(
        &format!("{scrape}rx_bytes_total{{src=\"p\",dst=\"q\"}} 2\n"),
        [sizes, "p>q=2"],
    );
    assert_refused(
        "rtt_seconds{src=\"a\",dst=\"b\"} 0.5\n",
        "no metric counts traffic",
    );
    assert_refused(format!("{scrape}broken{{"), "line 8");
    assert_refused(format!("{scrape}{{\"open"), "line 8");
    assert_refused(scrape.repeat(2), "line 11: this series came before");
}

#[test]
fn json_records_are_found_at_any_depth() {
    for json in [
        r#"{"rows": [{"src": "a", "dst": "b", "weight": 5.0}]}"#,
        r#"{"from": "May", "to": "June", "flows": [{"src": "a", "dst": "b", "bytes": 5}]}"#,
        r#"{"hits": {"hits": [{"_source": {"source": {"ip": "a", "port": 1}, "destination": {"ip": "b"}, "network": {"bytes": 5}}}]}}"#,
        r#"{"data": {"result": [{"metric": {"source_workload": "a", "destination_workload": "b"}, "value": [1.5, "5"]}]}}"#,
        r#"{"src": ["a", "a"], "dst": ["b", "b"], "bytes": [2, 3]}"#,
        "{\"level\":\"info\"}\n{\"src\":\"a\",\"dst\":null}\n{\"src\":\"a\",\"dst\":\"b\",\"bytes\":5}",
        r#"{"src_ip": "a", "dest_ip": "b", "flow": {"bytes_toserver": 5, "bytes_toclient": 0}}"#,
        "[\"a\",\"b\",5]\n",
    ] {
        assert_reads(json, "", "a>b=5");
    }
    let graph =
        r#"{"links": [{"source": 1, "target": 3}], "nodes": [{"id": 1}, {"id": 2}, {"id": 3}]}"#;
    assert_reads(graph, "", "1>3=1 2");
    assert_reads(
        r#"{"x": {"p": "a", "q": "b", "mb": 5}}"#,
        "src=p,dst=x.q,weight=mb",
        "a>b=5",
    );
    assert_refused(r#"{"p": "a", "q": "b"}"#, r#"among the fields ("p", "q")"#);
    assert_refused("[\n{\"src\": \"a\",\n", "line 3: it is not valid JSON");
    assert_refused(
        r#"{"metric": {"src": "a", "dst": "b"}, "values": [[1, "5"]]}"#,
        "one instant",
    );
}

#[test]
fn json_fields_that_come_late_are_not_lost() {
    let many = |record: &str| record.repeat(1_000);
    let v4 = many(r#"{"src4_addr": "a", "dst4_addr": "b", "in_bytes": 2},"#);
    let both = format!(r#"[{v4}{{"src6_addr": "c", "dst6_addr": "d", "in_bytes": 7}}]"#);
    assert_reads(&both, "", "a>b=2000 c>d=7");
    let late =
        many("{\"src\": \"a\", \"dst\": \"b\"}\n") + r#"{"src": "a", "dst": "b", "bytes": 7}"#;
    assert_asks(&late, ["a>b=7", "a>b=1001"]);
}
