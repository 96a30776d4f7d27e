//! Carries a link's frames in both directions.

use std::convert::Infallible;
use std::io::{self, IoSlice};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use bytes::Buf;
use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use laslin_overlay::host::Message;
use libp2p::Multiaddr;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, sleep_until};

use super::framing::{ReadError, read_frame};
use super::heartbeat::{self, Heartbeats};
use super::liveness::Liveness;
use super::outbox::{self, Backlog, Outbox};
use super::pace::{self, Pace};
use crate::limits;
use crate::underlay::transport::Connection;
use crate::wire::Malformed;
use crate::wire::link::{Frame, Hello, Packet};
use crate::wire::network::NetworkFrame;

/// A link after its handshake.
pub struct Link {
    /// What waits to be written.
    pub outbox: Outbox,
    /// The other end of the connection.
    pub address: Multiaddr,
    /// Bytes written, frames of every kind included.
    pub bytes_sent: AtomicU64,
    /// Bytes read.
    pub bytes_received: AtomicU64,
    handshake_round_trip: Duration,
    heartbeats: Mutex<Heartbeats>,
    liveness: Mutex<Liveness>,
    late: AtomicBool,
}

/// What a link tells its owner, apart from packets.
#[derive(Debug)]
pub enum Report {
    Message(Message),
    /// A heartbeat has measured the round trip.
    Measured,
    /// The peer has been silent for longer than it has earned.
    Late,
    /// A late peer has spoken again.
    Back,
    /// The peer has started the link anew.
    Hello(Hello),
    Network(Box<NetworkFrame>),
}

/// Why a link ended.
#[derive(Debug, PartialEq, Eq)]
pub enum End {
    /// One side closed it, or the connection failed.
    Closed,
    /// The peer was late, and was given up.
    Silent,
    /// This host no longer has the address or the route that it used.
    Moved,
    /// The peer broke the format.
    Malformed(Malformed),
}

impl Link {
    /// A link on `connection`, with nothing queued.
    pub fn new(connection: &Connection, backlog: Arc<Backlog>) -> Self {
        Self {
            outbox: Outbox::new(backlog),
            address: connection.address.clone(),
            bytes_sent: AtomicU64::new(0),
            bytes_received: AtomicU64::new(0),
            handshake_round_trip: connection.round_trip,
            heartbeats: Mutex::default(),
            late: AtomicBool::new(false),
            liveness: Mutex::new(Liveness::new(Instant::now(), connection.round_trip)),
        }
    }

    /// The last round trip that a heartbeat measured; zero before the first.
    pub fn round_trip(&self) -> Duration {
        self.heartbeats.lock().round_trip
    }

    /// The round trip to allow for: the latest, or a longer delay that the peer has lately had.
    pub fn slow_round_trip(&self) -> Duration {
        let latest = Some(self.round_trip()).filter(|time| !time.is_zero());
        let extra = self.liveness.lock().extra_delay(Instant::now());
        latest.unwrap_or(self.handshake_round_trip).max(extra)
    }

    /// Carries frames both ways until the link ends, or `report` says that it should.
    pub async fn run<F: Future<Output = Result<(), End>>>(
        &self,
        connection: &mut Connection,
        on_packet: impl Fn(Packet),
        report: impl Fn(Report) -> F,
    ) -> End {
        let (reader, writer) = (&mut connection.stream).split();
        // Once we close, reading goes on until the peer closes too: its packets are still forwarded.
        let write = async {
            let _ = self.write(writer, &connection.unsent_limit).await;
            self.outbox.close();
            std::future::pending().await
        };
        let linger = async {
            self.outbox.closing().await;
            sleep(limits::LINK_LINGER + 2 * self.slow_round_trip().min(limits::LINK_PATIENCE))
                .await;
        };
        tokio::select! {
            biased;
            Err(end) = self.keep_alive(&report) => end,
            () = linger => End::Closed,
            end = write => end,
            Err(end) = self.read(reader, on_packet, &report) => end,
        }
    }

