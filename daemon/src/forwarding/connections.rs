//! What all forwarded connections share: their file descriptors, and the stop that ends them.

use std::sync::Arc;

use parking_lot::Mutex;
use rustix::process::{Resource, getrlimit};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::loss::Loss;
use crate::limits;
use crate::refusals::Refusals;

/// The daemon's forwarded connections. Clones share them.
#[derive(Clone)]
pub struct Connections(Arc<Shared>);

struct Shared {
    places: Arc<Semaphore>,
    /// Why a connection gets no place.
    refusal: String,
    refusals: Refusals,
    withdrawals: Refusals,
    stop: CancellationToken,
    tasks: TaskTracker,
    loss: Mutex<Loss>,
}

impl Connections {
    /// Allows as many sockets as the limit on open files has room for beside links and the API.
    pub fn new() -> Self {
        let files = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        let places = files - (files / 4).min(limits::RESERVED_FILES);
        Self(Arc::new(Shared {
            places: Arc::new(Semaphore::new(
                places.min(Semaphore::MAX_PERMITS as u64) as usize
            )),
            refusal: format!(
                "its limit of {files} open files allows {places} forwarded connections, and all are in \
                 use; raise the limit with `ulimit -n` or LimitNOFILE= and restart laslind"
            ),
            refusals: Refusals::new(),
            withdrawals: Refusals::new(),
            stop: CancellationToken::new(),
            tasks: TaskTracker::new(),
            loss: Mutex::default(),
        }))
    }

    /// A place for one more socket, or the reason why there is none.
    pub fn admit(&self) -> Result<OwnedSemaphorePermit, &str> {
        let Shared {
            places,
            refusal,
            refusals,
            ..
        } = &*self.0;
        places.clone().try_acquire_owned().map_err(|_| {
            refusals.record(format_args!("this daemon refused a connection: {refusal}"));
            refusal.as_str()
        })
    }

    /// A token that is canceled when the daemon stops. Its holder may cancel it sooner.
    pub fn stop_token(&self) -> CancellationToken {
        self.0.stop.child_token()
    }

    /// Makes a stop wait for `task`, which must end once its stop token is canceled.
    pub fn track<F: Future>(&self, task: F) -> impl Future<Output = F::Output> + use<F> {
        self.0.tasks.track_future(task)
    }

    /// Adds to what the daemon's stop has cut off. Before that, only a change of the settings cuts a
    /// connection off, which is logged.
    pub fn record(&self, loss: Loss) {
        if self.0.stop.is_cancelled() {
            *self.0.loss.lock() += loss;
        } else {
            (self.0.withdrawals).record(format_args!("a change of the settings {loss}"));
        }
    }

    /// Resets every connection, and says what that cost.
    pub async fn stop(&self) -> Loss {
        self.0.stop.cancel();
        self.0.tasks.close();
        let _ = tokio::time::timeout(3 * limits::STOP_DELIVERY, self.0.tasks.wait()).await;
        *self.0.loss.lock()
    }
}
