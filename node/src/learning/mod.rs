//! Traffic counts, predictions, and the planner's role.

mod planner;
mod predictor;
mod source;
mod traffic;

pub use self::planner::Planner;
pub use self::predictor::{Advised, Predictor, warn_if_clamped};
pub use self::source::{ParseSourceError, Source};
pub use self::traffic::{Flow, Traffic};
