//! Plans that other tools have rewritten, and which nodes of a demand they mean.

use laslin_overlay::Id;
use laslin_planner::demand::MatchBy;
use laslin_planner::plan::{Plan, PlannedNode};

use crate::reading::read;

#[test]
fn a_whole_number_is_read_however_it_is_written() {
    let plan = |n: &str| {
        let node = format!(r#"{{"label": {n}, "id": {n}, "height": {n}}}"#);
        Plan::parse(
            format!(r#"{{"version": "1.0", "max_height": {n}, "nodes": [{node}]}}"#).as_bytes(),
        )
    };
    let seven = Plan::new(
        7,
        false,
        vec![PlannedNode::new("7".into(), Id::assigned(7), 7)],
    );
    for written in ["7", "7.0", "\"7\"", "7E+00"] {
        assert_eq!(plan(written).as_ref(), Ok(&seven), "{written}");
    }
    for written in ["7.5", "-7", "\"seven\"", "1e30", "null"] {
        assert!(plan(written).is_err(), "{written}");
    }
}

#[test]
fn labels_and_ids_that_both_fit_are_not_chosen_between() {
    let node = |(label, id): (u64, u64)| PlannedNode::new(label.to_string(), Id::assigned(id), 1);
    let plan =
        |labels: [u64; 4]| Plan::new(7, true, labels.into_iter().zip(1..).map(node).collect());
    for (labels, rows, expected) in [
        ([1, 2, 3, 4], "1,2\n3,4", Some(MatchBy::Label)),
        ([13, 11, 14, 12], "11,12\n13,14", Some(MatchBy::Label)),
        ([13, 11, 14, 12], "1,2\n3,9", Some(MatchBy::Id)),
        ([2, 0, 3, 1], "0,1\n2,3", Some(MatchBy::Label)),
        ([2, 0, 3, 1], "1,2\n3,4", Some(MatchBy::Id)),
        ([2, 0, 3, 1], "1,2\n3,1", None),
        ([3, 1, 4, 2], "1,2\n3,4", None),
        ([3, 1, 4, 2], "1,2\n3,9", None),
    ] {
        let demand = read(format!("src,dst\n{rows}"), "").unwrap().demand;
        assert_eq!(
            demand.matching(&plan(labels)),
            expected,
            "{labels:?} {rows}"
        );
    }
}
