//! `plan`, `cost`, `evaluate` and `generate`, and a plan on real daemons.

use std::fs;
use std::path::Path;
use std::process::Command;

use laslin_planner::{Traffic, cost};
use serde_json::{Value, json};

use crate::harness::{Launch, Net, ctl};

const HOSTS: &str = "src,dst,weight\nweb10,db,90\nweb2,cache,1\nweb2,web10,1\n";

fn column(plan: &Value, name: &str) -> Vec<Value> {
    let nodes = plan["nodes"].as_array().unwrap().iter();
    nodes.map(|node| node[name].clone()).collect()
}

/// Plans for `demand` into a file in `dir`, and returns its path and its content.
fn plan_file(dir: &Path, demand: impl Into<Vec<u8>>, flags: &[&str]) -> (String, Value) {
    let path = dir.join("plan.json").to_str().unwrap().to_owned();
    let mut command = ctl(&["plan", "--json", "-o", &path]);
    let plan = command.args(flags).feed(demand).json();
    let written: Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
    assert_eq!(written, plan);
    (path, plan)
}

#[test]
fn daemons_that_read_a_plan_take_no_longer_paths_than_its_integer_heights() {
    const NODES: u32 = 10;
    let dir = tempfile::tempdir().unwrap();
    let nodes = NODES.to_string();
    let demand = ctl(&["generate", "-n", &nodes]).run().bytes();
    // A low bound makes heights tie, which is where the daemons' fractions matter.
    let (path, plan) = plan_file(dir.path(), demand, &["--max-height", "3"]);
    let heights: Vec<u32> = serde_json::from_value(column(&plan, "height").into()).unwrap();
    let net = Net::start(&["-n", &nodes, "--shortcuts", "0", "--prediction", &path]);
    for from in 0..NODES {
        let id = u64::from(from) + 1;
        assert_eq!(net.status(id)["prediction"], heights[from as usize]);
        for to in from + 1..NODES {
            let mut trace = net.ctl(id, &["trace", "--json", &(to + 1).to_string()]);
            let trace = trace.run().json();
            let hops = trace["path"].as_array().unwrap().len() - 1;
            let pair = Traffic::new(heights.len(), [(from, to, 1.0)]);
            assert!(hops as f64 <= cost::hops(&pair, &heights), "{trace} {plan}");
        }
    }
}

#[test]
fn plan_says_how_it_read_the_demand_and_what_the_plan_buys() {
    let outcome = ctl(&["plan"]).feed(HOSTS);
    for words in ["a list of 3 rows", "(UNIFORM)", "laslind --id ID"] {
        assert!(outcome.stderr.contains(words), "{}", outcome.stderr);
    }
    let plan = outcome.json();
    assert_eq!(column(&plan, "label"), ["cache", "db", "web2", "web10"]);
    assert_eq!(column(&plan, "id"), ["1", "2", "3", "4"]);
    assert_eq!(plan["exact"], true);
}

#[test]
fn labels_stay_text_and_cannot_steer_a_terminal() {
    let labels = ["007", "1e5", "=1+1", "a\"\\\x1b[2J", "null", "東京"];
    let demand: String = labels.map(|label| format!("{label}\thub\t1\n")).concat();
    let dir = tempfile::tempdir().unwrap();
    let (path, plan) = plan_file(dir.path(), demand, &[]);
    let written = column(&plan, "label");
    assert!(labels.iter().all(|l| written.contains(&json!(l))), "{plan}");
    let outcome = ctl(&["cost", "--plan", &path]).feed("hub,007\nhub,\x1b[1m\n");
    assert!(outcome.stderr.contains(r"\u{1b}[2J"), "{}", outcome.stderr);
    assert!(!outcome.stderr.contains('\x1b') && !outcome.text().contains('\x1b'));
}

#[test]
fn placing_makes_neighbors_of_pairs_whose_ids_interleave() {
    let demand = "src,dst\n1,4\n2,5\n3,6\n";
    let dir = tempfile::tempdir().unwrap();
    let hops = |flags: &[&str]| {
        let (path, _) = plan_file(dir.path(), demand, flags);
        let report = ctl(&["cost", "--json", "--plan", &path])
            .feed(demand)
            .json();
        report["mean_hops"].as_f64().unwrap()
    };
    assert!(hops(&["--unbounded"]) > 1.5);
    assert!((hops(&["--place"]) - 1.0).abs() < 1e-9);
}

