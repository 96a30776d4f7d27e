//! The service that connections are carried to.

use std::time::Duration;

use laslin_client::{Client, Error, Id, Tunnel};

use crate::daemon::Daemon;
use crate::node::Node;
use crate::values;

#[derive(clap::Args)]
pub struct TargetArgs {
    /// The node that exposes the service
    pub node: Node,

    /// The service's name in that node's --expose
    #[arg(value_parser = values::name)]
    name: String,

    /// How long to wait for the service to accept a connection
    #[arg(long, value_name = "DURATION", default_value = "10s", value_parser = values::timeout)]
    timeout: Duration,
}

impl TargetArgs {
    /// Connects to the daemon, which knows the node's id.
    pub async fn resolve(&self, daemon: &Daemon) -> anyhow::Result<(Client, Target)> {
        let (client, id) = daemon.connect_for(&self.node).await?;
        let (name, timeout) = (self.name.clone(), self.timeout);
        Ok((client, Target { id, name, timeout }))
    }
}

#[derive(Clone)]
pub struct Target {
    pub id: Id,
    pub name: String,
    pub timeout: Duration,
}

impl Target {
    pub async fn open(&self, client: &Client) -> Result<Tunnel, Error> {
        client.forward(self.id, &self.name, self.timeout).await
    }
}
