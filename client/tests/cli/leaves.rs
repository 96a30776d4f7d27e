//! Every command works to and from a leaf.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener};
use std::thread;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::harness::{Launch, Net, ctl, noise, until};

/// Members 2, 4, 5 and 7 in a line, with leaves 1, 3, 6 and 8 beside and between them.
fn with_leaves(flags: &[&str]) -> Net {
    let args = ["--leaves", "1,3,6,8", "--shortcuts", "0", "--"];
    Net::planned(&[7, 2, 7, 4, 5, 1, 7, 1], &[&args, flags].concat())
}

fn ids(links: &Value) -> Vec<&str> {
    let links = links.as_array().unwrap().iter();
    links.map(|link| link["id"].as_str().unwrap()).collect()
}

#[test]
fn status_gives_the_role_its_reason_and_the_leaves() {
    let net = with_leaves(&[]);
    let (leaf, member) = (net.status(3), net.status(2));
    assert_eq!(
        (&leaf["role"], &leaf["state"], &member["role"]),
        (&json!("leaf"), &json!("joined"), &json!("member"))
    );
    assert_eq!(ids(&leaf["neighbors"]), ["2", "4"]);
    assert_eq!(ids(&member["neighbors"]), ["4"]);
    assert_eq!(ids(&net.status(5)["leaves"]), ["6"]);
    assert_eq!(leaf["neighbors"][0]["punched"], false);

    let text = net.ctl(3, &["status"]).run().text();
    let reason = leaf["role_reason"].as_str().unwrap();
    assert!(text.contains(&format!(" leaf: {reason}\n")), "{text}");
    assert!(text.contains("2 members, 0 shortcuts\n"), "{text}");
    let text = net.ctl(5, &["status"]).run().text();
    assert!(
        text.contains("2 neighbors, 0 shortcuts, 1 leaf\n"),
        "{text}"
    );
    let is_row = |row: &str| row.starts_with("leaf      6 ") && row.contains(" direct ");
    assert!(text.lines().any(is_row), "{text}");
}

#[test]
fn messages_requests_and_forwards_pass_in_both_directions() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let expose = format!("echo={}", listener.local_addr().unwrap());
    let pairs = [(3, 7), (7, 3), (1, 8), (8, 1)];
    thread::spawn(move || {
        for socket in listener.incoming().take(pairs.len()) {
            let (mut socket, mut bytes) = (socket.unwrap(), Vec::new());
            socket.read_to_end(&mut bytes).unwrap();
            socket.write_all(&bytes).unwrap();
            socket.shutdown(Shutdown::Write).unwrap();
        }
    });
    let net = with_leaves(&["--expose", &expose, "--allow", "echo=*"]);
    let payload = noise(300_000);
    for (from, to) in pairs {
        let id = to.to_string();
        net.ctl(from, &["send", &id, "hello"]).run().text();
        let taken = net.ctl(to, &["recv", "--count", "1"]).run().text();
        assert_eq!(taken, format!("from {from}: hello\n"));

        let mut server = net.ctl(to, &["serve", "--json", "--", "cat"]).start();
        server.json();
        for command in [&["request", &id][..], &["forward", "-", &id, "echo"]] {
            let echoed = net.ctl(from, command).feed(payload.clone()).bytes();
            assert!(echoed == payload, "{command:?} from {from}");
        }
    }
}

#[test]
fn ping_and_trace_count_the_links_of_leaves() {
    let net = with_leaves(&[]);
    for (from, path) in [
        (1, &["1", "2", "4", "5", "6"][..]),
        (7, &["7", "5", "4", "3"]),
        (6, &["6", "5"]),
    ] {
        let to = path[path.len() - 1];
        let trace = net.ctl(from, &["trace", to, "--json"]).run().json();
        assert_eq!(trace["path"], json!(path));
        let ping = net.ctl(from, &["ping", to, "-c", "1", "--json"]).run();
        assert_eq!(ping.json()["hops"], path.len() - 1);
    }
    for command in ["ping", "trace"] {
        let outcome = net.ctl(3, &[command, "9", "--timeout", "40s"]).run();
        outcome.fails(3, "no node");
    }
}

