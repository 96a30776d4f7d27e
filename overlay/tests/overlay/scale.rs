//! The paper's bounds, on overlays that the protocol built.

use laslin_overlay::sim::figures;

#[test]
fn equal_predictions_give_short_paths_few_links_and_little_upkeep() {
    let measured = figures(0, 1000, |_| 1).unwrap();
    let log = 1000f64.ln();
    assert!(measured.mean_path < 2.0 * log, "{measured:?}");
    assert!(measured.mean_degree < 4.0, "{measured:?}");
    assert!(measured.messages_per_join < 25.0 * log, "{measured:?}");
    assert!(measured.idle_messages < 1.5, "{measured:?}");
    assert!(measured.idle_wakeups < 0.2, "{measured:?}");
}

/// A packet climbs through each level of predictions in turn, at a cost of the logarithm of that
/// level's size. So the worst case puts every level, up and then down, between most pairs.
fn ridge(place: f64) -> i64 {
    (7.5 - (place - 0.5).abs() * 26.0) as i64
}

#[test]
fn hostile_predictions_lengthen_paths_but_keep_them_under_the_square_of_the_logarithm() {
    // Equal predictions give 10 hops. Each range is a fifth either side of the usual figure.
    let check = |name: &str, predict: fn(f64) -> i64, expected: std::ops::Range<f64>| {
        let hops = figures(1, 1000, predict).unwrap().mean_path;
        assert!(expected.contains(&hops), "{name}: {hops} hops");
        assert!(hops < 1000f64.ln().powi(2), "{name}: {hops} hops");
    };
    check("a ridge", ridge, 25.0..36.0);
    check("rising", |place| 1 + (place * 7.0) as i64, 15.0..23.0);
    check("falling", |place| 7 - (place * 7.0) as i64, 15.0..23.0);
    check("all at the cap", |_| 7, 8.0..12.5);
    // Clamping leaves two levels.
    check(
        "far out of range",
        |place| ((place - 0.5) * 1e18) as i64,
        10.0..15.0,
    );
}
