//! The owner of a node's tasks.

use std::io;
use std::net::UdpSocket;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Instant;

use tokio_util::sync::{CancellationToken, DropGuard};
use tokio_util::task::TaskTracker;
use tracing::{Instrument, Span};

use crate::error::Error;

/// Every task of one node is spawned here, so that a shutdown can end them all. Clones share them.
#[derive(Debug, Clone)]
pub struct Tasks {
    tracker: TaskTracker,
    stop: CancellationToken,
    node: Span,
}

impl Tasks {
    /// Tasks that run inside the span of their `node`.
    pub fn new(node: Span) -> Self {
        Self {
            tracker: TaskTracker::new(),
            stop: CancellationToken::new(),
            node,
        }
    }

    /// Runs `task` in `span` until it ends or the node stops.
    pub fn spawn(&self, span: Span, task: impl Future<Output = ()> + Send + 'static) {
        // A child has a lock of its own, and a box keeps the wrappers from holding copies of the task.
        let task = self
            .stop
            .child_token()
            .run_until_cancelled_owned(Box::pin(task));
        self.tracker
            .spawn(task.instrument(span).instrument(self.node.clone()));
    }

    /// Runs `work` on another thread. A shutdown waits for it, so it must not hang.
    pub async fn blocking(&self, work: impl FnOnce() + Send + 'static) {
        let _ = self.tracker.spawn_blocking(work).await;
    }

    /// The same for work that has an outcome.
    pub async fn blocking_call<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        if self.stop.is_cancelled() {
            return Err(Error::ShuttingDown);
        }
        let outcome = self.tracker.spawn_blocking(work).await;
        outcome.unwrap_or(Err(Error::ShuttingDown))
    }

    /// Runs a caller's future, which fails if the node stops first.
    pub async fn until_stopped<T>(
        &self,
        call: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let outcome = self.stop.run_until_cancelled(call).await;
        outcome.unwrap_or(Err(Error::ShuttingDown))
    }

    /// Runs the one task that outlasts the others, because it is the one that shuts them down.
    pub fn spawn_owner(&self, task: impl Future<Output = ()> + Send + 'static) {
        tokio::runtime::Handle::current().spawn(task.instrument(self.node.clone()));
    }

    /// Tells every task to end when it is dropped.
    pub fn guard(&self) -> DropGuard {
        self.stop.clone().drop_guard()
    }

    /// Ends every task, and waits until all have dropped what they held.
    pub async fn shut_down(&self) {
        self.stop.cancel();
        self.tracker.close();
        self.tracker.wait().await;
    }
}

/// quinn's drivers are the node's tasks too.
impl quinn::Runtime for Tasks {
    fn new_timer(&self, deadline: Instant) -> Pin<Box<dyn quinn::AsyncTimer>> {
        quinn::TokioRuntime.new_timer(deadline)
    }

    fn spawn(&self, driver: Pin<Box<dyn Future<Output = ()> + Send>>) {
        Tasks::spawn(self, tracing::debug_span!("quic"), driver);
    }

    fn wrap_udp_socket(&self, socket: UdpSocket) -> io::Result<Arc<dyn quinn::AsyncUdpSocket>> {
        quinn::TokioRuntime.wrap_udp_socket(socket)
    }

    fn now(&self) -> Instant {
        quinn::TokioRuntime.now()
    }
}
