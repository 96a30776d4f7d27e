//! The daemon's side of a handoff: it takes the sockets that `laslinctl forward` accepts, and carries
//! them itself. `HandoffReport` in `api.proto` describes the exchange.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use laslin_node::{Id, Node};
use laslin_proto::api::{HandoffReport, forward_request::Open};
use laslin_proto::{handoff, tcp};
use parking_lot::Mutex;
use tokio::io::AsyncWriteExt;
use tokio::net::unix::WriteHalf;
use tokio::net::{TcpStream, UnixStream};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tracing::{debug, warn};

use super::arguments;
use super::call::explained;
use crate::forwarding::{Broken, Connections, Loss, carry};
use crate::limits;

const NO_SOCKET: &str = "the daemon could not take the socket, most likely for lack of file \
                         descriptors; raise its limit with `ulimit -n` or LimitNOFILE=";

/// What the connections of one client share.
struct Handoff {
    node: Node,
    to: Id,
    service: String,
    timeout: Duration,
    connections: Connections,
    /// Canceled when the client goes or the daemon stops.
    stop: CancellationToken,
    reports: mpsc::Sender<HandoffReport>,
    /// Reports that found no room, because the client was not reading.
    omitted: AtomicU64,
    loss: Mutex<Loss>,
}

/// Serves one client until it closes its side or the daemon stops, and then resets its connections.
pub async fn serve(node: Node, connections: Connections, mut channel: UnixStream) {
    let stop = connections.stop_token();
    let (to, open) = match stop.run_until_cancelled(agree(&mut channel)).await {
        Some(Ok(agreed)) => agreed,
        Some(Err(error)) => return debug!("an API client cannot hand over sockets: {error}"),
        None => return,
    };
    let (reports, queued) = mpsc::channel(limits::HANDOFF_REPORTS);
    let handoff = Arc::new(Handoff {
        node,
        to,
        service: open.service,
        timeout: arguments::timeout(open.timeout_millis),
        connections,
        stop,
        reports,
        omitted: AtomicU64::new(0),
        loss: Mutex::default(),
    });
    let (sockets, output) = channel.split();
    let mut reporting = std::pin::pin!(write_reports(queued, output));
    let mut carrying = std::pin::pin!(handoff.run(sockets.as_ref()));
    tokio::select! {
        () = &mut carrying => drop(timeout(limits::STOP_DELIVERY, reporting).await),
        _ = &mut reporting => carrying.await,
    }
}

/// Agrees only if the trial socket arrives. It would not through a relay, such as `ssh -L`.
async fn agree(channel: &mut UnixStream) -> io::Result<(Id, Open)> {
    let trial = handoff::receive_socket(channel).await?;
    drop(trial.ok_or_else(|| io::Error::other("the trial socket did not arrive"))?);
    let open: Open = handoff::read_message(channel).await?;
    let to = open.to.parse().map_err(io::Error::other)?;
    channel.write_u8(handoff::MARK).await?;
    Ok((to, open))
}

async fn write_reports(
    mut reports: mpsc::Receiver<HandoffReport>,
    mut output: WriteHalf<'_>,
) -> io::Result<()> {
    while let Some(report) = reports.recv().await {
        handoff::write_message(&mut output, &report).await?;
    }
    Ok(())
}

impl Handoff {
    async fn run(self: Arc<Self>, channel: &UnixStream) {
        let mut tasks = JoinSet::new();
        let client_left = loop {
            tokio::select! {
                socket = handoff::receive_socket(channel) => match socket {
                    Ok(Some(socket)) => self.take(socket, &mut tasks),
                    Ok(None) => self.report("a connection", NO_SOCKET),
                    Err(_) => break true,
                },
                Some(_) = tasks.join_next() => {}
                () = self.stop.cancelled() => break false,
            }
        };
        self.stop.cancel();
        tasks.join_all().await;
        let loss = *self.loss.lock();
        if !client_left {
            self.connections.record(loss);
        } else if loss.has_data() {
            warn!("the end of a `laslinctl forward` {loss}");
        }
        if loss.connections > 0 {
            let who = if client_left { "" } else { " the daemon" };
            let report = HandoffReport {
                text: format!("stopping{who} {loss}"),
                omitted: self.omitted.swap(0, Relaxed),
                data_lost: loss.has_data(),
            };
            let _ = timeout(limits::STOP_DELIVERY, self.reports.send(report)).await;
        }
    }

    /// Starts to carry a socket. One that has no place is closed at once, so that a burst cannot use
    /// up the descriptors that links and the API need.
    fn take(self: &Arc<Self>, socket: OwnedFd, tasks: &mut JoinSet<()>) {
        let socket = std::net::TcpStream::from(socket);
        let name = socket.peer_addr().map_or("a connection".into(), |peer| {
            format!("connection from {peer}")
        });
        let nonblocking = socket.set_nonblocking(true);
        let socket = match nonblocking.and_then(|()| TcpStream::from_std(socket)) {
            Ok(socket) => socket,
            Err(error) => return self.report(&name, &Broken::Socket(error).to_string()),
        };
        tcp::prepare(&socket);
        let place = match self.connections.admit() {
            Ok(place) => place,
            Err(reason) => return self.report(&name, &format!("the daemon refused it: {reason}")),
        };
        let handoff = self.clone();
        tasks.spawn(async move {
            match handoff.forward(socket).await {
                Ok(()) => {}
                Err(Broken::Stopped(loss)) => *handoff.loss.lock() += loss,
                Err(Broken::Stream(error)) => {
                    handoff.report(&name, &explained(&handoff.node, &error));
                }
                Err(error) => handoff.report(&name, &error.to_string()),
            }
            drop(place);
        });
    }

    async fn forward(&self, socket: TcpStream) -> Result<(), Broken> {
        // Boxed, so that a connection does not keep this future's memory for as long as it lives.
        let open = Box::pin(self.node.open(self.to, &self.service, self.timeout));
        match self.stop.run_until_cancelled(open).await {
            Some(stream) => carry(socket, stream?, &self.stop).await,
            None => Err(Broken::Stopped(Loss::of_connection(
                tcp::unread(&socket),
                false,
            ))),
        }
    }

    fn report(&self, connection: &str, failure: &str) {
        match self.reports.try_reserve() {
            Ok(room) => room.send(HandoffReport {
                text: format!("{connection}: {failure}"),
                omitted: self.omitted.swap(0, Relaxed),
                data_lost: false,
            }),
            Err(_) => drop(self.omitted.fetch_add(1, Relaxed)),
        }
    }
}
