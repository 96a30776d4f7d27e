//! Tests how the node is connected, and names the cure for what is wrong.

mod evidence;
mod findings;

pub use self::evidence::{Setup, gather};
pub use self::findings::{Finding, Severity, judge};
