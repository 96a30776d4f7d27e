//! Keeping the node's prediction up to date from its source. A source is advice: when it fails, the
//! last prediction stays.

use std::sync::Arc;
use std::time::{Duration, Instant};

use laslin_overlay::host::Event;
use laslin_overlay::{Id, State, clamp_prediction};
use laslin_planner::live::MAX_CARRIERS;
use parking_lot::Mutex;
use tokio::sync::{Semaphore, mpsc, watch};
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

use super::deadline::Deadline;
use super::election::Election;
use super::source::{self, Source};
use super::traffic::Traffic;
use crate::error::{Error, Refusal};
use crate::limits;
use crate::metrics::Metrics;
use crate::routing::{Router, Snapshot};
use crate::session::Outbound;
use crate::wire::session::{Open, Reply, Report};

/// How long the start waits for a first prediction, so as to join at the right height.
const FIRST_WAIT: Duration = Duration::from_secs(1);

/// The first gap after a failed attempt. It doubles up to the time between refreshes.
const RETRY: Duration = Duration::from_secs(1);

/// How long each step of the walk to an elected planner may take: longer than the repair of a crash.
const WALK_PATIENCE: Duration = Duration::from_secs(30);

/// The parts of a node that following a source reads and changes.
pub struct Advised {
    pub events: mpsc::Sender<Event>,
    pub snapshot: watch::Receiver<Snapshot>,
    pub max_height: u32,
    pub router: Arc<Router>,
    pub sessions: Arc<Outbound>,
    pub traffic: Arc<Traffic>,
    pub metrics: Arc<Metrics>,
}

impl Advised {
    async fn joined(&self) {
        let mut snapshot = self.snapshot.clone();
        let _ = snapshot.wait_for(|now| now.state == State::Joined).await;
    }
}

/// Where the prediction in force came from, for `status`.
#[derive(Clone)]
pub struct Provenance {
    pub source: String,
    pub confirmed: Instant,
    pub error: Option<String>,
}

/// The source, and what it last said.
pub struct Predictor {
    source: Option<Source>,
    refresh: Duration,
    id: Id,
    provenance: Mutex<Provenance>,
    /// A read that hangs cannot be stopped, so no other starts beside it.
    reading: Arc<Semaphore>,
    /// How long the source may be silent. It grows until it suits the line.
    patience: Mutex<Duration>,
    election: Election,
}

impl Predictor {
    /// A predictor for the node `id` that has read nothing yet.
    pub fn new(id: Id, source: Option<Source>, refresh: Duration) -> Self {
        let provenance = Provenance {
            source: "default".into(),
            confirmed: Instant::now(),
            error: None,
        };
        Self {
            source,
            refresh,
            id,
            provenance: Mutex::new(provenance),
            reading: Arc::new(Semaphore::new(1)),
            patience: Mutex::new(limits::PREDICTION_TIMEOUT),
            election: Election::default(),
        }
    }

    /// Where the prediction in force came from.
    pub fn provenance(&self) -> Provenance {
        self.provenance.lock().clone()
    }

    /// Whether the source is `node:auto`, so that this node may be elected.
    pub fn is_elective(&self) -> bool {
        self.source == Some(Source::Auto)
    }

    /// The planner that `node:auto` has led to.
    pub fn elected(&self) -> Option<Id> {
        self.election.winner()
    }

    /// Records that the prediction in force comes from `source`, as of now.
    pub fn credit(&self, source: &str) {
        let mut provenance = self.provenance.lock();
        (provenance.source, provenance.confirmed) = (source.into(), Instant::now());
    }

    /// The prediction to start with, if the source has one at hand.
    pub async fn first(&self) -> Option<i64> {
        let source = self.source.as_ref()?;
        let prediction = timeout(FIRST_WAIT, self.read(source)).await.ok()?.ok()??;
        self.credit(&source.to_string());
        Some(prediction)
    }

    /// Reads the source again and again. Only a change from its `last` value takes effect, so that a
    /// prediction set by hand holds until then.
    pub async fn follow(&self, node: &Advised, mut last: Option<i64>) {
        let Some(source) = self
            .source
            .as_ref()
            .filter(|source| !matches!(source, Source::Fixed(_)))
        else {
            return;
        };
        let name = source.to_string();
        let mut gap = if last.is_some() {
            self.refresh
        } else {
            Duration::ZERO
        };
        let mut retry = RETRY;
        loop {
            sleep(gap).await;
            let outcome = match source {
                Source::Node(planner) => self.consult(node, *planner).await,
                Source::Auto => self.consult_elected(node).await,
                _ => self.read(source).await,
            };
            (gap, retry) = if outcome.is_ok() {
                (self.refresh, RETRY)
            } else {
                (retry.min(self.refresh), gap.max(RETRY) * 2)
            };
            self.note(node, &name, outcome.as_ref().err());
            let Ok(advice) = outcome else { continue };
            let changed = advice.filter(|_| advice != last);
            if changed.is_some()
                || [name.as_str(), "default"].contains(&self.provenance().source.as_str())
            {
                self.credit(&name);
            }
            if let Some(prediction) = changed {
                last = advice;
                warn_if_clamped(prediction, node.max_height);
                let _ = node.events.send(Event::Predict(prediction)).await;
            }
        }
    }

