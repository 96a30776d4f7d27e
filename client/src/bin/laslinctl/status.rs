//! `status`, `predict` and `leave`: the local node.

use std::net::Ipv6Addr;
use std::time::Duration;

use anyhow::Result;
use indicatif::DecimalBytes;
use laslin_client::{Client, Endpoint, Error, ErrorKind, Id, Link, Names, Role, State, Status};
use serde::Serialize;
use tokio::time::{sleep, timeout};

use crate::daemon::Daemon;
use crate::output::{self, Escaped, Text, counted, millis};
use crate::{exit, values};

const POLL: Duration = Duration::from_millis(20);
/// The leaves that the text lists. A member may have a thousand.
const LISTED_LEAVES: usize = 32;
/// How long `leave` waits for a daemon that has left to stop listening.
const EXIT_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub struct Args {
    /// Wait up to this long for the daemon to answer and to have joined
    #[arg(long, value_name = "DURATION", value_parser = values::timeout)]
    #[arg(num_args = 0..=1, default_missing_value = "10s")]
    wait: Option<Duration>,
}

#[derive(clap::Args)]
pub struct PredictArgs {
    /// The new prediction, from 1 to the daemon's --max-height
    #[arg(value_name = "H", allow_negative_numbers = true)]
    prediction: i64,
}

pub async fn run(args: Args, daemon: &Daemon, json: bool) -> Result<()> {
    let status = match args.wait {
        Some(limit) => joined(daemon, limit).await?,
        None => daemon.connect().await?.status().await?,
    };
    let names = names(&status, daemon).await?;
    if json {
        return print_json(&status, &names);
    }
    output::line(summary(&status))?;
    if status.neighbors.len() + status.shortcuts.len() + status.leaves.len() > 0 {
        output::line(format_args!("\n{}", links(&status, &names)))?;
    }
    if status.leaves.len() > LISTED_LEAVES {
        let more = status.leaves.len() - LISTED_LEAVES;
        output::line(format_args!("and {more} more; --json lists every leaf"))?;
    }
    Ok(())
}

pub async fn predict(args: PredictArgs, daemon: &Daemon, json: bool) -> Result<()> {
    let status = daemon.connect().await?.predict(args.prediction).await?;
    let (id, prediction, height) = (
        status.name.clone().unwrap_or(status.id.to_string()),
        status.prediction,
        output::height(status.height, 3),
    );
    if i64::from(prediction) != args.prediction {
        let (asked, max) = (args.prediction, status.max_height);
        output::note(format_args!(
            "using {prediction}, since {asked} is outside 1 to {max} (the daemon's --max-height)"
        ));
    }
    if status.role == Role::Leaf {
        output::note("this node is a leaf, so its height counts only once it becomes a member");
    }
    if json {
        return print_json(&status, &names(&status, daemon).await?);
    }
    output::line(format_args!(
        "node {id} now has prediction {prediction} and height {height}"
    ))
}

pub async fn leave(daemon: &Daemon, json: bool) -> Result<()> {
    let (endpoint, client) = (daemon.endpoint()?, daemon.connect().await?);
    let id = client.status().await?.id;
    // A node that lost data has left all the same.
    let left = match client.leave().await {
        Err(error) if error.kind() != ErrorKind::Other => return Err(error.into()),
        left => left,
    };
    drop(client);
    // Wait for the daemon to stop listening, since a script may at once start another in its place.
    let gone = async {
        while Client::connect(&endpoint).await.is_ok() {
            sleep(POLL).await;
        }
    };
    if timeout(EXIT_TIMEOUT, gone).await.is_err() {
        output::note(format_args!("a daemon still listens at {endpoint}"));
    }
    left?;
    if json {
        return output::json(&serde_json::json!({ "id": Text(id), "state": "left" }));
    }
    output::line(format_args!("node {id} has left the overlay"))
}

pub fn print_json(status: &Status, names: &Names) -> Result<()> {
    output::json(&Report::new(status, names))
}

