//! Reading a demand, and showing it in a form that is easy to compare.

use laslin_planner::demand::{self, Options, Reading};

/// The flows that every file in `fixtures/tools/hosts` has.
pub const HOSTS: &str =
    "api1>cache1=640 api1>db1=8800 db1>web2=90 web1>api1=5200 web1>cache1=1250 web2>api1=3100";

pub fn read(bytes: impl AsRef<[u8]>, columns: &str) -> Result<Reading, String> {
    let mut options = Options::default();
    options.columns = (!columns.is_empty()).then(|| columns.parse().unwrap());
    demand::read(bytes.as_ref(), &options).map_err(|error| error.to_string())
}

/// Each flow as `from>to=weight`, and then the nodes that have none.
pub fn shown(reading: &Reading) -> String {
    let (nodes, flows) = (reading.demand.nodes(), reading.demand.flows());
    let label = |node: u32| nodes[node as usize].label.clone();
    let is_idle = |node: &u32| flows.iter().all(|f| f.0 != *node && f.1 != *node);
    let idle = (0..nodes.len() as u32).filter(is_idle).map(label);
    let flows = flows
        .iter()
        .map(|f| format!("{}>{}={}", label(f.0), label(f.1), f.2));
    flows.chain(idle).collect::<Vec<_>>().join(" ")
}

#[track_caller]
pub fn assert_reads(text: &str, columns: &str, flows: &str) {
    assert_eq!(
        read(text, columns).map(|r| shown(&r)).as_deref(),
        Ok(flows),
        "\n{text}"
    );
}

#[track_caller]
pub fn assert_refused(bytes: impl AsRef<[u8]>, words: &str) {
    let outcome = read(bytes, "").map(|reading| shown(&reading));
    assert!(
        outcome.as_ref().is_err_and(|e| e.contains(words)),
        "{outcome:?} lacks {words:?}"
    );
}

/// Checks that `text` is refused, and what it gives with each `--columns` that the message offers.
#[track_caller]
pub fn assert_asks(text: &str, readings: [&str; 2]) {
    let message = read(text, "").map(|r| shown(&r)).unwrap_err();
    let offers = message
        .split("--columns ")
        .skip(1)
        .map(|rest| match rest.strip_prefix('\'') {
            Some(quoted) => quoted.split('\'').next().unwrap(),
            None => rest.split([' ', ';']).next().unwrap().trim_end_matches(','),
        });
    let found: Vec<String> = offers
        .map(|columns| shown(&read(text, columns).unwrap()))
        .collect();
    assert_eq!(found, readings, "{message}");
}
