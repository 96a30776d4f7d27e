//! Tables whose layout has to be worked out, and what is checked before a guess is believed.

use laslin_planner::demand::{self, Options, Ports};

use crate::reading::{HOSTS, assert_asks, assert_reads, assert_refused, read, shown};

const ROWS: &str = "web1,api1,5200\nweb2,api1,3100\napi1,db1,8800\napi1,cache1,640\nweb1,cache1,1250\ndb1,web2,90\n";

#[test]
fn totals_are_left_out_wherever_they_stand_and_whatever_they_are_called() {
    let (top, bottom) = ROWS.split_at(30);
    for total in [
        "Yhteensä,kaikki,19080",
        "ALL,*,19080",
        "Total,Total,19080",
        "Total,all hosts,25000",
        "Σ,,19080",
    ] {
        for rows in [
            format!("{total}\n{ROWS}"),
            format!("{top}{total}\n{bottom}"),
            format!("{ROWS}{total}\n"),
        ] {
            assert_reads(&format!("src,dst,bytes\n{rows}"), "", HOSTS);
        }
    }
    let subtotals = "web1,All,6450\nweb2,All,3100\napi1,All,9440\ndb1,All,90\nAll,All,19080\n";
    assert_reads(&format!("src,dst,bytes\n{ROWS}{subtotals}"), "", HOSTS);
    assert_reads(
        &format!("src dst bytes\n{}Total 19080\n", ROWS.replace(',', " ")),
        "",
        HOSTS,
    );
    let margins = ",Sent,a1,b1,c1\nReceived,,4,1,7\na1,3,0,1,2\nb1,5,0,0,5\nc1,4,4,0,0\n";
    assert_reads(margins, "", "a1>b1=1 a1>c1=2 b1>c1=5 c1>a1=4");
}

#[test]
fn rows_that_add_up_by_chance_stay() {
    for (rows, flows) in [
        ("web,db,5\napp,log,5\n", "app>log=5 web>db=5"),
        (
            "web,db,1\ndb,app,2\napp,web,3\n",
            "app>web=3 db>app=2 web>db=1",
        ),
        ("1,2,1\n2,3,2\n1,3,3\n8,9,6\n", "1>2=1 1>3=3 2>3=2 8>9=6"),
        (
            "web,sum,1\nsum,db,1\ndb,web,1\n",
            "db>web=1 sum>db=1 web>sum=1",
        ),
        (
            "aa,bb,1\nbb,cc,2\naa,cc,3\nxx,yy,6\nxx,yy,0\n",
            "aa>bb=1 aa>cc=3 bb>cc=2 xx>yy=6",
        ),
        (
            "aa,db,1\nbb,db,2\ncc,db,3\naa,log,1\nbb,log,2\ncc,log,3\n",
            "aa>db=1 aa>log=1 bb>db=2 bb>log=2 cc>db=3 cc>log=3",
        ),
    ] {
        assert_reads(&format!("src,dst,bytes\n{rows}"), "", flows);
    }
}

#[test]
fn a_time_or_an_index_is_no_node() {
    for text in [
        "2026-01-01 10:00:00 4 1 5\n2026-01-01 10:00:01 5 1 6\n2026-01-01 10:00:02 4 1 7\n",
        "1767261600123,4,1,5\n1767261600456,5,1,6\n1767261600789,4,1,7\n",
        "0.000,4,1,5\n0.0125,5,1,6\n0.5,4,1,7\n",
        ",0,1,2\n0,4,1,12\n1,5,1,6\n",
        "\"src\",\"dst\",\"bytes\"\n\"7\",4,1,12\n\"9\",5,1,6\n",
    ] {
        assert_reads(text, "", "4>1=12 5>1=6");
    }
    assert_reads(
        "1767261600 4 1\n1767261601 5 1\n1767261601 4 1\n1767261605 4 1\n",
        "",
        "4>1=3 5>1=1",
    );
}