    /// Logs a failure once, and the recovery.
    fn note(&self, node: &Advised, name: &str, error: Option<&String>) {
        let error = error.map(|error| format!("{name}: {error}"));
        node.metrics
            .prediction_failures
            .inc_by(error.is_some().into());
        let mut provenance = self.provenance.lock();
        match &error {
            _ if error == provenance.error => {}
            Some(error) => {
                warn!("keeping the last prediction, since there is no new one from {error}")
            }
            None => info!("{name} gives predictions again"),
        }
        provenance.error = error;
    }

    async fn read(&self, source: &Source) -> Result<Option<i64>, String> {
        let (source, id) = (source.clone(), self.id);
        self.attempt(|deadline| async move {
            let turn = self.reading.clone().acquire_owned().await;
            let read = move || {
                let _turn = turn;
                match source {
                    Source::Fixed(prediction) => Ok(Some(prediction)),
                    Source::File(path) => source::read_file(&path, id, &deadline).map(Some),
                    Source::Url(url) => source::fetch(&url, id, &deadline).map(Some),
                    Source::Node(_) | Source::Member(_) | Source::Auto => Ok(None),
                }
            };
            tokio::task::spawn_blocking(read)
                .await
                .map_err(|error| error.to_string())?
        })
        .await
    }

    /// Runs `attempt` for as long as it makes progress. If it times out, the next gets twice as long.
    async fn attempt<T, F>(&self, attempt: impl FnOnce(Deadline) -> F) -> Result<T, String>
    where
        F: Future<Output = Result<T, String>>,
    {
        let patience = *self.patience.lock();
        let deadline = Deadline::new(patience);
        let outcome = deadline.run(attempt(deadline.clone())).await;
        outcome.unwrap_or_else(|| {
            *self.patience.lock() = (2 * patience).min(limits::PREDICTION_MAX_TIMEOUT);
            Err(format!(
                "timed out: no progress for {} s",
                patience.as_secs()
            ))
        })
    }

    /// Finds the elected planner, and consults it.
    async fn consult_elected(&self, node: &Advised) -> Result<Option<i64>, String> {
        node.joined().await;
        // The question carries no traffic, which only the planner may see.
        let accepts = |member| {
            self.attempt(move |_| async move {
                let report = self.report(node, Vec::new());
                match node.sessions.call(member, report).await {
                    Ok(_) => Ok(true),
                    Err(Error::Refused {
                        refusal: Refusal::Denied,
                        ..
                    }) => Ok(false),
                    Err(error) => Err(error.to_string()),
                }
            })
        };
        let found = self.election.planner(&node.router, WALK_PATIENCE, accepts);
        let advice = match found.await {
            Ok(planner) => self.consult(node, planner).await,
            Err(error) => Err(error),
        };
        advice.inspect_err(|_| self.election.depose())
    }

    fn report(&self, node: &Advised, flows: Vec<(Id, f64)>) -> Open {
        let now = node.snapshot.borrow();
        let members = now.neighbors.iter().filter(|_| !now.role.is_member());
        Open::Report(Report {
            prediction: now.me.height.prediction(),
            members: members
                .map(|(_, peer)| peer.id)
                .take(MAX_CARRIERS)
                .collect(),
            refresh: self.refresh,
            flows,
        })
    }

    /// Reports this node's traffic to its planner, and returns the advice.
    async fn consult(&self, node: &Advised, planner: Id) -> Result<Option<i64>, String> {
        node.joined().await;
        let report = self.report(node, node.traffic.row());
        let call = self.attempt(|_| async {
            let called = node.sessions.call(planner, report).await;
            called.map_err(|error| error.to_string())
        });
        let (mut opened, reply, _) = call.await?;
        opened.stream.writer.finish();
        let Reply::Advice {
            prediction,
            half_life,
        } = reply
        else {
            return Err(opened.stream.reader.unexpected().to_string());
        };
        node.traffic.set_half_life(half_life);
        Ok(prediction.map(i64::from))
    }
}

/// Tells the operator of a prediction that is out of range.
pub fn warn_if_clamped(prediction: i64, max_height: u32) {
    let clamped = clamp_prediction(prediction, max_height);
    if i64::from(clamped) != prediction {
        warn!(
            "the prediction {prediction} is outside 1 to {max_height} (--max-height); using {clamped}"
        );
    }
}