async fn names(status: &Status, daemon: &Daemon) -> Result<Names> {
    Ok(match status.name {
        Some(_) => daemon.connect().await?.names().await?,
        None => Names::default(),
    })
}

pub async fn fetch(endpoint: &Endpoint) -> Result<Status, Error> {
    Client::connect(endpoint).await?.status().await
}

async fn joined(daemon: &Daemon, limit: Duration) -> Result<Status> {
    let late = |what: &str| {
        let limit = humantime::format_duration(limit);
        exit::failure(
            ErrorKind::TimedOut,
            format!("timed out after {limit}: {what}"),
        )
    };
    let mut obstacle = late("the daemon does not answer");
    let attempts = async {
        loop {
            obstacle = match fetch(&daemon.endpoint()?).await {
                Ok(status) if status.state == State::Joined => return Ok(status),
                Ok(status) => late(&format!("the node is still {}", state(&status))),
                Err(error) if error.kind() == ErrorKind::Refused => return Err(error.into()),
                Err(error) => daemon.with_start_hint(error),
            };
            sleep(POLL).await;
        }
    };
    timeout(limit, attempts).await.unwrap_or(Err(obstacle))
}

fn state(status: &Status) -> String {
    match &status.problem {
        Some(problem) if status.state == State::Joined => format!("joined, but {problem}"),
        Some(problem) => format!("{}: {problem}", status.state),
        None => status.state.to_string(),
    }
}

fn summary(status: &Status) -> String {
    let mut rows = Vec::new();
    let mut row = |name: &str, value: &str| {
        rows.push([name.to_owned(), Escaped::line(value).to_string()]);
    };
    match &status.name {
        Some(name) if status.has_authority => {
            row("name", &format!("{name}, which holds the authority"))
        }
        Some(name) => row("name", name),
        None => {}
    }
    row("id", &status.id.to_string());
    if let Some(ip) = status.ip {
        row("ip", &ip.to_string());
    }
    row("state", &state(status));
    match &status.role_reason {
        Some(reason) => row("role", &format!("{}: {reason}", status.role)),
        None => row("role", &status.role.to_string()),
    }
    row("height", &output::height(status.height, 3));
    let age = humantime::format_duration(Duration::from_secs(status.prediction_age.as_secs()));
    let (prediction, source) = (status.prediction, &status.prediction_source);
    let max = status.max_height;
    let origin = format!("{prediction} of at most {max} (source: {source}, age: {age})");
    row("prediction", &origin);
    if let Some(error) = &status.prediction_error {
        row("", &format!("the last read failed: {error}"));
    }
    if status.planner {
        let elected = status.elected_planner == Some(status.id);
        let how = if elected { ", elected" } else { "" };
        row(
            "planner",
            &format!("serves predictions to other nodes{how}"),
        );
    }
    if let Some(planner) = status.elected_planner.filter(|&id| id != status.id) {
        row("planner", &format!("node {planner}, elected"));
    }
    for address in &status.addresses {
        row("address", address);
    }
    if let Some(address) = &status.outside_address {
        row("seen from", address);
    }
    let unread = counted(status.inbox_messages, "message");
    let size = DecimalBytes(status.inbox_bytes);
    row("inbox", &format!("{unread}, {size}"));
    let mut counts = vec![
        counted(status.neighbors.len(), neighbor_noun(status)),
        counted(status.shortcuts.len(), "shortcut"),
    ];
    if !status.bypasses.is_empty() {
        counts.push(counted(status.bypasses.len(), "bypass"));
    }
    if !status.leaves.is_empty() {
        counts.push(counted(status.leaves.len(), "leaf"));
    }
    row("links", &counts.join(", "));
    row("version", &status.version);
    output::table(&rows)
}

fn neighbor_noun(status: &Status) -> &'static str {
    match status.role {
        Role::Leaf => "member",
        _ => "neighbor",
    }
}

