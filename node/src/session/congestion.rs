//! Keeps a session's queues short.
//!
//! Links lose nothing until their queues overflow, so Cubic alone would fill those, and a keystroke
//! would wait behind megabytes of the same session's download. This caps Cubic's window at twice
//! what the path holds, as BBR does.

use std::any::Any;
use std::sync::Arc;
use std::time::{Duration, Instant};

use quinn::congestion::{Controller, ControllerFactory, CubicConfig};
use quinn_proto::RttEstimator;

use crate::limits;

const PACKET: u64 = limits::DATAGRAMS_PER_PACKET as u64 * limits::DATAGRAM as u64;

/// On top of what the path holds: enough to keep a few forwarders working at once.
const HEADROOM: u64 = 3 * PACKET;

/// The window while the queues drain, so that the minimum round trip shows.
const PROBE_RTT_WINDOW: u64 = 2 * limits::DATAGRAM as u64;

/// A route can become longer, so the least round trip is measured anew this often.
const PROBE_RTT_INTERVAL: Duration = Duration::from_secs(5);

/// Makes the controller of each session.
pub struct ShortQueues;

impl ControllerFactory for ShortQueues {
    fn build(self: Arc<Self>, now: Instant, mtu: u16) -> Box<dyn Controller> {
        let mut cubic = CubicConfig::default();
        cubic.initial_window(2 * PACKET);
        Box::new(Capped {
            cubic: Arc::new(cubic).build(now, mtu),
            pipe: Pipe::new(now),
        })
    }
}

/// What the path holds, judged from acknowledgments.
#[derive(Clone)]
struct Pipe {
    /// The least round trip, and when it was last seen.
    min_rtt: (Duration, Instant),
    /// Bytes a second: the recent best.
    rate: f64,
    /// When this round trip began, and the bytes acknowledged since.
    round: (Instant, u64),
    draining_since: Option<Instant>,
}

impl Pipe {
    fn new(now: Instant) -> Self {
        Self {
            min_rtt: (limits::SESSION_IDLE, now),
            rate: 0.0,
            round: (now, 0),
            draining_since: None,
        }
    }

    fn acknowledged(&mut self, now: Instant, sent: Instant, bytes: u64, app_limited: bool) {
        let drained = self.draining_since.take_if(|since| sent >= *since);
        if drained.is_some() || now - sent <= self.min_rtt.0 {
            self.min_rtt = (now - sent, now);
        }
        self.round.1 += bytes;
        if sent > self.round.0 {
            let rate = self.round.1 as f64 / (now - self.round.0).as_secs_f64();
            // A sender with little to send learns nothing bad about the path.
            self.rate = rate.max(self.rate * if app_limited { 1.0 } else { 0.9 });
            self.round = (now, 0);
            if !app_limited && now - self.min_rtt.1 > PROBE_RTT_INTERVAL {
                self.draining_since.get_or_insert(now);
            }
        }
    }

    fn cap(&self) -> u64 {
        match self.draining_since {
            Some(_) => PROBE_RTT_WINDOW,
            None => {
                HEADROOM.saturating_add((2.0 * self.rate * self.min_rtt.0.as_secs_f64()) as u64)
            }
        }
    }
}

struct Capped {
    cubic: Box<dyn Controller>,
    pipe: Pipe,
}

impl Controller for Capped {
    fn on_ack(&mut self, now: Instant, sent: Instant, bytes: u64, idle: bool, rtt: &RttEstimator) {
        self.pipe.acknowledged(now, sent, bytes, idle);
        // A window that went on growing above the cap would make a loss count for nothing.
        let unused = idle || self.cubic.window() > self.pipe.cap();
        self.cubic.on_ack(now, sent, bytes, unused, rtt);
    }

    fn on_congestion_event(&mut self, now: Instant, sent: Instant, persistent: bool, lost: u64) {
        self.cubic.on_congestion_event(now, sent, persistent, lost);
    }

    fn on_mtu_update(&mut self, mtu: u16) {
        self.cubic.on_mtu_update(mtu);
    }

    fn window(&self) -> u64 {
        self.cubic.window().min(self.pipe.cap())
    }

    fn initial_window(&self) -> u64 {
        self.cubic.initial_window()
    }

    fn clone_box(&self) -> Box<dyn Controller> {
        Box::new(Self {
            cubic: self.cubic.clone_box(),
            pipe: self.pipe.clone(),
        })
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;

    const RATE: f64 = 20e6;
    const SIZE: u64 = limits::DATAGRAM as u64;

    /// Keeps the window full for 20 s, through a bottleneck of [`RATE`] and then `delay`. Returns
    /// the share of that rate that was reached in the last 10 s, and the mean queue, in bytes.
    fn saturate(pipe: &mut Pipe, now: &mut Instant, delay: Duration) -> (f64, f64) {
        let (judged, mut free) = (*now + Duration::from_secs(10), *now);
        let (mut flight, mut carried, mut waited) = (VecDeque::new(), 0, Duration::ZERO);
        while *now < judged + Duration::from_secs(10) {
            while (flight.len() as u64 + 1) * SIZE <= pipe.cap() {
                free = free.max(*now) + Duration::from_secs_f64(SIZE as f64 / RATE);
                flight.push_back((*now, free + delay));
            }
            let sent;
            (sent, *now) = flight.pop_front().unwrap();
            pipe.acknowledged(*now, sent, SIZE, false);
            if *now > judged {
                carried += SIZE;
                waited += *now - sent - delay;
            }
        }
        let wait = waited / (carried / SIZE) as u32;
        (carried as f64 / RATE / 10.0, wait.as_secs_f64() * RATE)
    }

    #[test]
    fn a_path_stays_full_and_its_queue_short_as_it_grows_and_shrinks() {
        let mut now = Instant::now();
        let mut pipe = Pipe::new(now);
        for millis in [1, 100, 10] {
            let delay = Duration::from_millis(millis);
            let (share, queue) = saturate(&mut pipe, &mut now, delay);
            let allowed = 1.2 * (HEADROOM as f64 + RATE * delay.as_secs_f64());
            assert!(share > 0.9, "{share} of the rate at {millis} ms");
            assert!(queue < allowed, "{queue} bytes queued at {millis} ms");
        }
    }
}
