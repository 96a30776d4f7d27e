//! One node's state machine.
//!
//! An event only records what happened. `Node::reconcile` then derives everything else from the
//! links and hints, so the outcome does not depend on the order in which news came.

mod events;
mod hosting;
mod rules;
mod state;
mod tables;

pub(crate) use self::events::bounded;
pub use self::state::Node;
pub(crate) use self::tables::contacts::Contacts;
pub(crate) use self::tables::flows::{Flows, Stage};
