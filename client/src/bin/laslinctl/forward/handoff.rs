//! Handing accepted sockets to the daemon, which then carries them itself. `HandoffReport` in
//! `api.proto` describes the exchange.

use std::io;
use std::os::fd::AsFd;
use std::path::Path;
use std::time::Duration;

use laslin_proto::api::{HandoffReport, forward_request::Open, short_socket_path};
use laslin_proto::handoff;
use tokio::io::AsyncReadExt;
use tokio::net::unix::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpSocket, TcpStream, UnixStream};
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::log::Log;
use super::target::Target;

/// How long the daemon gets to say what the end of the handoff cut off.
const LAST_REPORT: Duration = Duration::from_secs(3);

/// An open handoff. When it ends, however that happens, the daemon resets its connections.
pub struct Handoff {
    sockets: OwnedWriteHalf,
    /// Canceled if it is this side that ends the handoff.
    ending: CancellationToken,
    /// Ends with whether the daemon reported lost data.
    reports: JoinHandle<bool>,
}

impl Handoff {
    /// `None` if the daemon at `path` takes no sockets: it is an earlier release, or behind a relay.
    pub async fn start(path: &Path, target: &Target, log: &Log) -> io::Result<Option<Self>> {
        let (_directory, path) = short_socket_path(path);
        let mut channel = UnixStream::connect(path).await?;
        let open = Open {
            to: target.id.to_string(),
            service: target.name.clone(),
            timeout_millis: (target.timeout.as_millis() as u64).max(1),
            check: false,
        };
        let trial = TcpSocket::new_v4()?;
        let answer = async {
            handoff::send_socket(&channel, trial.as_fd()).await?;
            handoff::write_message(&mut channel, &open).await?;
            channel.read_u8().await
        };
        if answer.await.ok() != Some(handoff::MARK) {
            return Ok(None);
        }
        let (reports, sockets) = channel.into_split();
        let ending = CancellationToken::new();
        let reports = tokio::spawn(read_reports(reports, log.clone(), ending.clone()));
        Ok(Some(Self {
            sockets,
            ending,
            reports,
        }))
    }

    /// Fails if the daemon has gone.
    pub async fn give(&self, socket: &TcpStream) -> io::Result<()> {
        handoff::send_socket(self.sockets.as_ref(), socket.as_fd()).await
    }

    /// Ends the handoff, and returns whether that lost data.
    pub async fn end(self) -> bool {
        if self.reports.is_finished() {
            return false;
        }
        self.ending.cancel();
        drop(self.sockets);
        matches!(timeout(LAST_REPORT, self.reports).await, Ok(Ok(true)))
    }
}

async fn read_reports(mut channel: OwnedReadHalf, log: Log, ending: CancellationToken) -> bool {
    let mut data_lost = false;
    while let Ok(report) = handoff::read_message::<HandoffReport>(&mut channel).await {
        log.count_omitted(report.omitted);
        data_lost |= report.data_lost;
        if report.data_lost {
            log.note_loss(report.text);
        } else {
            log.note(report.text);
        }
    }
    if !ending.is_cancelled() {
        log.note(
            "lost the connection to the daemon, and with it any open connections; still listening",
        );
    }
    data_lost
}