#[test]
fn rings_short_files_and_named_columns_are_taken_as_they_are() {
    for (text, flows) in [
        ("1 2 7 10\n2 3 8 20\n3 1 9 30\n", "1>2=7 2>3=8 3>1=9"),
        (
            "1 2 1\n2 3 2\n3 4 3\n4 5 4\n5 1 5\n",
            "1>2=1 2>3=2 3>4=3 4>5=4 5>1=5",
        ),
        ("0,1,2\n1,2,3\n2,3,4\n3,0,5\n", "0>1=2 1>2=3 2>3=4 3>0=5"),
        (
            "1 9 52 10\n2 9 31 20\n3 9 88 30\n4 9 64 40\n5 9 12 50\n",
            "1>9=52 2>9=31 3>9=88 4>9=64 5>9=12",
        ),
        (
            "source a\nsource b\na target\nb target\n",
            "a>target=1 b>target=1 source>a=1 source>b=1",
        ),
        ("0 4 1 52\n1 5 1 31\n", "0>4=1 1>5=1"),
        (
            "src,dst,weight,x\n0,4,1,52\n1,5,1,31\n2,1,3,88\n",
            "0>4=1 1>5=1 2>1=3",
        ),
    ] {
        assert_reads(text, "", flows);
    }
}

#[test]
fn two_readings_are_both_offered_and_both_work() {
    for (text, readings) in [
        (
            "0,4,1,52\n1,5,1,31\n2,1,3,88\n",
            ["0>4=1 1>5=1 2>1=3", "1>3=88 4>1=52 5>1=31"],
        ),
        ("   9 a b\n   4 b c\n", ["a>b=9 b>c=4", "a>b=1 b>c=1"]),
        ("src,dst,count,sum\na,b,3,640\n", ["a>b=3", "a>b=640"]),
        (
            "src,dst,Bytes (in),Bytes (out)\na,b,3,640\n",
            ["a>b=3", "a>b=640"],
        ),
        (
            "src,dst,$(x) bytes,'bytes'in\na,b,3,640\n",
            ["a>b=3", "a>b=640"],
        ),
        ("src,dst,port,mb\na,b,80,5\n", ["a>b=5", "a>b=1"]),
        (
            "0,1,2\n4,1,52\n5,1,31\n1,3,88\n",
            ["1>3=88 4>1=52 5>1=31", "0>1=2 1>3=88 4>1=52 5>1=31"],
        ),
        (
            "1,2,3\n0,5,0\n0,0,6\n7,0,0\n",
            ["1>2=5 2>3=6 3>1=7", "1>2=3 0 5 7"],
        ),
    ] {
        assert_asks(text, readings);
    }
}

#[test]
fn units_scale_a_weight() {
    assert_reads(
        "src dst bytes flows\na b 1.2 M 1\nb c 900 1\n",
        "",
        "a>b=1200000 b>c=900",
    );
    assert_reads(
        "src,dst,bytes\na,b,2KiB\nb,c,3 kB\nc,a,7\n",
        "",
        "a>b=2048 b>c=3000 c>a=7",
    );
    assert_reads("a b 8 Mbps\nb c 16 kbps\n", "", "a>b=1000000 b>c=2000");
    assert_reads("id seq port src dst\n1 2 80 M K\n", "", "M>K=1");
    assert_refused("src,dst,weight\na,b,5m\n", "not a number");
}

#[test]
fn blanks_continue_a_group_and_placeholders_are_skipped() {
    assert_reads(
        "src,dst,bytes\na,b,1\n,c,2\na Total,,3\nb,c,4\n",
        "",
        "a>b=1 a>c=2 b>c=4",
    );
    assert_refused(
        "src,dst,bytes\na,b,1\n,c,2\na,d,3\n",
        "line 3: a node is missing",
    );
    assert_reads(
        "src,dst,bytes\nNA,EU,1\n-,-,-\nEU,-,2\nEU,AS,N/A\n",
        "",
        "NA>EU=1",
    );
    assert_reads(
        "\"src\",\"dst\",\"n\"\n\"a\",\"b\",4\n\"a\",NA,2\n",
        "",
        "a>b=4",
    );
    assert_refused("src,dst,bytes\na,b,1\nb;c;2\n", "line 3");
}

#[test]
fn a_row_that_sums_numeric_ids_too_is_a_total() {
    let rows = "src,dst,bytes\n1,2,50\n2,3,7\n3,1,12\n1,3,30\n";
    let flows = "1>2=50 1>3=30 2>3=7 3>1=12";
    assert_reads(&format!("{rows}7,9,99\n"), "", flows);
    assert_reads(&format!("{rows}7,8,99\n"), "", &format!("{flows} 7>8=99"));
}

