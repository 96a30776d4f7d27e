//! Feeds quinn's acknowledgments to a session's [`Pipe`].
//!
//! quinn's own congestion window cannot be smaller than a datagram, which is two seconds of a slow
//! line. So it is left wide open, and the session's scheduler holds back the data instead.

use std::any::Any;
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quinn::congestion::{Controller, ControllerFactory};
use quinn_proto::RttEstimator;

use super::pipe::Pipe;

/// Above the largest window that quinn paces.
const WIDE_OPEN: u64 = 1 << 40;

/// After this long and two round trips with no datagram, one may go whatever is in flight.
const WINDOW_PROBE: Duration = Duration::from_secs(1);

/// Makes the controller of each session.
pub struct Observers;

impl ControllerFactory for Observers {
    fn build(self: Arc<Self>, now: Instant, _: u16) -> Box<dyn Controller> {
        Box::new(Observer {
            pipe: Arc::new(Mutex::new(Pipe::new(now))),
            flight: Arc::default(),
        })
    }
}

/// The bytes that are on their way. quinn holds streams to a window by itself, but not datagrams.
#[derive(Default)]
pub struct Flight {
    /// Those that quinn has sent, and those that it is about to.
    sent: usize,
    handed: usize,
    last_handed: Option<Instant>,
    /// Woken when there are fewer.
    pub waiter: Option<Waker>,
}

impl Flight {
    /// Whether a datagram may go.
    ///
    /// The count can be too high until the next acknowledgment: quinn does not report a lost MTU probe,
    /// and nobody acknowledges a bare acknowledgment. So a full window is probed, as in TCP.
    pub fn has_room(&self, now: Instant, window: usize, round_trip: Duration) -> bool {
        self.sent + self.handed < window
            || (self.last_handed).is_none_or(|last| now > last + WINDOW_PROBE + 2 * round_trip)
    }

    /// quinn was given a datagram of this size.
    pub fn hand(&mut self, now: Instant, bytes: usize) {
        self.handed += bytes;
        self.last_handed = Some(now);
    }

    fn fall_to(&mut self, bytes: usize) {
        self.sent = bytes;
        if let Some(waiter) = self.waiter.take() {
            waiter.wake();
        }
    }
}

/// What quinn tells of one connection. Clones share it.
#[derive(Clone)]
pub struct Observer {
    pub pipe: Arc<Mutex<Pipe>>,
    pub flight: Arc<Mutex<Flight>>,
}

impl Observer {
    /// That of a connection which was set up with [`Observers`].
    pub fn of(connection: &quinn::Connection) -> Self {
        let observer = connection.congestion_state().into_any().downcast();
        *observer.expect("every session has an observer")
    }
}

impl Controller for Observer {
    fn on_sent(&mut self, _: Instant, bytes: u64, _: u64) {
        let flight = &mut *self.flight.lock();
        flight.sent += bytes as usize;
        flight.handed = flight.handed.saturating_sub(bytes as usize);
    }

    fn on_ack(&mut self, now: Instant, sent: Instant, bytes: u64, _: bool, _: &RttEstimator) {
        self.pipe.lock().acknowledged(now, sent, bytes);
    }

    fn on_end_acks(&mut self, now: Instant, in_flight: u64, _: bool, _: Option<u64>) {
        self.pipe.lock().in_flight(now, in_flight);
        self.flight.lock().fall_to(in_flight as usize);
    }

    fn on_congestion_event(&mut self, now: Instant, sent: Instant, _: bool, lost: u64) {
        self.pipe.lock().lost(now, sent);
        let flight = &mut *self.flight.lock();
        // A loss can make quinn discard the datagrams that it has not sent.
        flight.handed = 0;
        flight.fall_to(flight.sent.saturating_sub(lost as usize));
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_that_nothing_empties_lets_one_datagram_through_now_and_then() {
        let (start, window, round_trip) = (Instant::now(), 4000, Duration::from_millis(100));
        let mut flight = Flight::default();
        flight.hand(start, 1000);
        // An MTU probe was in flight at the last acknowledgment, and is lost.
        flight.fall_to(16_000);
        let times = (0..40).map(|step| start + round_trip * step);
        let sent = times.filter(|&now| {
            let has_room = flight.has_room(now, window, round_trip);
            has_room.then(|| flight.hand(now, 1000)).is_some()
        });
        assert_eq!(sent.count(), 3);
    }
}
