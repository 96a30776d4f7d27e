//! `forward`: carries a local port, or standard input and output, to a service on another node.

mod handoff;
mod log;
mod port;
mod relay;
mod stdio;
mod target;

use anyhow::{Context, Result};
use laslin_client::{Client, Error, ErrorKind};
use socket2::SockRef;
use tokio::net::TcpListener;

use self::target::{Target, TargetArgs};
use crate::daemon::Daemon;
use crate::interrupt::Interrupt;
use crate::output::{self, Text};
use crate::{system, values};

/// Clients that wait to be accepted, as far as the kernel allows. With a short queue, a burst of them
/// would have to retry.
const BACKLOG: i32 = 16_384;

#[derive(clap::Args)]
pub struct Args {
    /// PORT on loopback (0 picks one), HOST:PORT, or - for standard input and output
    #[arg(value_parser = local)]
    local: Local,

    #[command(flatten)]
    target: TargetArgs,

    /// Listen without first checking that the node offers the service to this one
    #[arg(long)]
    no_check: bool,
}

#[derive(Clone)]
enum Local {
    Stdio,
    Listen(String),
}

fn local(text: &str) -> Result<Local, &'static str> {
    match text.parse::<u16>() {
        Ok(port) => Ok(Local::Listen(format!("127.0.0.1:{port}"))),
        _ if text == "-" => Ok(Local::Stdio),
        _ if values::is_host_and_port(text) => Ok(Local::Listen(text.to_owned())),
        _ => Err("the local end is a port such as 8080, an address such as 127.0.0.1:8080, or -"),
    }
}

pub async fn run(args: Args, daemon: &Daemon, json: bool) -> Result<()> {
    let (client, target) = args.target.resolve(daemon).await?;
    let Local::Listen(address) = &args.local else {
        return stdio::run(&client, &target).await;
    };
    system::raise_file_limit();
    let listener = TcpListener::bind(address).await;
    let listener = listener.with_context(|| format!("cannot listen on {address}"))?;
    let address = listener.local_addr()?;
    SockRef::from(&listener).listen(BACKLOG)?;
    if !args.no_check {
        check(&client, &target).await?;
    }
    drop(client);
    let interrupt = Interrupt::catch()?;
    let Target { id, name, .. } = &target;
    if !address.ip().is_loopback() {
        output::note(format_args!(
            "anyone who can reach {address} can use {name} as this node"
        ));
    }
    if json {
        let report = serde_json::json!({ "listen": address, "to": Text(id), "service": name });
        output::json(&report)?;
    } else {
        output::line(format_args!(
            "forwarding {address} to {name} on node {} until Ctrl-C",
            args.target.node
        ))?;
    }
    port::run(listener, daemon.endpoint()?, target, interrupt).await
}

/// Fails for a wrong id, name or permission. A timeout passes, since the node may recover.
async fn check(client: &Client, target: &Target) -> Result<(), Error> {
    let Target { id, name, timeout } = target;
    match client.check_forward(*id, name, *timeout).await {
        Err(error) if matches!(error.kind(), ErrorKind::Aborted | ErrorKind::TimedOut) => {
            output::note(format_args!("listening all the same: {error}"));
            Ok(())
        }
        outcome => outcome,
    }
}
