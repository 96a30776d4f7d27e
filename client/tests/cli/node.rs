//! `status`, `ping`, `trace`, `predict`, `leave` and `demand`, and how the daemon is found.

use std::net::TcpListener;
use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs};

use serde_json::{Value, json};

use crate::harness::{Launch, Net, Running, ctl, noise, until};

fn laslind(data_dir: &Path, args: &[&str]) -> Running {
    let program = Path::new(env!("CARGO_BIN_EXE_laslinctl")).with_file_name("laslind");
    let mut command = Command::new(program);
    command.env_clear().arg("--data-dir").arg(data_dir);
    command
        .args(["--listen", "/ip4/127.0.0.1/tcp/0"])
        .args(args);
    command.stderr(Stdio::null()).start()
}

#[test]
fn status_shows_the_node_and_its_links() {
    let net = Net::line(3, &[]);
    net.ctl(1, &["send", "3"]).feed(noise(100_000)).text();
    let status = until("a round trip is measured", || {
        Some(net.status(2)).filter(|status| status["neighbors"][0]["round_trip_millis"].is_f64())
    });
    assert_eq!(
        (&status["id"], &status["state"]),
        (&json!("2"), &json!("joined"))
    );
    assert_eq!(
        (&status["prediction"], &status["shortcuts"]),
        (&json!(2), &json!([]))
    );
    assert_eq!(status["height"].as_f64().unwrap().floor(), 2.0);
    let (address, peer) = (
        status["addresses"][0].as_str().unwrap(),
        status["peer_id"].as_str().unwrap(),
    );
    assert!(
        address.starts_with("/ip4/127.0.0.1/") && address.ends_with(peer),
        "{address}"
    );
    let [left, right] = &status["neighbors"].as_array().unwrap()[..] else {
        panic!("{status}");
    };
    assert_eq!((&left["id"], &right["id"]), (&json!("1"), &json!("3")));
    assert_eq!(right["height"], net.status(3)["height"]);
    assert!(
        left["bytes_received"].as_u64() > Some(100_000)
            && right["bytes_sent"].as_u64() > Some(100_000)
    );

    let text = net.ctl(2, &["status"]).run().text();
    let row = text
        .lines()
        .find(|line| line.starts_with("neighbor  1 "))
        .unwrap();
    assert!(
        row.contains(" ms ") && row.contains(" kB ") && row.contains("/ip4/127.0.0.1/"),
        "{row}"
    );
}

#[test]
fn status_says_why_a_node_is_joining_and_why_its_prediction_is_stale() {
    let dir = tempfile::tempdir().unwrap();
    // It takes connections and says nothing.
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let bootstrap = format!("/ip4/127.0.0.1/tcp/{}", silent.local_addr().unwrap().port());
    let source = dir.path().join("missing.txt");
    let _daemon = laslind(
        dir.path(),
        &[
            "--bootstrap",
            &bootstrap,
            "--prediction",
            source.to_str().unwrap(),
        ],
    );
    let status = |args: &[&str]| {
        ctl(&["status"])
            .args(args)
            .env("LASLIN_DATA_DIR", dir.path())
            .run()
    };
    let report = until("the daemon has tried both", || {
        let report: Value = serde_json::from_slice(&status(&["--json"]).stdout).ok()?;
        (report["problem"].is_string() && report["prediction_error"].is_string()).then_some(report)
    });
    assert_eq!(report["state"], "joining");
    let text = status(&[]).text();
    assert!(
        text.contains("joining: ") && text.contains("the last read failed: "),
        "{text}"
    );
    status(&["--wait", "1s"]).fails(4, "still joining: ");
}

#[test]
fn a_restarted_node_that_reaches_no_member_says_that_it_is_alone() {
    let dirs = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let at = |node: usize, args: &[&str]| ctl(args).env("LASLIN_DATA_DIR", dirs[node].path()).run();
    let first = laslind(dirs[0].path(), &["--id", "0"]);
    let status = at(0, &["status", "--wait", "30s", "--json"]).json();
    assert!(status["problem"].is_null());
    let address = status["addresses"][0].as_str().unwrap();
    let second = laslind(dirs[1].path(), &["--id", "1", "--bootstrap", address]);
    at(1, &["status", "--wait", "30s"]).text();
    at(0, &["leave"]).text();
    drop((first, second));

    let _alone = laslind(dirs[0].path(), &["--id", "0"]);
    let words = "alone: it reaches no member, though it remembers 1";
    let text = at(0, &["status", "--wait", "30s"]).text();
    assert!(text.contains(&format!("joined, but {words}")), "{text}");
    let sent = at(0, &["send", "1", "hello", "--timeout", "1s"]);
    assert!(
        sent.code != 0 && sent.stderr.contains(words),
        "{}",
        sent.stderr
    );
}

