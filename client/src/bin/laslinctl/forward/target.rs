//! The service that connections are carried to.

use std::time::Duration;

use laslin_client::{Client, Error, Id, Tunnel};

use crate::values;

#[derive(Clone, clap::Args)]
pub struct Target {
    /// The node that exposes the service
    pub id: Id,

    /// The service's name in that node's --expose
    #[arg(value_parser = values::name)]
    pub name: String,

    /// How long to wait for the service to accept a connection
    #[arg(long, value_name = "DURATION", default_value = "10s", value_parser = values::timeout)]
    pub timeout: Duration,
}

impl Target {
    pub async fn open(&self, client: &Client) -> Result<Tunnel, Error> {
        client.forward(self.id, &self.name, self.timeout).await
    }
}
