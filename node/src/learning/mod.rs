//! Traffic counts, predictions, and the planner's role.

mod deadline;
mod election;
mod planner;
mod predictor;
mod proxy;
mod source;
mod traffic;
mod web;

pub use self::planner::Planner;
pub use self::predictor::{Advised, Predictor, warn_if_clamped};
pub use self::source::{ParseSourceError, Source};
pub use self::traffic::{Flow, Traffic};