#[test]
fn every_format_of_topology_shows_the_leaves_from_anywhere() {
    let net = with_leaves(&[]);
    let show = |from, args: &[&str]| net.ctl(from, &["topology"]).args(args).run();
    let leaf = |id, members: &[&str]| json!({"id": id, "members": members, "shortcuts": [], "bypasses": [], "answered": true});
    let leaves = json!([
        leaf("1", &["2"]),
        leaf("3", &["2", "4"]),
        leaf("6", &["5", "7"]),
        leaf("8", &["7"])
    ]);
    let report = show(8, &["--json"]).json();
    assert_eq!(report["leaves"], leaves);
    assert_eq!(ids(&report["nodes"]), ["2", "4", "5", "7"]);
    assert_eq!(report["edges"], json!([["2", "4"], ["4", "5"], ["5", "7"]]));
    assert_eq!(
        (&report["complete"], &report["gaps"]),
        (&json!(true), &json!([]))
    );
    assert_eq!(show(4, &["--json"]).json(), report);

    let drawn = |format| show(1, &["--trace", "6", "--format", format]).text();
    let text = drawn("text");
    let end = "LEAF  MEMBERS\n1     2\n3     2 4\n6     5 7\n8     7\n\n\
        4 members, 3 links, 4 leaves\npath 1 -> 2 -> 4 -> 5 -> 6 (4 hops)\n";
    assert!(text.ends_with(end), "{text}");
    let dot = drawn("dot");
    let counts = ["shape=ellipse", "dotted", "penwidth=3"].map(|it| dot.matches(it).count());
    assert_eq!(counts, [4, 6, 4], "{dot}");
    // Six curves, and two of them again as parts of the path.
    let svg = drawn("svg");
    let counts = [r#"class="leaf""#, r#"class="node""#, "Q"].map(|it| svg.matches(it).count());
    assert_eq!(counts, [4, 4, 8], "{svg}");

    net.signal(6, Signal::STOP);
    let report = show(5, &["--json", "--timeout", "500ms"]).json();
    assert_eq!(report["leaves"][2]["answered"], false);
    assert_eq!(report["complete"], false);
}

#[test]
fn a_leaf_can_plan_and_the_traffic_of_leaves_shapes_the_members() {
    let args = [
        "-n",
        "10",
        "--leaves",
        "1,3,8",
        "--learn",
        "--shortcuts",
        "0",
    ];
    let net = Net::start(&args);
    let prediction = |id| net.status(id)["prediction"].as_u64().unwrap();
    until(
        "the members beside 3 and 8 stand above those between",
        || {
            net.ctl(3, &["send", "8"]).feed(noise(1000)).text();
            let [a, b, c, d] = [4, 5, 6, 7].map(prediction);
            (a.min(d) > b.max(c)).then_some(())
        },
    );
    assert_eq!([1, 3, 8].map(prediction), [1; 3]);
    let trace = until("the members follow the plan", || {
        let trace = net.ctl(3, &["trace", "8", "--json"]).run().json();
        Some(trace).filter(|trace| trace["path"].as_array().unwrap().len() == 4)
    });
    assert_eq!(trace["path"], json!(["3", "4", "7", "8"]));

    let pairs = |args: &[&str]| {
        let csv = net.ctl(1, args).run().text();
        let rows = csv
            .lines()
            .skip(1)
            .map(|row| row.rsplit_once(',').unwrap().0.to_owned());
        rows.collect::<Vec<_>>()
    };
    assert_eq!(pairs(&["demand"]), ["3,8"]);
    assert_eq!(pairs(&["demand", "--members"]), ["4,7"]);
}

#[test]
fn a_testnet_needs_a_member_and_knows_its_leaves() {
    let testnet = |leaves| ctl(&["testnet", "-n", "2", "--leaves", leaves]).run();
    testnet("1,2").fails(2, "need a member");
    testnet("3").fails(2, "no node of this testnet");
}

#[test]
fn a_shortcut_with_a_leaf_is_listed_under_the_leaf() {
    let args = ["--leaves", "1,6", "--", "--shortcut-threshold", "1"];
    let net = Net::planned(&[1, 2, 3, 4, 5, 1], &args);
    let report = until("leaf 6 has both shortcuts", || {
        for to in ["1", "2"] {
            net.ctl(6, &["send", to]).feed(noise(10_000)).text();
        }
        let report = net.ctl(3, &["topology", "--json"]).run().json();
        Some(report).filter(|report| report["leaves"][1]["shortcuts"] == json!(["1", "2"]))
    });
    assert_eq!(ids(&report["nodes"]), ["2", "3", "4", "5"]);
    assert_eq!(report["shortcuts"], json!([]));
    let text = net.ctl(1, &["topology"]).run().text();
    assert!(text.contains("\n6     5        1 2   "), "{text}");
}
