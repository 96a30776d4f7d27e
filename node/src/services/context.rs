//! What every service needs of its node.

use std::sync::Arc;

use laslin_overlay::Id;

use crate::metrics::Metrics;
use crate::session::Outbound;
use crate::tasks::Tasks;

/// Is told the payload bytes that this node's applications send to each destination.
pub type TrafficMeter = Arc<dyn Fn(Id, usize) + Send + Sync>;

/// The layers below the services, and the callback to the one above.
pub struct Context {
    pub sessions: Arc<Outbound>,
    pub metrics: Arc<Metrics>,
    pub tasks: Tasks,
    pub meter: TrafficMeter,
}
