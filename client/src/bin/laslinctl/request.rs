//! `request`: asks, and prints the answer.

use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use laslin_client::Id;
use serde::Serialize;

use crate::daemon::Daemon;
use crate::node::Node;
use crate::output::{self, Content, Escaped, Text, millis};
use crate::{input, values};

#[derive(clap::Args)]
pub struct Args {
    /// The node to ask
    node: Node,

    #[command(flatten)]
    source: input::Source,

    /// The topic that is served there
    #[arg(long, value_parser = values::name)]
    topic: Option<String>,

    /// How long to wait for the answer
    #[arg(long, value_name = "DURATION", default_value = "10s", value_parser = values::timeout)]
    timeout: Duration,
}

#[derive(Serialize)]
struct Report<'a> {
    from: Text<Id>,
    hops: u32,
    millis: f64,
    #[serde(flatten)]
    content: Content<'a>,
}

pub async fn run(args: Args, daemon: &Daemon, json: bool) -> Result<()> {
    let reader = args.source.open()?;
    let (client, id) = daemon.connect_for(&args.node).await?;
    let payload = input::payload(reader).await;
    let payload = payload.context("cannot read the input")?;
    let topic = args.topic.unwrap_or_default();
    let started = Instant::now();
    let answer = client.request(id, &topic, payload, args.timeout).await?;
    if json {
        output::json(&Report {
            from: Text(id),
            hops: answer.hops,
            millis: millis(started.elapsed()),
            content: Content(&answer.payload),
        })
    } else if io::stdout().is_terminal() {
        let text = answer.payload.strip_suffix(b"\n");
        output::line(Escaped::lines(text.unwrap_or(&answer.payload)))
    } else {
        output::bytes(&answer.payload)
    }
}
