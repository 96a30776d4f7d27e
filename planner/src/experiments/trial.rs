//! One demand and one draw of everything random.

use std::collections::{BTreeMap, HashMap};

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::noise::{NOISE_LEVELS, Noise};
use crate::cost::{self, degrees};
use crate::demand::Demand;
use crate::{Traffic, solve};

/// Draws of coin flips or of adversaries that one trial averages over. They cost little beside
/// solving, and where one pair dominates, a single draw says almost nothing.
const DRAWS: u32 = 10;

/// uOPT and bOPT for one demand.
#[derive(Clone)]
pub(super) struct Optima {
    max_height: u32,
    unbounded: Vec<u32>,
    bounded: Vec<u32>,
}

impl Optima {
    pub fn of(traffic: &Traffic, max_height: u32) -> Self {
        Self {
            max_height,
            unbounded: lowered(&solve::unbounded(traffic, &|_| ()).heights),
            bounded: lowered(&solve::bounded(traffic, max_height, &|_| ()).heights),
        }
    }

    /// The hops of uOPT, bOPT and bLASLiN.
    fn hops(&self, traffic: &Traffic) -> [f64; 3] {
        [
            cost::hops(traffic, &self.unbounded),
            cost::hops(traffic, &self.bounded),
            cost::expected_hops(traffic, &self.bounded),
        ]
    }

    /// Sets each node's height to 1 with chance `level`. Both optima lose the same nodes.
    fn attacked(&self, level: f64, rng: &mut Xoshiro256PlusPlus) -> Self {
        let mut attacked = self.clone();
        for heights in attacked.unbounded.iter_mut().zip(&mut attacked.bounded) {
            if rng.random_bool(level) {
                (*heights.0, *heights.1) = (1, 1);
            }
        }
        attacked
    }
}

pub(super) struct Trial {
    pub costs: Vec<(Noise, f64, [f64; 5])>,
    /// For each algorithm, each node's number of links.
    pub degrees: [Vec<usize>; 5],
}

impl Trial {
    pub fn run(demand: &Demand, optima: &Optima, other: Option<&Demand>, seed: u64) -> Self {
        // The seed is inverted, so that the noise is independent of the demand drawn from it.
        let rng = &mut Xoshiro256PlusPlus::seed_from_u64(!seed);
        let traffic = &demand.traffic();
        let nodes = traffic.nodes();
        let [sln] = mean_of_draws(|| [cost::hops(traffic, &coin_flips(nodes, rng))]);
        let uniform = cost::uniform_hops(traffic);
        let row =
            |noise, level, [u, b, laslin]: [f64; 3]| (noise, level, [sln, uniform, u, b, laslin]);

        let mut costs = vec![row(Noise::None, 0.0, optima.hops(traffic))];
        if let Some(other) = other {
            let weights = side_by_side(demand, other);
            costs.extend(NOISE_LEVELS.map(|level| {
                let mixed = weights.iter().map(|(&(from, to), weights)| {
                    (from, to, weights[usize::from(rng.random_bool(level))])
                });
                let stale = Optima::of(&Traffic::new(nodes, mixed), optima.max_height);
                row(Noise::Stale, level, stale.hops(traffic))
            }));
        }
        costs.extend(NOISE_LEVELS.map(|level| {
            let hops = mean_of_draws(|| optima.attacked(level, rng).hops(traffic));
            row(Noise::Adversarial, level, hops)
        }));

        let degrees = [
            degrees(&coin_flips(nodes, rng)),
            degrees(&with_fractions(&vec![1; nodes], rng)),
            degrees(&optima.unbounded),
            degrees(&optima.bounded),
            degrees(&with_fractions(&optima.bounded, rng)),
        ];
        Self { costs, degrees }
    }
}

/// The least heights that give the same links. The solvers leave room under each node, which
/// softens adversarial noise; the paper asks for none, so its optima get none here.
fn lowered(heights: &[u32]) -> Vec<u32> {
    let mut nodes: Vec<(u32, u32)> = heights.iter().map(|&height| (height, 0)).collect();
    for level in 1..=heights.iter().copied().max().unwrap_or(0) {
        for gap in nodes.split_mut(|node| node.0 > level) {
            let below = gap.iter().map(|node| node.1).max().unwrap_or(0);
            let tallest = gap.iter_mut().filter(|node| node.0 == level);
            tallest.for_each(|node| node.1 = below + 1);
        }
    }
    nodes.into_iter().map(|node| node.1).collect()
}

/// Each pair's weight in `demand` and in `other`, whose other nodes are left out.
fn side_by_side(demand: &Demand, other: &Demand) -> BTreeMap<(u32, u32), [f64; 2]> {
    let labels = demand.nodes().iter().map(|node| &node.label);
    let places: HashMap<&String, u32> = labels.zip(0..).collect();
    let place = |node: u32| places.get(&other.nodes()[node as usize].label).copied();
    let own = demand.flows().iter().map(|&(u, v, w)| ((u, v), [w, 0.0]));
    let mut weights: BTreeMap<_, _> = own.collect();
    for &(from, to, weight) in other.flows() {
        if let Some(pair) = place(from).zip(place(to)) {
            weights.entry(pair).or_default()[1] = weight;
        }
    }
    weights
}

fn mean_of_draws<const N: usize>(mut draw: impl FnMut() -> [f64; N]) -> [f64; N] {
    let mut means = [0.0; N];
    for _ in 0..DRAWS {
        for (mean, value) in means.iter_mut().zip(draw()) {
            *mean += value / f64::from(DRAWS);
        }
    }
    means
}

fn coin_flips(nodes: usize, rng: &mut Xoshiro256PlusPlus) -> Vec<u32> {
    let height = |_| 1 + rng.random::<u64>().trailing_ones();
    (0..nodes).map(height).collect()
}

fn with_fractions(predictions: &[u32], rng: &mut Xoshiro256PlusPlus) -> Vec<f64> {
    let height = |&prediction: &u32| f64::from(prediction) + rng.random::<f64>();
    predictions.iter().map(height).collect()
}