#[test]
fn cost_asks_how_to_match_traffic_that_fits_both_the_labels_and_the_ids_of_a_placed_plan() {
    let dir = tempfile::tempdir().unwrap();
    let demand = ctl(&["generate", "-n", "16"]).run().bytes();
    let (path, plan) = plan_file(dir.path(), demand.clone(), &["--place"]);
    let (labels, ids) = (column(&plan, "label"), column(&plan, "id"));
    let id = |label: &str| ids[labels.iter().position(|l| l == label).unwrap()].to_string();
    let renamed = |row: &str| {
        let cells: Vec<&str> = row.split(',').collect();
        format!("{},{},{}\n", id(cells[0]), id(cells[1]), cells[2])
    };
    let rows = str::from_utf8(&demand).unwrap().lines().skip(1);
    let measured: String = rows.map(renamed).collect();
    let cost = || ctl(&["cost", "--json", "--plan", &path]);
    cost().feed(measured.clone()).fails(2, "--match id");
    let by_id = cost().args(["--match", "id"]).feed(measured).json();
    let by_label = cost().feed(demand).json();
    assert_eq!(by_id["matched_by"], "id");
    assert_eq!(by_label["matched_by"], "label");
    assert_eq!(by_id["mean_hops"], by_label["mean_hops"]);
}

#[test]
fn a_gzipped_log_is_planned_and_json_says_how_it_was_read() {
    let dir = tempfile::tempdir().unwrap();
    let log = dir.path().join("flows");
    fs::write(&log, "from,to,bytes\na:1,b:1,5\n-,-,0\nb:2,c:1,7\n").unwrap();
    let gzip = Command::new("gzip").arg("-c").arg(&log).output().unwrap();
    let (_, plan) = plan_file(dir.path(), gzip.stdout, &["--ports", "drop"]);
    assert_eq!(column(&plan, "label"), ["a", "b", "c"]);
    let reading = &plan["reading"];
    assert_eq!(reading["gzip"], true);
    assert_eq!(reading["columns"]["weight"], "bytes");
    assert_eq!(reading["flows"], 2);
    assert_eq!(reading["skipped"][0]["first_line"], 3);
}

#[test]
fn cost_reports_a_stale_plan_and_the_nodes_that_one_side_lacks() {
    let dir = tempfile::tempdir().unwrap();
    let (path, _) = plan_file(dir.path(), HOSTS, &[]);
    let cost = |demand: &str| ctl(&["cost", "--json", "--plan", &path]).feed(demand);
    let report = cost("src,dst,weight\nweb2,cache,90\nweb10,new,0\n").json();
    assert_eq!(report["unplanned"], json!(["new"]));
    assert_eq!(report["idle"], json!(["db"]));
    let hops = |name: &str| report[name].as_f64().unwrap();
    assert!((hops("mean_hops") - 2.0).abs() < 1e-9, "{report}");
    assert!((hops("replanned_hops") - 1.0).abs() < 1e-9, "{report}");
    cost("x,y\nx,y\nx,y\n").fails(2, "another network");
}

#[test]
fn a_bad_demand_or_output_exits_2_and_leaves_the_files_alone() {
    let dir = tempfile::tempdir().unwrap();
    let demand = HOSTS.replace("90", "-90");
    fs::write(dir.path().join("demand.csv"), &demand).unwrap();
    for (args, words) in [
        (&["plan", "demand.csv", "-o", "plan.json"][..], "line 2"),
        (&["plan", "demand.csv", "-o", "demand.csv"], "is the demand"),
        (&["plan", "demand.csv", "-o", "no/plan.json"], "create it"),
        (&["plan", "--columns", "src,weight"], "src and dst"),
        (&["plan", "missing.csv"], "missing.csv"),
        (&["cost", "--plan", "demand.csv"], "not a plan"),
        (&["generate", "uniform", "-n", "5000"], "fewer nodes"),
    ] {
        ctl(args).current_dir(&dir).run().fails(2, words);
    }
    assert_eq!(fs::read_dir(&dir).unwrap().count(), 1);
    let kept = fs::read_to_string(dir.path().join("demand.csv"));
    assert_eq!(kept.unwrap(), demand);
}

#[test]
fn evaluate_writes_tables_csv_and_labeled_plots() {
    let dir = tempfile::tempdir().unwrap();
    let mut evaluate = ctl(&["evaluate", "-n", "12", "--trials", "2", "--alpha", "0.5,2"]);
    let tables = evaluate.arg("-o").arg(dir.path()).run().text();
    assert!(tables.contains("adversarial noise") && tables.contains("bLASLiN"));
    for (file, words) in [
        ("consistency.svg", "Pareto shape alpha"),
        ("stale.svg", "share of weights that are stale"),
        ("adversarial.svg", "mean hops (log scale)"),
        ("degrees.svg", "links of a node"),
        ("costs.csv", "\n2,stale,0.5,bLASLiN,"),
        ("degrees.csv", "\n0.5,UNIFORM,2,"),
    ] {
        let content = fs::read_to_string(dir.path().join(file)).unwrap();
        assert!(content.contains(words), "{file}");
    }
}
