//! Carries one TCP socket over one byte stream, so that its owner cannot tell it from plain TCP.
//!
//! Each direction ends by itself. Data that came before a reset is delivered before the reset, and a
//! reset never looks like an end of file. Neither direction reads what it cannot pass on at once, so
//! an idle or paused connection holds no buffer here.

use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Poll, ready};

use bytes::{Bytes, BytesMut};
use laslin_node::{ByteStream, Error, StreamWriter};
use laslin_proto::tcp;
use tokio::io::{AsyncWriteExt, Interest};
use tokio::net::TcpStream;
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::time::timeout;
use tokio_util::io::poll_read_buf;
use tokio_util::sync::CancellationToken;

use super::batches::Batches;
use super::loss::Loss;
use crate::limits;

/// The least and the most that is read from a socket at once. A connection earns the most by filling
/// smaller reads.
const READ_SIZES: (usize, usize) = (4 << 10, 256 << 10);
/// The least and the most that is written to a socket at once.
const WRITE_SIZES: (usize, usize) = (1 << 10, 512 << 10);

/// Why a connection did not end cleanly.
#[derive(Debug, thiserror::Error)]
pub enum Broken {
    #[error("the local end of the connection broke: {0}")]
    Socket(#[from] io::Error),
    #[error(transparent)]
    Stream(#[from] Error),
    #[error("a stop {0}")]
    Stopped(Loss),
}

/// Carries `socket`, which has been [prepared](tcp::prepare), until both directions have ended or
/// `stop` is canceled. After any error the socket is reset.
pub async fn carry(
    mut socket: TcpStream,
    stream: ByteStream,
    stop: &CancellationToken,
) -> Result<(), Broken> {
    let (reader, writer) = stream.split();
    let mut upload = Upload {
        writer,
        finished: false,
    };
    let mut download = Download {
        batches: Some(Batches::new(reader)),
        held: 0,
    };
    let outcome = {
        // Passed by value, this future would take its room twice in every connection's task.
        let exchange = pin!(exchange(&mut socket, &mut upload, &mut download));
        stop.run_until_cancelled(exchange).await
    };
    let Some(outcome) = outcome else {
        return Err(Broken::Stopped(cut_off(socket, upload, download).await));
    };
    if outcome.is_ok() {
        tcp::allow_clean_close(&socket);
    }
    drop((socket, download));
    if matches!(outcome, Err(Broken::Socket(_))) && !upload.finished {
        stop.run_until_cancelled(upload.writer.abort()).await;
    }
    outcome
}

/// What each direction must know of the other.
#[derive(Default)]
struct Failures {
    /// A write took the socket's error. The kernel reports it once, and reads then see an end of file.
    socket_reset: AtomicBool,
    /// The other node takes no more data.
    upload_refused: CancellationToken,
}

async fn exchange(
    socket: &mut TcpStream,
    upload: &mut Upload,
    download: &mut Download,
) -> Result<(), Broken> {
    let (failures, (input, output)) = (Failures::default(), socket.split());
    let mut upload = pin!(upload.run(input, &failures));
    let mut download = pin!(download.run(output, &failures));
    tokio::select! {
        downloaded = &mut download => match downloaded {
            Err(Broken::Stream(_)) => downloaded,
            // Even a broken socket may still hold data for the other end.
            _ => upload.await.and(downloaded),
        },
        uploaded = &mut upload => match uploaded {
            Ok(()) => download.await,
            Err(Broken::Stream(_)) => {
                failures.upload_refused.cancel();
                let _ = download.await;
                uploaded
            }
            Err(_) => uploaded,
        },
    }
}

/// Resets the socket, and gives what the stream has already taken a moment to arrive.
async fn cut_off(socket: TcpStream, upload: Upload, download: Download) -> Loss {
    let unread = download.batches.map_or(0, Batches::discard);
    let bytes = tcp::unread(&socket) + download.held as u64 + unread;
    let mut in_transit = !tcp::is_flushed(&socket);
    drop(socket);
    if upload.finished {
        let delivered = timeout(limits::STOP_DELIVERY, upload.writer.delivered()).await;
        in_transit |= delivered.is_err();
    } else {
        let _ = timeout(limits::STOP_DELIVERY, upload.writer.abort()).await;
    }
    Loss::of_connection(bytes, in_transit)
}

/// From the socket to the stream.
struct Upload {
    writer: StreamWriter,
    finished: bool,
}

impl Upload {
    /// Succeeds once the other node has every byte.
    async fn run(&mut self, mut socket: ReadHalf<'_>, failures: &Failures) -> Result<(), Broken> {
        let mut delivered = pin!(self.writer.delivered());
        let mut size = READ_SIZES.0;
        loop {
            let next = async {
                socket.readable().await?;
                let room = self.writer.ready().await?;
                Ok::<_, Broken>(read(&mut socket, size.min(room)).await?)
            };
            let data = tokio::select! {
                biased;
                data = next => data?,
                outcome = &mut delivered => return Ok(outcome?),
            };
            if data.is_empty() {
                break;
            }
            size = (2 * data.len()).clamp(READ_SIZES.0, READ_SIZES.1);
            self.writer.write_chunk(data).await?;
        }
        if failures.socket_reset.load(Relaxed) {
            return Err(Broken::Socket(io::ErrorKind::ConnectionReset.into()));
        }
        self.writer.finish();
        self.finished = true;
        Ok(delivered.await?)
    }
}

/// Up to `most` bytes, and none at the end of the input. It holds no buffer while it waits.
async fn read(socket: &mut ReadHalf<'_>, most: usize) -> io::Result<Bytes> {
    poll_fn(|cx| {
        let mut buffer = BytesMut::with_capacity(most);
        let count = ready!(poll_read_buf(Pin::new(&mut *socket), cx, &mut buffer))?;
        // A short read would hold on to the whole buffer until it is acknowledged.
        Poll::Ready(Ok(if count < most / 2 {
            Bytes::copy_from_slice(&buffer)
        } else {
            buffer.freeze()
        }))
    })
    .await
}

/// From the stream to the socket.
struct Download {
    /// `None` once this direction has ended.
    batches: Option<Batches>,
    /// Bytes that were taken from the stream and that the socket has not taken yet.
    held: usize,
}

impl Download {
    async fn run(&mut self, mut socket: WriteHalf<'_>, failures: &Failures) -> Result<(), Broken> {
        let outcome = self.copy(socket.as_ref(), failures).await;
        // If the socket broke, this is what makes the other end's writes fail.
        self.batches = None;
        if !matches!(outcome, Err(Broken::Socket(_))) {
            let socket = socket.as_ref();
            unless_abandoned(socket, failures, tcp::flush(socket)).await?;
        }
        outcome?;
        Ok(socket.shutdown().await?)
    }

    async fn copy(&mut self, socket: &TcpStream, failures: &Failures) -> Result<(), Broken> {
        let mut broken = pin!(socket.ready(Interest::ERROR));
        let mut room = 0;
        while let Some(batches) = &mut self.batches {
            if room == 0 {
                room = unless_abandoned(socket, failures, tcp::room(socket)).await?;
                room = room.clamp(WRITE_SIZES.0, WRITE_SIZES.1);
            }
            let batch = tokio::select! {
                biased;
                batch = batches.next(room) => batch?,
                _ = &mut broken => return Err(Broken::Socket(io::ErrorKind::ConnectionReset.into())),
            };
            let Some(batch) = batch else { break };
            self.held = batch.iter().map(Bytes::len).sum();
            room -= self.held;
            self.write(socket, failures, &batch).await?;
        }
        Ok(())
    }

    async fn write(
        &mut self,
        socket: &TcpStream,
        failures: &Failures,
        batch: &[Bytes],
    ) -> io::Result<()> {
        let mut slices: Vec<_> = batch.iter().map(|chunk| IoSlice::new(chunk)).collect();
        let mut unwritten = &mut slices[..];
        while self.held > 0 {
            let send = || socket2::SockRef::from(socket).send_vectored(unwritten);
            let write = socket.async_io(Interest::WRITABLE, send);
            let written = unless_abandoned(socket, failures, write).await;
            let written = written.inspect_err(|error| {
                // A broken pipe means that the socket's owner had closed its side before the reset.
                let reset = error.kind() != io::ErrorKind::BrokenPipe;
                failures.socket_reset.store(reset, Relaxed);
            })?;
            self.held -= written;
            IoSlice::advance_slices(&mut unwritten, written);
        }
        Ok(())
    }
}

/// Waits for the socket's owner to read. Once the upload has been refused, the wait is bounded.
async fn unless_abandoned<T>(
    socket: &TcpStream,
    failures: &Failures,
    wait: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    let abandoned = async {
        failures.upload_refused.cancelled().await;
        // Boxed, so that a healthy connection has no room set aside for its timers.
        Box::pin(tcp::abandoned(socket)).await;
    };
    tokio::select! {
        biased;
        outcome = wait => outcome,
        () = abandoned => Err(io::ErrorKind::TimedOut.into()),
    }
}
