//! `expose`, `unexpose`, `services` and `reload`: changing services while the daemon runs.

use std::time::Duration;

use anyhow::Result;
use laslin_client::Changes;
use serde_json::json;

use crate::daemon::Daemon;
use crate::node::Node;
use crate::output::{self, Escaped};
use crate::values;

#[derive(clap::Args)]
pub struct ExposeArgs {
    /// A well-known service such as ssh, NAME=PORT, or NAME=HOST:PORT
    service: String,

    /// Who may use it: names, ids, or * [default: every member of a named or private network]
    #[arg(long, value_name = "NODE,...", value_delimiter = ',')]
    allow: Vec<String>,
}

#[derive(clap::Args)]
pub struct UnexposeArgs {
    /// The service
    #[arg(value_parser = values::name)]
    name: String,
}

#[derive(clap::Args)]
pub struct ListArgs {
    /// The node to ask [default: this one]
    node: Option<Node>,

    /// How long to wait
    #[arg(long, value_name = "DURATION", default_value = "10s", value_parser = values::timeout)]
    timeout: Duration,
}

pub async fn expose(args: ExposeArgs, daemon: &Daemon, json: bool) -> Result<()> {
    let allow = Vec::from_iter(args.allow.iter().map(String::as_str));
    let client = daemon.connect().await?;
    report(&client.expose(&args.service, &allow).await?, json)
}

pub async fn unexpose(args: UnexposeArgs, daemon: &Daemon, json: bool) -> Result<()> {
    report(&daemon.connect().await?.unexpose(&args.name).await?, json)
}

pub async fn reload(daemon: &Daemon, json: bool) -> Result<()> {
    report(&daemon.connect().await?.reload().await?, json)
}

pub async fn list(args: ListArgs, daemon: &Daemon, json: bool) -> Result<()> {
    let (client, id) = match &args.node {
        Some(node) => daemon.connect_for(node).await?,
        None => {
            let client = daemon.connect().await?;
            let id = client.status().await?.id;
            (client, id)
        }
    };
    let services = client.services(id, args.timeout).await?;
    if json {
        return output::json(&json!({ "services": services }));
    }
    if services.is_empty() {
        output::note(match args.node {
            Some(_) => "it offers no service to this node; `laslinctl expose` there adds one",
            None => "this node offers no service; `laslinctl expose` adds one",
        });
    }
    (services.iter()).try_for_each(|service| output::line(Escaped::line(service)))
}

fn report(outcome: &Changes, json: bool) -> Result<()> {
    let (changes, need_restart) = (&outcome.changes, &outcome.need_restart);
    if json {
        return output::json(&json!({ "changes": changes, "need_restart": need_restart }));
    }
    let mut lines = changes.clone();
    if !need_restart.is_empty() {
        lines.push(format!("these need a restart: {}", need_restart.join(", ")));
    }
    if lines.is_empty() {
        lines.push("nothing changed".into());
    }
    (lines.iter()).try_for_each(|line| output::line(Escaped::line(line)))
}
