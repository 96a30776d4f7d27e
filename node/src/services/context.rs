//! What every service needs of its node.

use std::sync::Arc;

use laslin_overlay::Id;

use crate::metrics::Metrics;
use crate::session::Outbound;
use crate::tasks::Tasks;

/// Is told the payload bytes that this node's applications send to each node, or get from it.
pub type TrafficMeter = Arc<dyn Fn(Id, usize) + Send + Sync>;

/// The layers below the services, and the callback to the one above.
pub struct Context {
    pub sessions: Arc<Outbound>,
    pub metrics: Arc<Metrics>,
    pub tasks: Tasks,
    pub meter: TrafficMeter,
    pub inbound_meter: TrafficMeter,
}

impl Context {
    /// The meters of a stream's two directions, out and in.
    pub(super) fn meters(&self) -> [TrafficMeter; 2] {
        [self.meter.clone(), self.inbound_meter.clone()]
    }
}
