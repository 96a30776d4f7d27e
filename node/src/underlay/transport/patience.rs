//! How long to wait for the other end of a handshake, or for a name server.

use std::collections::HashMap;
use std::io;
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout_at};

use crate::limits;

/// A lost packet is sent again after three round trips, and then after six more.
const ROUND_TRIPS_PER_STEP: u32 = 9;

/// The clock of one handshake. Each step may take longer, the longer the steps before it took.
pub struct Patience {
    silence: Duration,
    slowest_step: Duration,
    end: Instant,
}

impl Patience {
    /// Waits for `silence` at first.
    pub fn new(silence: Duration) -> Self {
        Self {
            silence,
            slowest_step: Duration::ZERO,
            end: Instant::now() + limits::HANDSHAKE_TIMEOUT,
        }
    }

    /// Runs a step that needs about one round trip, and also returns how long it took.
    pub async fn timed<T>(
        &mut self,
        step: impl Future<Output = io::Result<T>>,
    ) -> io::Result<(T, Duration)> {
        let began = Instant::now();
        let deadline = began + self.silence + self.slowest_step * ROUND_TRIPS_PER_STEP;
        let outcome = timeout_at(deadline.min(self.end), step).await;
        let value = outcome.map_err(|_| no_answer())??;
        let took = began.elapsed();
        self.slowest_step = self.slowest_step.max(took);
        Ok((value, took))
    }

    /// Runs a step that needs about one round trip.
    pub async fn step<T>(&mut self, step: impl Future<Output = io::Result<T>>) -> io::Result<T> {
        Ok(self.timed(step).await?.0)
    }

    /// Runs the first step of a dial, and also returns the round trip. TCP and QUIC repeat their
    /// first packet ever more rarely, so a long wait starts fresh attempts beside the old ones.
    pub async fn first_answer<T, F: Future<Output = io::Result<T>>>(
        &mut self,
        attempt: impl Fn() -> F,
    ) -> io::Result<(T, Duration)> {
        let attempt = &attempt;
        let mut attempts: FuturesUnordered<_> = (0..)
            .map(|turn| limits::FIRST_ANSWER * turn)
            .take_while(|delay| *delay < self.silence)
            .map(|delay| async move {
                if !delay.is_zero() {
                    sleep(delay).await;
                }
                let began = Instant::now();
                Ok((attempt().await?, began.elapsed()))
            })
            .collect();
        self.step(async { attempts.next().await.unwrap_or_else(|| Err(no_answer())) })
            .await
    }
}

pub fn no_answer() -> io::Error {
    io::Error::new(io::ErrorKind::TimedOut, "it does not answer")
}

/// The wait that each address or name has earned, by being slow or by not answering in time.
#[derive(Default)]
pub struct History(Mutex<HashMap<String, Duration>>);

impl History {
    /// `None` for one that has not been tried.
    pub fn earned(&self, target: &str) -> Option<Duration> {
        self.0.lock().get(target).copied()
    }

    /// Records the round trip to `target`, or the kind of error that came instead.
    pub fn record(&self, target: String, outcome: Result<Duration, io::ErrorKind>) {
        let mut waits = self.0.lock();
        let wait = match outcome {
            Ok(round_trip) => round_trip * 4,
            Err(io::ErrorKind::TimedOut) => {
                *waits.get(&target).unwrap_or(&limits::FIRST_ANSWER) * 2
            }
            Err(_) => Duration::ZERO,
        };
        if waits.len() >= limits::REMEMBERED_DIALS && !waits.contains_key(&target) {
            let shortest = waits.iter().min_by_key(|(_, wait)| **wait);
            if let Some(shortest) = shortest.map(|(target, _)| target.clone()) {
                waits.remove(&shortest);
            }
        }
        let wait = wait.clamp(limits::FIRST_ANSWER, limits::SLOWEST_FIRST_ANSWER);
        waits.insert(target, wait);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn answer_after(seconds: u64) -> io::Result<()> {
        sleep(Duration::from_secs(seconds)).await;
        Ok(())
    }

    /// The second at which a handshake with these steps is given up, if it is.
    async fn given_up(steps: &[u64]) -> Option<u64> {
        let (began, mut patience) = (Instant::now(), Patience::new(limits::FIRST_ANSWER));
        for &seconds in steps {
            if patience.step(answer_after(seconds)).await.is_err() {
                return Some(began.elapsed().as_secs());
            }
        }
        None
    }

    #[tokio::test(start_paused = true)]
    async fn patience_follows_the_round_trip_up_to_a_minute() {
        assert_eq!(given_up(&[99]).await, Some(5));
        assert_eq!(given_up(&[0, 99]).await, Some(5));
        assert_eq!(given_up(&[3, 30, 3]).await, None);
        assert_eq!(given_up(&[4; 99]).await, Some(60));
    }

    #[tokio::test(start_paused = true)]
    async fn a_long_wait_notices_a_host_that_comes_back() {
        let began = Instant::now();
        let attempt = || answer_after(if began.elapsed().as_secs() < 8 { 99 } else { 1 });
        let mut patience = Patience::new(limits::SLOWEST_FIRST_ANSWER);
        let ((), round_trip) = patience.first_answer(attempt).await.unwrap();
        assert_eq!((round_trip.as_secs(), began.elapsed().as_secs()), (1, 11));
    }

    #[test]
    fn silence_and_slowness_earn_a_longer_wait_and_a_quick_answer_ends_it() {
        let history = History::default();
        let silent = Err(io::ErrorKind::TimedOut);
        let answers = |seconds| Ok(Duration::from_secs(seconds));
        let waits = [silent, silent, silent, answers(3), answers(0)].map(|outcome| {
            history.record("host".into(), outcome);
            history.earned("host").unwrap().as_secs()
        });
        assert_eq!(waits, [10, 20, 20, 12, 5]);
        for other in 0..2 * limits::REMEMBERED_DIALS {
            history.record(other.to_string(), silent);
        }
        assert_eq!(history.0.lock().len(), limits::REMEMBERED_DIALS);
    }
}
