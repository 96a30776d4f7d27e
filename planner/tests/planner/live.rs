use std::time::Duration;

use laslin_overlay::Id;
use laslin_planner::live::{Counts, Full, Line, MAX_MEMBERS, MAX_ROW, Reports};

use crate::model;

const NESTED: [(u64, u64); 3] = [(1, 22), (4, 18), (7, 12)];
const APART: [(u64, u64); 3] = [(0, 6), (15, 9), (17, 23)];
const LIFETIME: Duration = Duration::from_secs(3);

fn id(number: u64) -> Id {
    Id::assigned(number)
}

fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

/// 24 nodes and their planner, a second at a time.
struct Network {
    now: Duration,
    counts: Vec<Counts>,
    predictions: Vec<u32>,
    planner: Reports,
}

impl Network {
    fn new() -> Self {
        Self {
            now: Duration::ZERO,
            counts: vec![Counts::new(secs(2)); 24],
            predictions: vec![1; 24],
            planner: Reports::new(7),
        }
    }

    /// Returns how many plans were published. The planner solves after every single report.
    fn run(&mut self, seconds: u64, pairs: &[(u64, u64)]) -> usize {
        let mut published = 0;
        for _ in 0..seconds {
            self.now += secs(1);
            for &(from, to) in pairs {
                self.counts[from as usize].add(self.now, id(to), 1000);
            }
            for (node, prediction) in self.predictions.iter_mut().enumerate() {
                let (from, row) = (id(node as u64), self.counts[node].rows(self.now));
                let report = self
                    .planner
                    .report(self.now, from, *prediction, row, LIFETIME);
                report.unwrap();
                *prediction = self.planner.prediction_of(from).unwrap_or(*prediction);
                if let Some(plan) = self.planner.snapshot(self.now).solve() {
                    assert!(plan.hops_after <= 0.95 * plan.hops_before);
                    self.planner.publish(plan);
                    published += 1;
                }
            }
        }
        published
    }

    /// Linked on the integer heights, and so whatever the fractions.
    fn links(&self, pairs: &[(u64, u64)]) -> bool {
        let linked =
            |&(a, b): &(u64, u64)| model::linked(&self.predictions, a as usize, b as usize);
        pairs.iter().all(linked)
    }
}

#[test]
fn the_plan_follows_traffic_and_then_rests() {
    let mut network = Network::new();
    assert_eq!(network.run(5, &[]), 0);
    for pairs in [NESTED, APART, NESTED] {
        assert!(network.run(12, &pairs) > 0);
        assert!(network.links(&pairs), "{:?}", network.predictions);
        assert_eq!(network.run(30, &pairs), 0);
    }
}

#[test]
fn a_restarted_planner_changes_nothing_until_it_knows_better() {
    let mut network = Network::new();
    network.run(5, &NESTED);
    network.planner = Reports::new(7);
    assert_eq!(network.run(10, &NESTED), 0);
    network.run(12, &APART);
    assert!(network.links(&APART));
}

#[test]
fn counts_halve_and_a_heavy_flow_outlasts_a_scan() {
    let mut counts = Counts::new(secs(10));
    counts.add(secs(0), id(1), 4000);
    counts.add(secs(10), id(2), 3000);
    assert_eq!(counts.rows(secs(20)), [(id(2), 1500.0), (id(1), 1000.0)]);
    (10..20_000).for_each(|to| counts.add(secs(20), id(to), 10));
    let rows = counts.rows(secs(20));
    assert_eq!((rows.len(), rows[1]), (MAX_ROW, (id(1), 1000.0)));
    assert_eq!(counts.rows(secs(500)), []);
}

#[test]
fn a_report_touches_only_its_own_bounded_row() {
    let mut planner = Reports::new(7);
    let mut report = |from, row| planner.report(secs(0), id(from), 1, row, LIFETIME).unwrap();
    report(1, vec![(id(2), 5.0)]);
    let absurd = [f64::NAN, f64::INFINITY, -1.0, 1e300].map(|weight| (id(1), weight));
    report(2, absurd.to_vec());
    report(3, (100..100_000).map(|to| (id(to), 1.0)).collect());
    assert_eq!((planner.members(), planner.rows().len()), (3, 1 + MAX_ROW));
    assert_eq!(planner.rows()[0], (id(1), id(2), 5.0));
}

#[test]
fn a_full_planner_refuses_newcomers_until_reports_run_out() {
    let mut planner = Reports::new(7);
    let mut report = |now, from| planner.report(secs(now), id(from), 1, vec![], Duration::MAX);
    (0..MAX_MEMBERS as u64).for_each(|from| report(0, from).unwrap());
    assert_eq!(report(1, u64::MAX), Err(Full));
    assert_eq!(report(1, 0), Ok(()));
    assert_eq!(report(100_000, u64::MAX), Ok(()));
}

#[test]
fn traffic_to_an_outsider_is_planned_up_to_the_last_member_on_its_way() {
    let mut network = Network::new();
    network.run(6, &[(3, 500)]);
    assert!(network.links(&[(3, 23)]));
    assert_eq!(network.planner.prediction_of(id(500)), None);
}

#[test]
fn the_traffic_of_leaves_runs_between_the_members_that_carry_it() {
    let leaves = [
        (5, vec![10]),
        (15, vec![10, 20]),
        (35, vec![30, 40]),
        (36, vec![10]),
    ];
    let leaves = leaves.map(|(leaf, members)| (id(leaf), members.into_iter().map(id).collect()));
    let line = Line::new([10, 20, 30, 40].map(id).into(), leaves.into());
    for (from, to, stretches) in [
        (15, 35, &[(1, 2)][..]),
        (35, 5, &[(2, 0)]),
        (40, 15, &[(3, 1)]),
        (5, 15, &[]),
        (15, 17, &[]),
        // Leaf 36 can dial only member 10, so its packets reach its place first, and then go back.
        (36, 40, &[(0, 3)]),
        (20, 36, &[(1, 2), (2, 0)]),
        (5, 36, &[]),
    ] {
        let found: Vec<_> = line.stretches(id(from), id(to)).collect();
        assert_eq!(found, stretches, "{from} to {to}");
    }
}

#[test]
fn a_plan_lifts_the_members_of_busy_leaves_and_gives_leaves_no_height() {
    let mut planner = Reports::new(7);
    let report = |planner: &mut Reports, leaf, members: [u64; 2], row| {
        planner.report_leaf(secs(0), id(leaf), members.map(id).into(), row, LIFETIME)
    };
    for member in (10..=80).step_by(10) {
        planner
            .report(secs(0), id(member), 1, vec![], LIFETIME)
            .unwrap();
    }
    report(&mut planner, 15, [10, 20], vec![(id(75), 1000.0)]).unwrap();
    report(&mut planner, 75, [70, 80], vec![]).unwrap();
    let heights = planner.snapshot(secs(0)).solve().unwrap().heights;
    assert!(heights.keys().copied().eq((10..=80).step_by(10).map(id)));
    assert!(model::linked(&Vec::from_iter(heights.into_values()), 1, 6));
    assert_eq!(planner.rows(), [(id(15), id(75), 1000.0)]);
}