    async fn read<F: Future<Output = Result<(), End>>>(
        &self,
        mut stream: impl AsyncRead + Unpin,
        on_packet: impl Fn(Packet),
        report: impl Fn(Report) -> F,
    ) -> Result<Infallible, End> {
        let progress = |count| {
            self.bytes_received.fetch_add(count as u64, Relaxed);
            self.liveness.lock().hear(Instant::now());
        };
        loop {
            let frame = read_frame(&mut stream, limits::LINK_FRAME, progress).await;
            let frame = frame.map_err(|error| match error {
                ReadError::Malformed(malformed) => End::Malformed(malformed),
                ReadError::Closed => End::Closed,
            })?;
            if self.late.swap(false, Relaxed) {
                report(Report::Back).await?;
            }
            match frame {
                Frame::Packet(packet) => {
                    let large = packet.payload.len() >= outbox::WRITE_SIZE;
                    on_packet(packet);
                    if large {
                        // The next link then writes it while it is still in the processor's cache.
                        tokio::task::yield_now().await;
                    }
                }
                Frame::Control(message) => report(Report::Message(message)).await?,
                Frame::Hello(hello) => report(Report::Hello(hello)).await?,
                Frame::Heartbeat(beat) => {
                    let measured = self.heartbeats.lock().hear(beat);
                    if let Some(round_trip) = measured {
                        self.liveness.lock().measure(Instant::now(), round_trip);
                        report(Report::Measured).await?;
                    }
                }
                Frame::Network(frame) => report(Report::Network(frame)).await?,
                Frame::Unknown => {}
                Frame::Proof(_) | Frame::Rejection(_) | Frame::DialBack(_) => {
                    return Err(End::Malformed(Malformed("a second handshake")));
                }
            }
            // libp2p's streams do not yield by themselves, and one peer must not have the thread.
            tokio::task::consume_budget().await;
        }
    }

    async fn write(
        &self,
        mut stream: impl AsyncWrite + Unpin,
        limit_unsent: impl Fn(usize),
    ) -> io::Result<()> {
        let mut pace = Pace::new(Instant::now());
        limit_unsent(pace.unsent());
        loop {
            while let Some(mut frames) = self.outbox.take(pace.unsent()) {
                let size = frames.remaining();
                while frames.has_remaining() {
                    let mut slices = [IoSlice::new(&[]); 2];
                    let count = frames.chunks_vectored(&mut slices);
                    let written = stream.write_vectored(&slices[..count]).await?;
                    if written == 0 {
                        return Err(io::ErrorKind::WriteZero.into());
                    }
                    frames.advance(written);
                    self.bytes_sent.fetch_add(written as u64, Relaxed);
                }
                if pace.unsent() < pace::UNSENT.1 {
                    // TLS has a buffer of its own, which would take seconds of a slow line.
                    stream.flush().await?;
                }
                if pace.wrote(Instant::now(), size) {
                    limit_unsent(pace.unsent());
                }
            }
            stream.flush().await?;
            if !self.outbox.more().await {
                return stream.close().await;
            }
        }
    }

    /// Sends heartbeats, and reports a peer that has fallen silent.
    async fn keep_alive<F: Future<Output = Result<(), End>>>(
        &self,
        report: impl Fn(Report) -> F,
    ) -> Result<Infallible, End> {
        let mut beat = Instant::now();
        let deadline = || {
            let kept = if self.late.load(Relaxed) {
                limits::LATE_LINK
            } else {
                Duration::ZERO
            };
            self.liveness.lock().deadline() + kept
        };
        loop {
            let due = beat.min(deadline());
            sleep_until(due).await;
            let now = Instant::now();
            if now > due + limits::HEARTBEAT / 2 {
                self.liveness.lock().excuse(now);
            } else if now >= deadline() {
                if self.late.swap(true, Relaxed) {
                    return Err(End::Silent);
                }
                self.outbox.drop_packets();
                report(Report::Late).await?;
            }
            if now >= beat {
                self.outbox
                    .send(Frame::Heartbeat(self.heartbeats.lock().beat()));
                beat = heartbeat::next_beat();
            }
        }
    }
}
