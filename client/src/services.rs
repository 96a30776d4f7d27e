//! Changing what the local node offers, and asking what another does.

use std::time::Duration;

use laslin_proto::api;

use crate::client::response;
use crate::limits::timeout_millis;
use crate::{Client, DEFAULT_TIMEOUT, Error, Id};

/// What a call changed in the daemon.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Changes {
    /// A sentence for people about each change.
    pub changes: Vec<String>,
    /// The keys that changed in the config file, and take effect only after a restart.
    pub need_restart: Vec<String>,
}

impl Client {
    /// The services that a node offers to this one, in order.
    pub async fn services(&self, of: Id, timeout: Duration) -> Result<Vec<String>, Error> {
        let request = api::ServicesRequest {
            to: of.to_string(),
            timeout_millis: timeout_millis(timeout)?,
        };
        Ok(response(timeout, self.api().services(request))
            .await?
            .services)
    }

    /// Offers a service such as `ssh` or `web=8080` to the names and ids in `allow`, or with none to
    /// every member of a named or private network. Connections that are no longer allowed are reset.
    /// The daemon remembers it.
    pub async fn expose(&self, service: &str, allow: &[&str]) -> Result<Changes, Error> {
        let request = api::ExposeRequest {
            service: service.into(),
            allow: allow.iter().map(|&node| node.into()).collect(),
        };
        response(DEFAULT_TIMEOUT, self.api().expose(request))
            .await
            .map(Changes::parse)
    }

    /// Withdraws a service, and resets its connections. The daemon remembers it.
    pub async fn unexpose(&self, name: &str) -> Result<Changes, Error> {
        let request = api::UnexposeRequest { name: name.into() };
        response(DEFAULT_TIMEOUT, self.api().unexpose(request))
            .await
            .map(Changes::parse)
    }

    /// Has the daemon read its config file again. After an error nothing has changed.
    pub async fn reload(&self) -> Result<Changes, Error> {
        let request = api::ReloadRequest {};
        response(DEFAULT_TIMEOUT, self.api().reload(request))
            .await
            .map(Changes::parse)
    }
}

impl Changes {
    fn parse(reply: api::Changes) -> Self {
        Self {
            changes: reply.changes,
            need_restart: reply.need_restart,
        }
    }
}
