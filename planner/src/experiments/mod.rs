//! The experiments of "A Learning-Augmented Overlay Network" by Dallot, Caldeira, Pourdamghani,
//! Goussevskaia and Schmid: what five ways to choose heights cost, with and without noise.

mod noise;
mod outcome;
#[cfg(feature = "plots")]
pub mod plots;
mod trial;

use rayon::prelude::*;

pub use noise::{NOISE_LEVELS, Noise};
pub use outcome::{ALGORITHMS, Costs, Degrees, Outcome, highlights};

use crate::demand::Demand;
use outcome::mean_and_error;
use trial::Trial;

/// What all trials share.
#[derive(Clone, Copy)]
pub struct Setup<'a> {
    /// The bound of bOPT.
    pub max_height: u32,
    /// The number of trials: matrices of Pareto demand, or draws of noise on a given demand.
    pub trials: u32,
    /// The same seed gives the same results.
    pub seed: u64,
    /// Called after each trial.
    pub trial_done: &'a (dyn Fn() + Sync),
}

impl Setup<'_> {
    /// The experiments on Pareto demand. Stale weights come from the next trial's matrix.
    pub fn pareto(&self, nodes: u32, alpha: f64) -> Outcome {
        let matrix = |trial| crate::generate::pareto(nodes, alpha, self.seed_of(trial));
        self.run(Some(alpha), |trial| {
            let demand = matrix(trial);
            let optima = trial::Optima::of(&demand.traffic(), self.max_height);
            Trial::run(
                &demand,
                &optima,
                Some(&matrix(trial + 1)),
                self.seed_of(trial),
            )
        })
    }

    /// The experiments on one demand. Stale noise needs `earlier`, a demand to take weights from;
    /// its nodes are matched by label.
    pub fn given(&self, demand: &Demand, earlier: Option<&Demand>) -> Outcome {
        let optima = trial::Optima::of(&demand.traffic(), self.max_height);
        self.run(None, |trial| {
            Trial::run(demand, &optima, earlier, self.seed_of(trial))
        })
    }

    fn seed_of(&self, trial: u32) -> u64 {
        self.seed.rotate_left(32) ^ u64::from(trial)
    }

    fn run(&self, alpha: Option<f64>, trial: impl Fn(u32) -> Trial + Sync) -> Outcome {
        let trials = (0..self.trials.max(1)).into_par_iter().map(&trial);
        let trials: Vec<Trial> = trials.inspect(|_| (self.trial_done)()).collect();
        let costs = |(row, &(noise, level, _)): (usize, &(Noise, f64, _))| {
            let summaries: [(f64, f64); 5] = std::array::from_fn(|algorithm| {
                mean_and_error(trials.iter().map(|trial| trial.costs[row].2[algorithm]))
            });
            Costs {
                noise,
                level,
                hops: summaries.map(|summary| summary.0),
                errors: summaries.map(|summary| summary.1),
            }
        };
        Outcome {
            alpha,
            costs: trials[0].costs.iter().enumerate().map(costs).collect(),
            degrees: std::array::from_fn(|algorithm| {
                Degrees::of(trials.iter().map(|trial| &trial.degrees[algorithm][..]))
            }),
        }
    }
}
