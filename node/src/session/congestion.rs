//! Feeds quinn's acknowledgments to a session's [`Pipe`].
//!
//! quinn's own congestion window cannot be smaller than a datagram, which is two seconds of a slow
//! line. So it is left wide open, and the session's scheduler holds back the data instead.

use std::any::Any;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use quinn::congestion::{Controller, ControllerFactory};
use quinn_proto::RttEstimator;

use super::pipe::Pipe;

/// Above the largest window that quinn paces.
const WIDE_OPEN: u64 = 1 << 40;

/// Makes the controller of each session.
pub struct Observers;

impl ControllerFactory for Observers {
    fn build(self: Arc<Self>, now: Instant, _: u16) -> Box<dyn Controller> {
        Box::new(Observer(Arc::new(Mutex::new(Pipe::new(now)))))
    }
}

/// The pipe of a connection that was set up with [`Observers`].
pub fn pipe_of(connection: &quinn::Connection) -> Arc<Mutex<Pipe>> {
    let observer = connection
        .congestion_state()
        .into_any()
        .downcast::<Observer>();
    observer.expect("every session has an observer").0
}

#[derive(Clone)]
struct Observer(Arc<Mutex<Pipe>>);

impl Controller for Observer {
    fn on_ack(&mut self, now: Instant, sent: Instant, bytes: u64, _: bool, _: &RttEstimator) {
        self.0.lock().acknowledged(now, sent, bytes);
    }

    fn on_end_acks(&mut self, now: Instant, in_flight: u64, _: bool, _: Option<u64>) {
        self.0.lock().in_flight(now, in_flight);
    }

    fn on_congestion_event(&mut self, now: Instant, sent: Instant, _: bool, _: u64) {
        self.0.lock().lost(now, sent);
    }

    fn on_mtu_update(&mut self, _: u16) {}

    fn window(&self) -> u64 {
        WIDE_OPEN
    }

    fn initial_window(&self) -> u64 {
        WIDE_OPEN
    }

    fn clone_box(&self) -> Box<dyn Controller> {
        Box::new(self.clone())
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}