fn links(status: &Status, names: &Names) -> String {
    let heading = [
        "LINK",
        if status.name.is_some() { "NAME" } else { "ID" },
        "HEIGHT",
        "ROUND TRIP",
        "SENT",
        "RECEIVED",
        "HOW",
        "ADDRESS",
    ];
    let mut rows = vec![heading.map(String::from)];
    let leaves = &status.leaves[..status.leaves.len().min(LISTED_LEAVES)];
    for (kind, links) in [
        (neighbor_noun(status), &status.neighbors[..]),
        ("shortcut", &status.shortcuts[..]),
        ("bypass", &status.bypasses[..]),
        ("leaf", leaves),
    ] {
        rows.extend(links.iter().map(|link| {
            let round_trip = link
                .round_trip
                .map(|time| format!("{:.2} ms", millis(time)));
            [
                kind.to_owned(),
                names.show(link.id),
                output::height(link.height, 3),
                round_trip.unwrap_or_else(|| "-".to_owned()),
                DecimalBytes(link.bytes_sent).to_string(),
                DecimalBytes(link.bytes_received).to_string(),
                if link.punched { "punched" } else { "direct" }.to_owned(),
                Escaped::line(&link.address).to_string(),
            ]
        }));
    }
    output::table(&rows)
}

#[derive(Serialize)]
struct Report<'a> {
    id: Text<Id>,
    name: Option<&'a str>,
    ip: Option<Ipv6Addr>,
    has_authority: bool,
    peer_id: &'a str,
    state: Text<State>,
    problem: Option<&'a str>,
    role: Text<Role>,
    role_reason: Option<&'a str>,
    outside_address: Option<&'a str>,
    height: f64,
    prediction: u32,
    prediction_source: &'a str,
    prediction_age_seconds: f64,
    prediction_error: Option<&'a str>,
    max_height: u32,
    addresses: &'a [String],
    neighbors: Vec<LinkReport<'a>>,
    shortcuts: Vec<LinkReport<'a>>,
    bypasses: Vec<LinkReport<'a>>,
    leaves: Vec<LinkReport<'a>>,
    links: u32,
    inbox_messages: u64,
    inbox_bytes: u64,
    planner: bool,
    elected_planner: Option<Text<Id>>,
    version: &'a str,
}

#[derive(Serialize)]
struct LinkReport<'a> {
    id: Text<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<&'a str>,
    height: f64,
    address: &'a str,
    round_trip_millis: Option<f64>,
    bytes_sent: u64,
    bytes_received: u64,
    punched: bool,
}

impl<'a> Report<'a> {
    fn new(status: &'a Status, names: &'a Names) -> Self {
        let report = |link| LinkReport::new(link, names);
        Self {
            id: Text(status.id),
            name: status.name.as_deref(),
            ip: status.ip,
            has_authority: status.has_authority,
            peer_id: &status.peer_id,
            state: Text(status.state),
            problem: status.problem.as_deref(),
            role: Text(status.role),
            role_reason: status.role_reason.as_deref(),
            outside_address: status.outside_address.as_deref(),
            height: status.height,
            prediction: status.prediction,
            prediction_source: &status.prediction_source,
            prediction_age_seconds: status.prediction_age.as_millis() as f64 / 1e3,
            prediction_error: status.prediction_error.as_deref(),
            max_height: status.max_height,
            addresses: &status.addresses,
            neighbors: status.neighbors.iter().map(report).collect(),
            shortcuts: status.shortcuts.iter().map(report).collect(),
            bypasses: status.bypasses.iter().map(report).collect(),
            leaves: status.leaves.iter().map(report).collect(),
            links: status.links,
            inbox_messages: status.inbox_messages,
            inbox_bytes: status.inbox_bytes,
            planner: status.planner,
            elected_planner: status.elected_planner.map(Text),
            version: &status.version,
        }
    }
}

impl<'a> LinkReport<'a> {
    fn new(link: &'a Link, names: &'a Names) -> Self {
        Self {
            id: Text(link.id),
            name: names.get(link.id),
            height: link.height,
            address: &link.address,
            round_trip_millis: link.round_trip.map(millis),
            bytes_sent: link.bytes_sent,
            bytes_received: link.bytes_received,
            punched: link.punched,
        }
    }
}
