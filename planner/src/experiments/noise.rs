//! The kinds and levels of error in predictions.

use std::fmt;

use serde::Serialize;

/// The levels of noise that are tried: the chance of each weight or height to be replaced.
pub const NOISE_LEVELS: [f64; 13] = [
    0.0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0,
];

/// How predictions go wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Noise {
    /// The predictions are perfect.
    None,
    /// The plan is made for a demand in which some pairs have another demand's weight.
    Stale,
    /// Some nodes take height 1 in place of the planned one.
    Adversarial,
}

impl fmt::Display for Noise {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::None => "none",
            Self::Stale => "stale",
            Self::Adversarial => "adversarial",
        })
    }
}
