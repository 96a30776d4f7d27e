//! A sender and a receiver that run flat out, each on its own thread, until they are stopped.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, sync_channel};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use crate::process::{TIMEOUT, wait_until};

/// Sends the small message with the given number to the far end, and returns how long it took to come back.
pub type Echo = Box<dyn FnMut(u64) -> Result<Duration>>;

/// What the two ends share with whoever watches them. It counts messages, or bytes of a bulk flow.
#[derive(Default)]
pub struct Gauge {
    arrived: AtomicU64,
    stopping: AtomicBool,
}

impl Gauge {
    /// Says how much has arrived and passed its check, in all.
    pub fn set_arrived(&self, total: u64) {
        self.arrived.store(total, Ordering::Relaxed);
    }

    pub fn stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }
}

pub struct Flow {
    gauge: Arc<Gauge>,
    /// What each end says that it sent, which for the receiver is nothing.
    ends: Receiver<Result<u64>>,
}

impl Flow {
    /// `send` returns how much it sent, and `receive` returns at the end of the flow.
    pub fn start(
        send: impl FnOnce(&Arc<Gauge>) -> Result<u64> + Send + 'static,
        receive: impl FnOnce(&Arc<Gauge>) -> Result<()> + Send + 'static,
    ) -> Self {
        let gauge = Arc::new(Gauge::default());
        let (report, ends) = sync_channel(2);
        let receiver = (gauge.clone(), report.clone());
        thread::spawn(move || {
            let (gauge, report) = receiver;
            // The channel is closed if the other end has already failed.
            let _ = report.send(receive(&gauge).map(|()| 0).context("receiver"));
        });
        let shared = gauge.clone();
        thread::spawn(move || {
            let _ = report.send(send(&shared).context("sender"));
        });
        Self { gauge, ends }
    }

    /// Waits until more than `past` has arrived, and returns how much has.
    pub fn arrived_beyond(&self, past: u64) -> Result<u64> {
        wait_until("data to arrive", || {
            let arrived = self.gauge.arrived.load(Ordering::Relaxed);
            if let Ok(end) = self.ends.try_recv() {
                // One end may have seen only an early close, so the other's error is the real cause.
                end?;
                self.ends.recv_timeout(TIMEOUT)??;
                bail!("the flow ended early");
            }
            Ok((arrived > past).then_some(arrived))
        })
    }

    pub fn stop(&self) {
        self.gauge.stopping.store(true, Ordering::Relaxed);
    }

    /// Stops the sender, and fails unless everything that it sent arrives.
    pub fn finish(self) -> Result<()> {
        self.stop();
        let end = || self.ends.recv_timeout(TIMEOUT).context("the flow hangs")?;
        let sent = end()? + end()?;
        let arrived = self.gauge.arrived.load(Ordering::Relaxed);
        ensure!(sent == arrived, "{sent} sent, but {arrived} arrived");
        Ok(())
    }
}

impl Drop for Flow {
    fn drop(&mut self) {
        self.stop();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn flow(sent: u64, arrived: u64) -> Flow {
        let receive = move |gauge: &Arc<Gauge>| {
            gauge.set_arrived(arrived);
            Ok(())
        };
        Flow::start(move |_| Ok(sent), receive)
    }

    #[test]
    fn flow_fails_when_its_tail_is_missing() {
        flow(10, 10).finish().unwrap();
        let error = flow(10, 9).finish().unwrap_err();
        assert_eq!(error.to_string(), "10 sent, but 9 arrived");
    }
}
