//! `ping`: round trips through the end-to-end session.

use std::time::Duration;

use anyhow::Result;
use laslin_client::{Client, Error, ErrorKind, Id};
use serde::Serialize;

use crate::daemon::Daemon;
use crate::exit::Interrupted;
use crate::interrupt::Interrupt;
use crate::node::Node;
use crate::output::{self, counted, millis};
use crate::values;

#[derive(clap::Args)]
pub struct Args {
    /// The node to reach
    node: Node,

    /// How many round trips, up to 1,000,000
    #[arg(long, short, value_name = "N", default_value_t = 4)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    count: u32,

    /// The pause between them
    #[arg(long, value_name = "DURATION", default_value = "100ms", value_parser = values::duration)]
    interval: Duration,

    /// How long to wait for each
    #[arg(long, value_name = "DURATION", default_value = "10s", value_parser = values::timeout)]
    timeout: Duration,
}

#[derive(Default, Serialize)]
struct Report {
    sent: u32,
    received: u32,
    millis: Vec<f64>,
    hops: Option<u32>,
    #[serde(skip)]
    last_error: Option<Error>,
}

pub async fn run(args: Args, daemon: &Daemon, json: bool) -> Result<()> {
    let (client, id) = daemon.connect_for(&args.node).await?;
    let mut interrupt = Interrupt::catch()?;
    let mut report = Report::default();
    tokio::select! {
        outcome = measure(&client, id, &args, json, &mut report) => outcome?,
        () = interrupt.wait() => {}
    }
    if json {
        output::json(&report)?;
    } else if report.received > 0 {
        let times = &mut report.millis;
        times.sort_by(f64::total_cmp);
        let (least, median, most) = (times[0], times[times.len() / 2], times[times.len() - 1]);
        let (sent, received) = (report.sent, report.received);
        output::line(format_args!(
            "{sent} sent, {received} received; min {least:.3} ms, median {median:.3} ms, max {most:.3} ms"
        ))?;
    }
    match report.last_error {
        Some(error) if report.received == 0 || error.kind() == ErrorKind::NoDaemon => {
            Err(error.into())
        }
        None if report.received == 0 => Err(Interrupted.into()),
        _ => Ok(()),
    }
}

async fn measure(
    client: &Client,
    id: Id,
    args: &Args,
    json: bool,
    report: &mut Report,
) -> Result<()> {
    while report.sent < args.count {
        if report.sent > 0 && !args.interval.is_zero() {
            tokio::time::sleep(args.interval).await;
        }
        report.sent += 1;
        let line = match client.ping(id, args.timeout).await {
            Ok(ping) => {
                let time = millis(ping.round_trip);
                report.received += 1;
                report.millis.push(time);
                report.hops = Some(ping.hops);
                let hops = counted(ping.hops, "hop");
                format!("reply from {}: {time:.3} ms, {hops}", args.node)
            }
            Err(error) => {
                // Keep trying a node that has answered before. Otherwise the id is probably mistyped.
                let hopeless = match error.kind() {
                    ErrorKind::TimedOut => false,
                    ErrorKind::NoDaemon => true,
                    _ => report.received == 0,
                };
                let line = format!("no reply: {}", output::Escaped::line(&error.to_string()));
                report.last_error = Some(error);
                if hopeless {
                    break;
                }
                line
            }
        };
        if !json {
            output::line(line)?;
        }
    }
    Ok(())
}
