//! The results of an experiment, summed over its trials.

use serde::Serialize;

use super::noise::Noise;

/// The names of the algorithms. Every array of five results is in this order.
///
/// - SLN: each height is the number of coin flips up to the first tail.
/// - UNIFORM: each height is a random fraction.
/// - uOPT and bOPT: the unbounded and the bounded optimum for the predicted demand.
/// - bLASLiN: bOPT's heights plus a random fraction.
pub const ALGORITHMS: [&str; 5] = ["SLN", "UNIFORM", "uOPT", "bOPT", "bLASLiN"];

/// Mean hops at one level of noise.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Costs {
    /// The kind of noise.
    pub noise: Noise,
    /// Its level.
    pub level: f64,
    /// Each algorithm's mean over the trials.
    pub hops: [f64; 5],
    /// The standard error of each mean; 0 after a single trial.
    pub errors: [f64; 5],
}

/// One algorithm's links per node, without noise.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Degrees {
    /// The mean over nodes.
    pub mean: f64,
    /// The greatest degree of a network, averaged over the networks.
    pub mean_max: f64,
    /// For each degree from 0, the share of nodes that have it or a lower one.
    pub at_most: Vec<f64>,
}

/// All results for one kind of demand.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// The Pareto shape, unless the demand was given.
    pub alpha: Option<f64>,
    /// Without noise first, then each kind of noise at each level.
    pub costs: Vec<Costs>,
    /// For each algorithm.
    pub degrees: [Degrees; 5],
}

impl Outcome {
    /// The results under one kind of noise, by rising level.
    pub fn under(&self, noise: Noise) -> impl Iterator<Item = &Costs> {
        self.costs.iter().filter(move |costs| costs.noise == noise)
    }

    /// What to call the demand.
    pub fn title(&self) -> String {
        match self.alpha {
            Some(alpha) => format!("Pareto demand, alpha {alpha}"),
            None => "the given demand".to_owned(),
        }
    }
}

/// Up to three outcomes that stand for them all: the first, the middle and the last.
pub fn highlights(outcomes: &[Outcome]) -> Vec<&Outcome> {
    let last = outcomes.len().saturating_sub(1);
    let chosen = |&(index, _): &(usize, _)| [0, last / 2, last].contains(&index);
    let chosen = outcomes.iter().enumerate().filter(chosen);
    chosen.map(|(_, outcome)| outcome).collect()
}

impl Degrees {
    pub(super) fn of<'a>(networks: impl Iterator<Item = &'a [usize]> + Clone) -> Self {
        let greatest = networks
            .clone()
            .map(|n| n.iter().copied().max().unwrap_or(0));
        let mut degrees: Vec<usize> = networks.flatten().copied().collect();
        degrees.sort_unstable();
        let share = |limit| degrees.partition_point(|&d| d <= limit) as f64 / degrees.len() as f64;
        Self {
            mean: mean_and_error(degrees.iter().map(|&degree| degree as f64)).0,
            mean_max: mean_and_error(greatest.map(|degree| degree as f64)).0,
            at_most: (0..=degrees.last().copied().unwrap_or(0))
                .map(share)
                .collect(),
        }
    }
}

pub(super) fn mean_and_error(values: impl Iterator<Item = f64> + Clone) -> (f64, f64) {
    let count = values.clone().count() as f64;
    let mean = values.clone().sum::<f64>() / count;
    let squares: f64 = values.map(|value| (value - mean).powi(2)).sum();
    (mean, (squares / (count - 1.0).max(1.0) / count).sqrt())
}
