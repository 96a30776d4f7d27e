//! Copying between a tunnel and a local reader and writer, with TCP's rules for how that ends.

use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::task::{Poll, ready};
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::time::{sleep, timeout};
use tokio_util::io::poll_read_buf;
use tokio_util::sync::CancellationToken;

use crate::tunnel::{CHUNK, broken};
use crate::{Error, ErrorKind, Tunnel, TunnelReader, TunnelWriter};

/// The least that is read from the input at once. Filling smaller reads earns a whole chunk.
const MIN_READ: usize = 4 << 10;
/// Input that is dropped after the tunnel has broken, so that a program which reads only once it has
/// finished writing gets to the service's last data.
const DISCARDED_INPUT: usize = 64 << 20;
/// Input that is still sent after the output's peer has gone: more than a socket's buffer holds.
const LAST_INPUT: usize = 8 << 20;
/// How long one direction may stand still once the other has failed for good.
const LAST_DATA: Duration = Duration::from_secs(2);

impl Tunnel {
    /// Copies `input` to the service and the service's data to `output`, until both have ended.
    /// `output` is shut down only after a clean end, never after an error.
    ///
    /// As in TCP, what the service sent before it reset the connection is written out before the error
    /// is returned, and what `input` gave before it failed reaches the service before the reset.
    pub async fn carry(
        self,
        input: impl AsyncRead + Unpin,
        output: impl AsyncWrite + Unpin,
    ) -> Result<(), Error> {
        let (mut reader, writer) = self.split();
        let failures = Failures::default();
        let mut upload = pin!(upload(input, writer, &failures));
        let mut uploaded = None;
        let downloaded = {
            let mut download = pin!(download(&mut reader, output, &failures));
            loop {
                tokio::select! {
                    outcome = &mut download => break outcome,
                    outcome = &mut upload, if uploaded.is_none() => match outcome {
                        Err(Failure::Local(error)) => break Err(Failure::Input(error)),
                        outcome => uploaded = Some(outcome),
                    },
                }
            }
        };
        let mut call = pin!(reader.finish());
        let output_error = match downloaded {
            Ok(()) => None,
            Err(Failure::Local(error)) if is_disconnect(&error) => Some(error),
            Err(Failure::Local(error)) => return Err(local(error)),
            Err(Failure::Input(error)) => return reset(call, error).await,
            Err(Failure::Tunnel(error)) => return Err(error),
        };
        if output_error.is_some() {
            failures.output_gone.cancel();
        }
        let uploaded = match uploaded {
            Some(outcome) => outcome,
            None => tokio::select! {
                outcome = upload => outcome,
                ended = &mut call => return output_error.map_or(ended, |error| Err(local(error))),
            },
        };
        match (uploaded, output_error) {
            (Err(Failure::Local(error)), first) => reset(call, first.unwrap_or(error)).await,
            (_, None) => call.await,
            (_, Some(error)) => {
                // The input has ended cleanly, and only canceling the call can tell the service now.
                let _ = timeout(LAST_DATA, call).await;
                Err(local(error))
            }
        }
    }
}

/// Why a direction ended early.
enum Failure {
    /// Its own reader or writer failed.
    Local(io::Error),
    /// The download was given up because the input failed.
    Input(io::Error),
    Tunnel(Error),
}

/// What each direction must know of the other.
#[derive(Default)]
struct Failures {
    /// The output's peer has gone, and the input holds only what it sent before that.
    output_gone: CancellationToken,
    /// The tunnel is broken, and the local program keeps writing all the same.
    input_stuck: CancellationToken,
}

/// With the writer dropped, the daemon ends the call once it has all that was written. Dropping the
/// call any sooner would discard that.
async fn reset(call: impl Future, error: io::Error) -> Result<(), Error> {
    call.await;
    Err(local(error))
}

async fn upload(
    mut input: impl AsyncRead + Unpin,
    mut writer: TunnelWriter,
    failures: &Failures,
) -> Result<(), Failure> {
    let (mut size, mut left) = (MIN_READ, LAST_INPUT);
    loop {
        let silent = async {
            failures.output_gone.cancelled().await;
            sleep(LAST_DATA).await;
        };
        let data = tokio::select! {
            biased;
            data = read(&mut input, size) => data.map_err(Failure::Local)?,
            () = silent => Bytes::new(),
        };
        let output_gone = failures.output_gone.is_cancelled();
        if output_gone {
            left = left.saturating_sub(data.len());
        }
        // A socket reports its reset once. If a write took it, reads see an end of file.
        if output_gone && (left == 0 || data.is_empty()) {
            return Err(Failure::Local(io::ErrorKind::ConnectionReset.into()));
        }
        if data.is_empty() {
            return writer.end().await.map_err(Failure::Tunnel);
        }
        size = (2 * data.len()).clamp(MIN_READ, CHUNK);
        if let Err(error) = writer.write(data).await {
            discard(input, failures).await;
            return Err(Failure::Tunnel(error));
        }
    }
}

async fn discard(mut input: impl AsyncRead + Unpin, failures: &Failures) {
    let mut discarded = 0;
    while discarded < DISCARDED_INPUT {
        match read(&mut input, CHUNK).await {
            Ok(data) if !data.is_empty() => discarded += data.len(),
            _ => return,
        }
    }
    failures.input_stuck.cancel();
}

/// Up to `most` bytes, and none at the end of the input. It holds no buffer while it waits.
async fn read(input: &mut (impl AsyncRead + Unpin), most: usize) -> io::Result<Bytes> {
    poll_fn(|cx| {
        let mut buffer = BytesMut::with_capacity(most);
        ready!(poll_read_buf(Pin::new(&mut *input), cx, &mut buffer))?;
        Poll::Ready(Ok(buffer.freeze()))
    })
    .await
}

async fn download(
    reader: &mut TunnelReader,
    mut output: impl AsyncWrite + Unpin,
    failures: &Failures,
) -> Result<(), Failure> {
    while let Some(data) = reader.read().await.map_err(Failure::Tunnel)? {
        let write = async {
            output.write_all(&data).await?;
            output.flush().await
        };
        let stuck = async {
            failures.input_stuck.cancelled().await;
            sleep(LAST_DATA).await;
        };
        tokio::select! {
            biased;
            written = write => written.map_err(Failure::Local)?,
            () = stuck => return Err(Failure::Tunnel(broken())),
        }
    }
    output.shutdown().await.map_err(Failure::Local)
}

fn is_disconnect(error: &io::Error) -> bool {
    use io::ErrorKind::{BrokenPipe, ConnectionReset, NotConnected};
    matches!(error.kind(), BrokenPipe | ConnectionReset | NotConnected)
}

fn local(error: io::Error) -> Error {
    let message = format!("the local end of the connection broke: {error}");
    Error::new(ErrorKind::Aborted, message)
}
