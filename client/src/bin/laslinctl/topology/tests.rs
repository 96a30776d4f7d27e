//! Drawings of graphs that a small testnet does not produce.

use laslin_client::Id;

use super::graph::{Graph, Node};
use super::scale::{Scale, TOP};
use super::svg::Svg;
use super::{dot, gaps, text};

/// Those of height 0 are leaves.
fn nodes(nodes: impl IntoIterator<Item = (Id, f64)>) -> Vec<Node> {
    let nodes = nodes.into_iter().map(|(id, height)| Node {
        id,
        height,
        answered: true,
        is_leaf: height == 0.0,
    });
    nodes.collect()
}

fn numbered(heights: &[f64]) -> Vec<Node> {
    nodes((1..).map(Id::assigned).zip(heights.iter().copied()))
}

#[test]
fn a_derived_id_is_cut_no_shorter_than_tells_it_apart() {
    let ids = [0xab_cdef_0120_u128 << 88, 0xab_cdef_0130 << 88, 0xff << 120];
    let ids = ids.map(|value| Id::from_u128(value).unwrap());
    let labels = |ids: &[Id]| {
        let graph = Graph::from_parts(nodes(ids.iter().map(|&id| (id, 1.5))), &[], &[], vec![]);
        ids.iter().map(|&id| graph.label(id)).collect::<Vec<_>>()
    };
    assert_eq!(labels(&ids[1..]), ["abcdef", "ff0000"]);
    assert_eq!(labels(&ids), ["abcdef012", "abcdef013", "ff0000000"]);
}

#[test]
fn reports_merge_into_one_edge_for_each_pair_of_known_nodes() {
    let [a, b, c, unknown] = [1, 2, 3, 9].map(Id::assigned);
    let links = [(a, b), (b, a), (c, b), (c, c), (c, unknown)];
    let graph = Graph::from_parts(
        numbered(&[1.1, 2.2, 1.3]),
        &links,
        &[(c, a), (a, b)],
        vec![],
    );
    assert_eq!(graph.links, [(a, b), (b, c)].into());
    assert_eq!(graph.shortcuts, [(a, c)].into());
}

#[test]
fn a_crowd_of_equal_predictions_gets_most_of_the_height_and_keeps_its_order() {
    let mut heights: Vec<_> = (0..199).map(|i| 1.0 + f64::from(i) / 200.0).collect();
    heights.push(7.5);
    let scale = Scale::new(&Graph::from_parts(numbered(&heights), &[], &[], vec![]));
    assert!(heights.is_sorted_by(|&low, &high| scale.y(low) - scale.y(high) > 2.0));
    assert!(scale.y(7.5) > TOP && scale.y(1.0) < scale.base);
}

#[test]
fn hostile_heights_stay_inside_the_drawing() {
    let heights = [f64::NAN, f64::INFINITY, -3.0, 4e9, 1.5];
    let graph = Graph::from_parts(numbered(&heights), &[], &[], vec![]);
    let scale = Scale::new(&graph);
    assert!(
        heights
            .iter()
            .all(|&height| (TOP..=scale.base).contains(&scale.y(height)))
    );
    assert!(Svg::new(&graph).to_string().len() < 30_000);
    assert!(text::render(&graph).len() < 1000);
}

#[test]
fn links_that_the_heights_do_not_call_for_are_named_in_every_format() {
    let [a, leaf, b, c, d] = [1, 2, 3, 4, 5].map(Id::assigned);
    let heights = [2.5, 0.0, 1.5, 2.5, 3.5];
    let graph = |links: &[_]| Graph::from_parts(numbered(&heights), links, &[], vec![]);
    // Of two equal heights, the greater id is the taller, so 4 hides 5 from 1.
    let exact = graph(&[(leaf, a), (leaf, b), (a, b), (b, c), (a, c), (c, d)]);
    assert_eq!(gaps::find(&exact), [""; 0]);

    let mut wrong = graph(&[(a, b), (b, c), (c, d), (b, d)]);
    let gap =
        "incomplete: the links are not those that the heights call for: missing 1-4; extra 3-5";
    for picture in [
        text::render(&wrong),
        dot::Dot(&wrong).to_string(),
        Svg::new(&wrong).to_string(),
    ] {
        assert!(picture.contains(gap), "{picture}");
    }
    // A silent member may have the links that seem to be missing.
    wrong.nodes[0].answered = false;
    assert_eq!(gaps::find(&wrong), ["no answer from 1"]);
}

#[test]
fn a_thousand_silent_leaves_and_no_member_make_a_short_note() {
    let mut graph = Graph::from_parts(numbered(&[0.0; 1000]), &[], &[], vec![]);
    (graph.nodes.iter_mut()).for_each(|leaf| leaf.answered = false);
    let gaps = gaps::find(&graph);
    assert!(gaps[0].ends_with("11, 12 and 988 more"), "{gaps:?}");
    assert!(text::render(&graph).starts_with("LEAF"));
    let svg = Svg::new(&graph).to_string();
    assert_eq!(svg.matches(r#"class="leaf""#).count(), 1000);
    assert!(!svg.contains("NaN"));
}

#[test]
fn a_lone_node_that_belongs_with_others_is_no_complete_picture() {
    let mut graph = Graph::from_parts(numbered(&[1.5]), &[], &[], vec![]);
    assert_eq!(gaps::find(&graph), [""; 0]);
    (graph.joining, graph.cut_off) = (vec![Id::assigned(1)], vec![Id::assigned(1)]);
    assert_eq!(
        gaps::find(&graph),
        [
            "1 has not joined",
            "there are members that 1 once knew and cannot reach"
        ]
    );
}
