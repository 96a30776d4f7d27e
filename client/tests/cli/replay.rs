//! `replay`, on a few real daemons.

use std::fs;

use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::harness::{Launch, ctl};

/// Three nested pairs. The rows of weight 0 put idle nodes between them.
const NESTED: &str = "src,dst,weight\n1,8,3\n7,2,2\n3,6,1\n4,5,0\n";

fn file(content: &str) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, content).unwrap();
    file
}

fn number(row: &Value, name: &str) -> f64 {
    row[name].as_f64().unwrap()
}

#[test]
fn hops_are_measured_by_weight_and_shortcuts_cut_them() {
    // Rising heights make a bare line.
    let nodes = (1..=8).map(|id| json!({"id": id, "height": id}));
    let plan = json!({"version": 1, "max_height": 8, "nodes": nodes.collect::<Vec<_>>()});
    let plan = file(&plan.to_string());
    let mut replay = ctl(&["replay", "--json", "--rounds", "1"]);
    replay.args(["--rows", "plan,plan+shortcuts", "--plan"]);
    let report = replay.arg(plan.path()).feed(NESTED).json();
    let line = &report["rows"][0];
    let by_weight = (3.0 * 7.0 + 2.0 * 5.0 + 3.0) / 6.0;
    assert!(
        (number(line, "mean_hops") - by_weight).abs() < 0.01,
        "{report}"
    );
    assert_eq!(number(line, "mean_links"), 14.0 / 8.0);
    assert_eq!(number(&report, "mean_hops"), 1.0, "{report}");
    // Node 4 is between the ends of every pair.
    assert_eq!(number(line, "busiest_share"), 1.0);
    assert_eq!(number(&report, "busiest_share"), 0.0);
    let bypasses = number(&report, "mean_bypasses");
    assert!(bypasses >= 1.0, "{report}");
    assert_eq!(number(&report, "mean_links") - bypasses, 20.0 / 8.0);
    assert!(number(&report, "delivered") > 0.0 && report["failed"] == 0);
}

#[test]
fn live_learning_links_the_busy_pairs() {
    let args = ["replay", "--json", "--rounds", "1", "--rows", "learned"];
    let report = ctl(&args).feed(NESTED).json();
    assert_eq!(number(&report, "mean_hops"), 1.0, "{report}");
}

#[test]
fn a_plan_for_other_traffic_is_judged_on_this_one() {
    let training = file(NESTED);
    let mut replay = ctl(&[
        "replay", "--json", "--rounds", "1", "--rows", "plan", "--train",
    ]);
    // Linking 2 with 7 hides 5 from 1.
    let report = replay.arg(training.path()).feed("src,dst\n1,5\n").json();
    assert_eq!(report["nodes"], 8);
    assert!(number(&report, "mean_hops") >= 2.0, "{report}");
}

#[test]
fn too_many_nodes_are_refused_before_any_starts() {
    let demand = ctl(&["generate", "-n", "1001"]).run().bytes();
    ctl(&["replay"]).feed(demand).fails(2, "up to 1000");
}
