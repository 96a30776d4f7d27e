//! One node's state machine.
//!
//! An event only records what happened. `Node::reconcile` then derives everything else from the
//! links and hints, so the outcome does not depend on the order in which news came.

mod events;
mod rules;
mod state;
mod tables;

pub use self::state::Node;
