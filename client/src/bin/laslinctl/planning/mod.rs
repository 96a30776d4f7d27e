//! The commands that work on demand files and need no daemon.

mod baselines;
pub mod cost;
pub mod evaluate;
pub mod files;
pub mod generate;
pub mod matching;
pub mod plan;
pub mod progress;

/// The daemon's `--max-height` unless told otherwise.
pub const DEFAULT_MAX_HEIGHT: u32 = 7;

/// The parser of every `--max-height`.
pub fn max_height() -> clap::builder::RangedI64ValueParser<u32> {
    clap::value_parser!(u32).range(1..=i64::from(laslin_planner::solve::MAX_HEIGHT))
}