#[test]
fn a_host_with_and_without_a_port_gets_a_note() {
    let reading = read("src,dst\nweb:9100,cache\ncache:9100,db\n", "").unwrap();
    assert!(reading.notes.iter().any(|it| it.contains("--ports drop")));
}

#[test]
fn the_blanks_of_sql_subtotals_continue_no_group() {
    let cube = "src,dst,bytes\na,b,1\na,,1\nb,c,4\nb,,4\n,b,1\n,c,4\n,,5\n";
    assert_reads(cube, "", "a>b=1 b>c=4");
}

#[test]
fn text_that_only_splits_like_a_table_is_refused() {
    for (text, words) in [
        (
            "- src: a\n  dst: b\n- src: b\n  dst: c\n",
            "one field of a record",
        ),
        ("a -> b: 5\nb -> c: 7\n", "a colon after"),
        ("a->b,5\nb->c,7\n", "both nodes in one cell"),
        (
            "// flows\n[{\"src\":\"a\",\"dst\":\"b\"}]\n",
            "line 2: it is JSON with other text",
        ),
        (
            "src dst n\na b 5\n# ℹ 74 more rows\n",
            "line 3: the table was printed with a part left out",
        ),
    ] {
        assert_refused(text, words);
    }
}

#[test]
fn the_ports_of_connections_are_dropped_and_those_of_nodes_are_kept() {
    let list = |rows: &str| format!("src,dst\n{}\n", rows.replace(' ', "\n"));
    for (rows, flows) in [
        ("[::1]:50001,[::2]:443 [::1]:50002,[::2]:443", "::1>::2=2"),
        (
            "2001:db8::1:50001,2001:db8::2:443",
            "2001:db8::1>2001:db8::2=1",
        ),
        (
            "192.0.2.1.1025,192.0.2.2.80 192.0.2.1.1026,192.0.2.2.80",
            "192.0.2.1>192.0.2.2=2",
        ),
        ("web:50001,api:80 api:50002,db:5432", "api>db=1 web>api=1"),
        (
            "192.0.2.1:1025,192.0.2.2:https 192.0.2.1:1026,[::2]:ssh",
            "192.0.2.1>192.0.2.2=1 192.0.2.1>::2=1",
        ),
        (
            "[::1]:1025,[::2]:80 [::2]:80,[::1]:1025 [::1]:2000,[::2]:80 [::2]:80,[::1]:2000",
            "::1>::2=2 ::2>::1=2",
        ),
        (
            "[::1]:7001,[::1]:7000 [::2]:7000,[::1]:7000",
            "[::1]:7001>[::1]:7000=1 [::2]:7000>[::1]:7000=1",
        ),
        ("::1:80,::2:443", "::1:80>::2:443=1"),
        (
            "127.0.0.1:50001,127.0.0.1:50002",
            "127.0.0.1:50001>127.0.0.1:50002=1",
        ),
        (
            "192.0.2.1:7000,192.0.2.2:7000",
            "192.0.2.1:7000>192.0.2.2:7000=1",
        ),
        ("a:0,b:1 a:1,c:0", "a:0>b:1=1 a:1>c:0=1"),
    ] {
        assert_reads(&list(rows), "", flows);
    }
    for (ports, rows, flows) in [
        (
            Ports::Keep,
            "[::1]:50001,[::2]:443",
            "[::1]:50001>[::2]:443=1",
        ),
        (Ports::Drop, "a:1,b:1", "a>b=1"),
    ] {
        let mut options = Options::default();
        options.ports = Some(ports);
        assert_eq!(
            shown(&demand::read(list(rows).as_bytes(), &options).unwrap()),
            flows
        );
    }
}

#[test]
fn the_report_has_the_columns_the_counts_and_each_reason_for_skipping() {
    let reading = read(
        format!("from,to,octets\n{ROWS}-,-,0\ndb1,db1,1\n-,-,0\n"),
        "",
    )
    .unwrap();
    let expected = serde_json::json!({
        "format": "list", "gzip": false, "encoding": "UTF-8",
        "columns": {"src": "from", "dst": "to", "weight": "octets", "reverse_weight": null},
        "rows": 7, "nodes": 5, "flows": 6,
        "skipped": [
            {"reason": "rows that lack a source or a destination", "count": 2, "first_line": 8},
            {"reason": "entries from a node to itself", "count": 1, "first_line": 9},
        ],
        "notes": [],
    });
    assert_eq!(serde_json::to_value(reading.details).unwrap(), expected);
}
