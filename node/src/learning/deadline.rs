//! A deadline that progress pushes back, so that a source on a slow line gets the time that it needs.

use std::io::{self, Read};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

use crate::limits;

/// The end of one attempt to read a source. Clones share it, between the task that waits and the
/// thread that reads.
#[derive(Clone)]
pub struct Deadline {
    patience: Duration,
    /// `None` once nobody waits for the attempt.
    end: Arc<Mutex<Option<Instant>>>,
}

impl Deadline {
    pub fn new(patience: Duration) -> Self {
        let end = Arc::new(Mutex::new(Some(Instant::now() + patience)));
        Self { patience, end }
    }

    /// The longest silence that the attempt survives.
    pub fn patience(&self) -> Duration {
        self.patience
    }

    /// Adds `earned` time, though never more than the patience from now. Fails if it is too late.
    pub fn extend(&self, earned: Duration) -> io::Result<()> {
        let mut end = self.end.lock();
        let end = end.as_mut().ok_or(io::ErrorKind::TimedOut)?;
        *end = (*end + earned).min(Instant::now() + self.patience);
        Ok(())
    }

    /// `source`, with each byte earning time. So a trickle below the least rate still runs out.
    pub fn watch(&self, source: impl Read) -> impl Read {
        Watched(source, self.clone())
    }

    /// The outcome of `attempt`, or `None` if time ran out. Afterward, a thread that still reads fails.
    pub async fn run<T>(
        &self,
        attempt: impl Future<Output = Result<T, String>>,
    ) -> Option<Result<T, String>> {
        let _abandon = Abandon(self);
        let expired = async {
            while let Some(end) = self.pending() {
                sleep_until(end).await;
            }
        };
        tokio::select! {
            biased;
            // The reader's own timeouts may fire first.
            outcome = attempt => (outcome.is_ok() || self.pending().is_some()).then_some(outcome),
            () = expired => None,
        }
    }

    fn pending(&self) -> Option<Instant> {
        self.end.lock().filter(|end| *end > Instant::now())
    }
}

struct Abandon<'a>(&'a Deadline);

impl Drop for Abandon<'_> {
    fn drop(&mut self) {
        *self.0.end.lock() = None;
    }
}

struct Watched<R>(R, Deadline);

impl<R: Read> Read for Watched<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        let earned = Duration::from_secs(count as u64) / limits::PREDICTION_MIN_RATE;
        self.1.extend(earned).map(|()| count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether reading at this many bytes a second outlasts twice the patience.
    async fn survives(rate: usize) -> bool {
        let deadline = Deadline::new(Duration::from_secs(2));
        let mut source = deadline.watch(io::repeat(b' '));
        let attempt = async {
            for _ in 0..40 {
                tokio::time::sleep(Duration::from_millis(100)).await;
                source.read_exact(&mut vec![0; rate / 10]).unwrap();
            }
            Ok(())
        };
        let survived = deadline.run(attempt).await.is_some();
        assert!(source.read(&mut [0]).is_err(), "an abandoned read goes on");
        survived
    }

    #[tokio::test]
    async fn progress_earns_time_and_a_trickle_does_not() {
        let least = limits::PREDICTION_MIN_RATE as usize;
        let outcomes = tokio::join!(survives(2 * least), survives(least / 4), survives(0));
        assert_eq!(outcomes, (true, false, false));
    }
}
