//! Carries newcomers' applications to the node that holds the authority, a trickle at a time.

use std::sync::Arc;

use tokio::sync::mpsc;
use tokio::time::sleep;

use crate::identity::{Application, Delay, Verdict};
use crate::limits;
use crate::network::Relayed;
use crate::session::Outbound;
use crate::tasks::Tasks;
use crate::wire::session::{Open, Reply};

/// Relays applications until the node stops.
pub async fn run(mut applications: mpsc::Receiver<Relayed>, sessions: Arc<Outbound>, tasks: Tasks) {
    while let Some((application, mut answer)) = applications.recv().await {
        let sessions = sessions.clone();
        tasks.spawn(tracing::debug_span!("relay"), async move {
            tokio::select! {
                verdict = ask(&sessions, application) => drop(answer.send(verdict)),
                () = answer.closed() => {}
            }
        });
        sleep(limits::APPLICATION_GAP).await;
    }
}

async fn ask(sessions: &Arc<Outbound>, application: Application) -> Verdict {
    let call = sessions.call(application.issuer(), Open::Application(application.into()));
    match call.await {
        Ok((_, Reply::Verdict(verdict), _)) => *verdict,
        _ => Verdict::Delay(Delay::Unreachable),
    }
}