#[test]
fn an_api_on_tcp_needs_the_token_however_its_file_was_saved() {
    let dir = tempfile::tempdir().unwrap();
    let token = dir.path().join("token");
    ctl(&["keygen"]).arg(&token).run().text();
    // The daemon does not report a port that it picks, so this one is free only very probably.
    let api = TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .to_string();
    let _daemon = laslind(
        dir.path(),
        &["--api", &api, "--api-token-file", token.to_str().unwrap()],
    );
    let status = |content: &[u8]| {
        let copy = dir.path().join("copy");
        fs::write(&copy, content).unwrap();
        let mut command = ctl(&["status", "--wait", "30s", "--json", "--api", &api]);
        command.env("LASLIN_API_TOKEN_FILE", copy).run()
    };
    let secret = fs::read_to_string(&token).unwrap();
    assert_eq!(
        status(secret.as_bytes()).json()["id"]
            .as_str()
            .unwrap()
            .len(),
        32
    );
    let windows = format!("\u{feff}{}\r\n", secret.trim());
    status(
        &windows
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>(),
    )
    .json();
    status(&[b'0'; 64]).fails(5, "token");
    status(b"\n").fails(2, "keygen");
}

#[test]
fn ping_and_trace_follow_the_line() {
    let net = Net::line(4, &[]);
    let ping = net
        .ctl(
            1,
            &["ping", "4", "--count", "3", "--interval", "0s", "--json"],
        )
        .run()
        .json();
    assert_eq!(
        (&ping["sent"], &ping["received"], &ping["hops"]),
        (&json!(3), &json!(3), &json!(3))
    );
    let times = ping["millis"].as_array().unwrap();
    assert!(times.len() == 3 && times.iter().all(|time| time.as_f64() > Some(0.0)));

    assert_eq!(
        net.ctl(4, &["trace", "2"]).run().text(),
        "4 -> 3 -> 2 (2 hops)\n"
    );
    let trace = net.ctl(1, &["trace", "3", "--json"]).run().json();
    assert_eq!(trace, json!({"path": ["1", "2", "3"], "reached": true}));
    let dead_end = net
        .ctl(3, &["trace", "9", "--json"])
        .run()
        .fails(3, "9")
        .stdout;
    let dead_end: Value = serde_json::from_slice(&dead_end).unwrap();
    assert_eq!(dead_end, json!({"path": ["3", "4"], "reached": false}));
}

#[test]
fn a_prediction_is_clamped_and_shortens_the_path() {
    let net = Net::line(4, &[]);
    let outcome = net.ctl(1, &["predict", "99", "--json"]).run();
    assert!(outcome.stderr.contains("--max-height"));
    assert_eq!(outcome.json()["prediction"], 7);
    until("the ends are linked", || {
        let trace = net.ctl(1, &["trace", "4"]).run();
        (trace.stdout == b"1 -> 4 (1 hop)\n").then_some(())
    });
    assert_eq!(
        net.ctl(1, &["predict", "-3", "--json"]).run().json()["prediction"],
        1
    );
}

#[test]
fn after_leave_the_daemon_is_gone_and_the_gap_is_closed() {
    let net = Net::with_heights(&[1, 2, 1], &[]);
    assert_eq!(
        net.ctl(2, &["leave"]).run().text(),
        "node 2 has left the overlay\n"
    );
    net.ctl(2, &["status"]).run().fails(6, "no daemon");
    assert_eq!(
        net.ctl(1, &["send", "3", "x", "--json"]).run().json()["hops"],
        1
    );
}

#[test]
fn demand_lists_what_the_node_has_sent() {
    let net = Net::line(3, &[]);
    assert_eq!(net.ctl(1, &["demand"]).run().text(), "src,dst,weight\n");
    net.ctl(1, &["send", "3"]).feed(noise(100_000)).text();
    let csv = net.ctl(1, &["demand"]).run().text();
    let weight = csv.strip_prefix("src,dst,weight\n1,3,").unwrap().trim();
    assert!(
        (50_000..110_000).contains(&weight.parse::<u64>().unwrap()),
        "{csv}"
    );
    assert_eq!(
        net.ctl(1, &["demand", "--json"]).run().json()["rows"][0]["dst"],
        "3"
    );
}
