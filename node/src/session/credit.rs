//! How much a stream's sender may send ahead of its reader, and the node's budget for that.
//!
//! Every stream has [`limits::STREAM_SHARE`], which no other can take. Its window grows from the
//! budget while its reader keeps up and the window is what holds it back, as in TCP and yamux.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crate::limits;

/// A stream takes at most this part of what is left, so that paused ones never take all.
const FRACTION: usize = 16;

/// Round trips count as at least this long, because a busy process waits longer than a LAN does.
const MIN_ROUND_TRIP: Duration = Duration::from_millis(5);

/// The bytes that the windows of a node's streams have beyond their shares.
#[derive(Debug, Default)]
pub struct Budget(AtomicUsize);

/// The receiver's account of one stream.
#[derive(Debug)]
pub struct Credit {
    budget: Arc<Budget>,
    /// What this stream has of the budget.
    taken: usize,
    window: usize,
    read: u64,
    /// The sender may send the bytes before this offset.
    limit: u64,
    /// When the reader began on the current window, and how far it had read.
    epoch: (Instant, u64),
}

impl Credit {
    pub fn new(budget: Arc<Budget>, now: Instant) -> Self {
        let window = limits::STREAM_SHARE;
        Self {
            budget,
            taken: 0,
            window,
            read: 0,
            limit: window as u64,
            epoch: (now, 0),
        }
    }

    pub fn limit(&self) -> u64 {
        self.limit
    }

    pub fn window(&self) -> usize {
        self.window
    }

    /// The reader has taken `bytes`. Returns a new limit when it is time to tell the sender one.
    pub fn read(
        &mut self,
        bytes: usize,
        round_trip: impl FnOnce() -> (Instant, Duration),
    ) -> Option<u64> {
        self.read += bytes as u64;
        if self.read - self.epoch.1 >= self.window as u64 {
            let (now, round_trip) = round_trip();
            let rounds = (now - self.epoch.0).div_duration_f64(round_trip.max(MIN_ROUND_TRIP));
            self.epoch = (now, self.read);
            self.resize(match rounds {
                ..2.0 => self.window * 4,
                ..32.0 => self.window,
                _ => self.window / 2,
            });
        }
        self.grant()
    }

    /// The reader has room for the next `bytes`, and will take them as fast as they come.
    pub fn expect(&mut self, bytes: usize) -> Option<u64> {
        if bytes > self.window {
            self.resize(bytes);
        }
        self.grant()
    }

    /// The reader has met the end of the stream, which may stay open for long in the other direction.
    pub fn finish(&mut self) {
        self.window = limits::STREAM_SHARE;
        self.limit = self.read;
        self.settle();
    }

    fn resize(&mut self, wanted: usize) {
        let others = self.budget.0.load(Relaxed) - self.taken;
        let most = limits::STREAM_SHARE + limits::RECEIVE_BUDGET.saturating_sub(others) / FRACTION;
        self.window = wanted
            .clamp(limits::STREAM_SHARE, most)
            .min(limits::STREAM_WINDOW);
    }

    fn grant(&mut self) -> Option<u64> {
        let limit = self.read + self.window as u64;
        // Small windows are renewed by halves, which spares a slow line some packets.
        let step = (self.window / 8).max(limits::STREAM_SHARE / 2);
        let due = limit >= self.limit + step as u64;
        if due {
            self.limit = limit;
        }
        self.settle();
        due.then_some(limit)
    }

    /// Credit cannot be taken back, so a window that has shrunk is paid for until it has been read.
    fn settle(&mut self) {
        let promised = self
            .window
            .max(self.limit.saturating_sub(self.read) as usize);
        let taken = promised - limits::STREAM_SHARE;
        self.budget
            .0
            .fetch_add(taken.wrapping_sub(self.taken), Relaxed);
        self.taken = taken;
    }
}

impl Budget {
    /// Takes a whole stream window for a peer that ignores credit, unless that leaves under a quarter.
    pub fn lend(self: &Arc<Self>) -> Option<Credit> {
        let mut loan = Credit::new(self.clone(), Instant::now());
        loan.window = limits::STREAM_WINDOW;
        loan.settle();
        (self.0.load(Relaxed) <= limits::RECEIVE_BUDGET / 4 * 3).then_some(loan)
    }
}

impl Drop for Credit {
    fn drop(&mut self) {
        self.budget.0.fetch_sub(self.taken, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RTT: Duration = Duration::from_millis(100);

    /// A stream whose reader took up to `most` bytes in each of 200 round trips, and then paused.
    fn paused_after(budget: &Arc<Budget>, most: u64) -> Credit {
        let start = Instant::now();
        let mut credit = Credit::new(budget.clone(), start);
        for round in 1..=200 {
            let bytes = (credit.limit - credit.read).min(most);
            assert!(bytes > 0, "the sender was left with no credit");
            credit.read(bytes as usize, || (start + round * RTT, RTT));
        }
        credit
    }

    #[test]
    fn a_window_grows_only_as_far_as_its_reader_needs() {
        let budget = Arc::default();
        assert_eq!(
            paused_after(&budget, u64::MAX).window,
            limits::STREAM_WINDOW
        );
        assert_eq!(paused_after(&budget, 1000).window, limits::STREAM_SHARE);
        assert!((200_000..=1 << 20).contains(&paused_after(&budget, 100_000).window));
        assert_eq!(budget.0.load(Relaxed), 0);
    }

    #[test]
    fn a_reader_that_slows_down_gives_the_budget_back() {
        let budget = Arc::default();
        let mut credit = paused_after(&budget, u64::MAX);
        let start = credit.epoch.0;
        for round in 1..=10_000 {
            credit.read(2000, || (start + round * RTT, RTT));
        }
        assert!(budget.0.load(Relaxed) < 64 * 2000);
    }

    #[test]
    fn paused_streams_stay_within_the_budget_and_leave_others_their_share() {
        let budget = Arc::default();
        let paused = Vec::from_iter((0..1000).map(|_| paused_after(&budget, u64::MAX)));
        let promised: u64 = paused.iter().map(|credit| credit.limit - credit.read).sum();
        assert!(promised as usize <= limits::RECEIVE_BUDGET + 1000 * limits::STREAM_SHARE);
        drop(paused);
        assert_eq!(
            paused_after(&budget, u64::MAX).window,
            limits::STREAM_WINDOW
        );
    }
}
