//! `forward`: carries a local port, or standard input and output, to a service on another node.

use std::fs::File;
use std::io;
use std::net::Shutdown;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll, ready};
use std::time::Duration;

use anyhow::{Context, Result};
use laslin_client::{Client, Error, ErrorKind, Id, Tunnel};
use socket2::SockRef;
use tokio::io::AsyncWrite;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

use crate::daemon::Daemon;
use crate::interrupt::Interrupt;
use crate::output::{self, Text};
use crate::{input, system, values};

/// The daemon takes 1,024 calls on one connection. Later clients wait in the listen queue.
const MAX_CONNECTIONS: usize = 1000;
/// The pause after a failed accept. Without it, running out of file descriptors would spin the loop.
const ACCEPT_PAUSE: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
pub struct Args {
    /// PORT on loopback (0 picks one), HOST:PORT, or - for standard input and output
    #[arg(value_parser = local)]
    local: Local,

    /// The node that exposes the service
    id: Id,

    /// The service's name in that node's --expose
    #[arg(value_parser = values::name)]
    name: String,

    /// How long to wait for the service to accept a connection
    #[arg(long, value_name = "DURATION", default_value = "10s", value_parser = values::timeout)]
    timeout: Duration,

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

struct Route {
    client: Client,
    args: Args,
}

pub async fn run(args: Args, daemon: &Daemon, json: bool) -> Result<()> {
    let client = daemon.connect().await?;
    let route = Arc::new(Route { client, args });
    match &route.args.local {
        Local::Stdio => {
            let stdin = tokio::fs::File::from_std(input::unbuffered(io::stdin())?);
            let stdout = tokio::fs::File::from_std(input::unbuffered(io::stdout())?);
            Ok(route.open().await?.carry(stdin, Stdout(stdout)).await?)
        }
        Local::Listen(address) => listen(address, &route, json).await,
    }
}

async fn listen(address: &str, route: &Arc<Route>, json: bool) -> Result<()> {
    system::raise_file_limit();
    let listener = TcpListener::bind(address).await;
    let listener = listener.with_context(|| format!("cannot listen on {address}"))?;
    let address = listener.local_addr()?;
    // With a longer queue, a burst of clients waits instead of retrying.
    SockRef::from(&listener).listen(MAX_CONNECTIONS as i32)?;
    if !route.args.no_check {
        route.check().await?;
    }
    let mut interrupt = Interrupt::catch()?;
    let Args { id, name, .. } = &route.args;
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
            "forwarding {address} to {name} on node {id} until Ctrl-C"
        ))?;
    }
    let mut connections = JoinSet::new();
    loop {
        tokio::select! {
            accepted = listener.accept(), if connections.len() < MAX_CONNECTIONS => match accepted {
                Ok((socket, peer)) => {
                    let route = route.clone();
                    connections.spawn(async move {
                        if let Err(error) = route.carry(socket).await {
                            output::note(format_args!("connection from {peer}: {error:#}"));
                        }
                    });
                }
                Err(error) => {
                    output::note(format_args!("cannot accept a connection: {error}"));
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            },
            Some(_) = connections.join_next() => {}
            () = interrupt.wait() => return Ok(()),
        }
    }
}

impl Route {
    async fn open(&self) -> Result<Tunnel, Error> {
        let Args {
            id, name, timeout, ..
        } = &self.args;
        self.client.forward(*id, name, *timeout).await
    }

    /// Fails for a wrong id, name or permission. A timeout passes, since the node may recover.
    async fn check(&self) -> Result<(), Error> {
        let Args {
            id, name, timeout, ..
        } = &self.args;
        match self.client.check_forward(*id, name, *timeout).await {
            Err(error) if matches!(error.kind(), ErrorKind::Aborted | ErrorKind::TimedOut) => {
                output::note(format_args!("listening all the same: {error}"));
                Ok(())
            }
            outcome => outcome,
        }
    }

    async fn carry(&self, mut socket: TcpStream) -> Result<()> {
        // Until both directions have ended cleanly, closing the socket resets it, even if this
        // process is killed.
        SockRef::from(&socket).set_linger(Some(Duration::ZERO))?;
        socket.set_nodelay(true)?;
        let (input, output) = socket.split();
        self.open().await?.carry(input, output).await?;
        Ok(SockRef::from(&socket).set_linger(None)?)
    }
}

/// Standard output that really closes when shut down, so that its reader sees the service's end of
/// file while standard input is still open.
struct Stdout(tokio::fs::File);

impl AsyncWrite for Stdout {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut task::Context<'_>,
        data: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, data)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.as_mut().poll_flush(cx))?;
        // If standard output is a socket, standard input may share it and keep it open, so shut
        // down its write half. On any other kind of file this call fails harmlessly.
        let _ = SockRef::from(&self.0).shutdown(Shutdown::Write);
        let null = File::options().write(true).open("/dev/null")?;
        rustix::stdio::dup2_stdout(&null)?;
        self.0 = null.into();
        Poll::Ready(Ok(()))
    }
}
