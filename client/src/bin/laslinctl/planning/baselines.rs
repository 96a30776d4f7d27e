//! A plan's cost, and the costs of the overlays that it is compared with.

use laslin_planner::solve::{self, MAX_EXACT_UNBOUNDED};
use laslin_planner::{Traffic, cost};
use serde::Serialize;

use super::progress;
use crate::output;

/// Mean hops per unit of demand.
#[derive(Serialize)]
pub struct Baselines {
    /// The plan's expected hops on daemons, which add their random fractions.
    pub mean_hops: f64,
    /// The plan's hops without the fractions.
    pub integer_hops: f64,
    pub uniform_hops: f64,
    /// Absent where the demand is too large to solve exactly.
    pub unbounded_optimum_hops: Option<f64>,
    pub chord_hops: f64,
    pub chord_links: usize,
}

impl Baselines {
    pub fn measure(traffic: &Traffic, heights: &[u32]) -> Self {
        let optimum = || progress::shown("finding the optimum", |p| solve::unbounded(traffic, p));
        let optimum = (traffic.nodes() <= MAX_EXACT_UNBOUNDED).then(optimum);
        let (chord_hops, chord_links) = cost::chord(traffic);
        Self {
            mean_hops: cost::expected_hops(traffic, heights),
            integer_hops: cost::hops(traffic, heights),
            uniform_hops: cost::uniform_hops(traffic),
            unbounded_optimum_hops: optimum.map(|best| cost::hops(traffic, &best.heights)),
            chord_hops,
            chord_links,
        }
    }

    /// A table, with `more` rows after the plan's.
    pub fn table(&self, more: &[(String, f64)]) -> String {
        let mut rows = vec![
            ("no predictions (UNIFORM)".to_owned(), self.uniform_hops),
            ("this plan, on daemons (LASLiN)".to_owned(), self.mean_hops),
            ("this plan's integer heights".to_owned(), self.integer_hops),
        ];
        rows.extend_from_slice(more);
        if let Some(hops) = self.unbounded_optimum_hops {
            rows.push(("optimum with heights of any size".to_owned(), hops));
        }
        let links = output::counted(self.chord_links, "link");
        rows.push((format!("ideal Chord, {links} a node"), self.chord_hops));
        let rows = rows
            .into_iter()
            .map(|(name, hops)| [name, format!("{hops:.6}")]);
        let header = ["OVERLAY", "MEAN HOPS"].map(String::from);
        output::table(&[header].into_iter().chain(rows).collect::<Vec<_>>())
    }
}
