//! Accepting connections on a local port, and choosing how each is carried.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::Result;
use laslin_client::Endpoint;
use laslin_proto::tcp;
use rustix::io::Errno;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};

use super::handoff::Handoff;
use super::log::Log;
use super::relay::Relay;
use super::target::Target;
use crate::exit::Reported;
use crate::interrupt::Interrupt;

/// The pause after a failed accept. Without it, running out of file descriptors would spin the loop.
const ACCEPT_PAUSE: Duration = Duration::from_millis(200);
/// How long a daemon that takes no sockets is not asked again. It may be upgraded meanwhile.
const HANDOFF_RETRY: Duration = Duration::from_secs(10);
/// How long the exit waits for the reader of standard error.
const LOG_FLUSH: Duration = Duration::from_secs(1);

struct Port {
    endpoint: Endpoint,
    target: Target,
    log: Log,
    handoff: Option<Handoff>,
    /// When the daemon may next be asked for a handoff.
    next_request: Instant,
    relay: Relay,
}

/// Forwards until it is interrupted, which is a failure only if it loses data.
pub async fn run(
    listener: TcpListener,
    endpoint: Endpoint,
    target: Target,
    mut interrupt: Interrupt,
) -> Result<()> {
    let (log, writer) = Log::start();
    let mut port = Port {
        relay: Relay::new(endpoint.clone(), target.clone(), log.clone()),
        endpoint,
        target,
        log,
        handoff: None,
        next_request: Instant::now(),
    };
    tokio::select! {
        never = port.accept(listener) => match never {},
        () = interrupt.wait() => {}
    }
    let data_lost = port.end().await;
    let _ = timeout(LOG_FLUSH, writer).await;
    if data_lost {
        return Err(Reported.into());
    }
    Ok(())
}

impl Port {
    async fn accept(&mut self, listener: TcpListener) -> Infallible {
        loop {
            match listener.accept().await {
                Ok((socket, peer)) => self.carry(socket, peer).await,
                Err(error) => {
                    let cure = match Errno::from_io_error(&error) {
                        Some(Errno::MFILE) => {
                            "; clients wait until others close, so raise `ulimit -n`"
                        }
                        _ => "",
                    };
                    (self.log).note(format_args!("cannot accept a connection: {error}{cure}"));
                    sleep(ACCEPT_PAUSE).await;
                }
            }
        }
    }

    async fn carry(&mut self, socket: TcpStream, peer: SocketAddr) {
        tcp::prepare(&socket);
        let failure = match timeout(self.target.timeout, self.hand_over(&socket)).await {
            Ok(Ok(true)) => return,
            // If there is no daemon, the relay's call says so.
            Ok(Ok(false) | Err(_)) => return self.relay.carry(socket, peer),
            Err(_) => "timed out: the daemon itself does not answer",
        };
        (self.log).note(format_args!("connection from {peer}: {failure}"));
    }

    /// Whether the daemon took the socket.
    async fn hand_over(&mut self, socket: &TcpStream) -> io::Result<bool> {
        if let Some(handoff) = &self.handoff {
            match handoff.give(socket).await {
                Ok(()) => return Ok(true),
                // The daemon has gone, and another may have taken its place.
                Err(error) if is_closed(&error) => self.handoff = None,
                Err(error) => return Err(error),
            }
        }
        let due = self.next_request <= Instant::now();
        let Some(path) = self.endpoint.socket_path().filter(|_| due) else {
            return Ok(false);
        };
        self.handoff = Handoff::start(path, &self.target, &self.log).await?;
        let Some(handoff) = &self.handoff else {
            self.next_request = Instant::now() + HANDOFF_RETRY;
            return Ok(false);
        };
        handoff.give(socket).await.map(|()| true)
    }

    /// Resets every connection, and returns whether that lost data.
    async fn end(self) -> bool {
        let lost_here = self.relay.end().await;
        match self.handoff {
            Some(handoff) => handoff.end().await || lost_here,
            None => lost_here,
        }
    }
}

fn is_closed(error: &io::Error) -> bool {
    use io::ErrorKind::{BrokenPipe, ConnectionReset, NotConnected};
    matches!(error.kind(), BrokenPipe | ConnectionReset | NotConnected)
}
