//! Named networks.

mod crashes;
mod invites;
mod names;
mod revocation;

use laslin_client::{Error, ErrorKind};

use crate::harness::{Daemon, Launch, Net, PATIENCE, tcp};

/// A daemon that keeps its port over a restart.
pub fn host(net: &Net) -> Launch {
    net.derived().set("--listen", tcp(net.port()))
}

pub async fn found(net: &Net, name: &str) -> Daemon {
    host(net).set("--init", name).start().await
}

pub async fn token(hub: &Daemon, name: &str) -> String {
    hub.client.invite(name, 10 * PATIENCE).await.unwrap().token
}

pub async fn joined(launch: Launch) -> Daemon {
    let daemon = launch.start().await;
    daemon.joined().await;
    daemon
}

pub async fn add(net: &Net, hub: &Daemon, name: &str) -> Daemon {
    joined(host(net).set("--join", token(hub, name).await)).await
}

/// The same daemon again, with nothing but its data directory to go by.
fn plain(daemon: &Daemon) -> Launch {
    daemon.launch.clone().without("--init").without("--join")
}

#[track_caller]
pub fn fails<T>(outcome: Result<T, Error>, kind: ErrorKind, words: &str) {
    let Err(error) = outcome else {
        panic!("no error, where {words:?} was due");
    };
    assert!(
        error.kind() == kind && error.to_string().contains(words),
        "{error:?}"
    );
}
