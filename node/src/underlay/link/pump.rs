//! Carries a link's frames in both directions.

use std::io::{self, IoSlice};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use bytes::Buf;
use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use laslin_overlay::Message;
use libp2p::Multiaddr;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, sleep_until};

use super::framing::{ReadError, read_frame};
use super::heartbeat::{self, Heartbeats};
use super::outbox::{self, Backlog, Outbox};
use crate::limits;
use crate::wire::Malformed;
use crate::wire::link::{Frame, Packet};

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
    heartbeats: Mutex<Heartbeats>,
    heard: Mutex<Instant>,
}

/// Why a link ended.
#[derive(Debug, PartialEq, Eq)]
pub enum End {
    /// One side closed it, or the connection failed.
    Closed,
    /// Nothing came for [`limits::LINK_TIMEOUT`].
    Silent,
    /// The peer broke the format.
    Malformed(Malformed),
}

impl Link {
    /// A link with nothing queued.
    pub fn new(address: Multiaddr, backlog: Arc<Backlog>) -> Self {
        Self {
            outbox: Outbox::new(backlog),
            address,
            bytes_sent: AtomicU64::new(0),
            bytes_received: AtomicU64::new(0),
            heartbeats: Mutex::default(),
            heard: Mutex::new(Instant::now()),
        }
    }

    /// The last round trip measured; zero before the first.
    pub fn round_trip(&self) -> Duration {
        self.heartbeats.lock().round_trip
    }

    /// Carries frames both ways until the link ends.
    pub async fn run<F: Future<Output = ()>>(
        &self,
        stream: impl AsyncRead + AsyncWrite,
        on_packet: impl Fn(Packet),
        on_message: impl Fn(Message) -> F,
    ) -> End {
        let (reader, writer) = stream.split();
        // Once we close, reading goes on until the peer closes too: its packets are still forwarded.
        let write = async {
            let _ = self.write(writer).await;
            self.outbox.close();
            std::future::pending().await
        };
        let linger = async {
            self.outbox.closing().await;
            sleep(limits::LINK_LINGER).await;
        };
        tokio::select! {
            biased;
            () = self.keep_alive() => End::Silent,
            () = linger => End::Closed,
            end = write => end,
            end = self.read(reader, on_packet, on_message) => end,
        }
    }

    async fn read<F: Future<Output = ()>>(
        &self,
        mut stream: impl AsyncRead + Unpin,
        on_packet: impl Fn(Packet),
        on_message: impl Fn(Message) -> F,
    ) -> End {
        let progress = |count| {
            self.bytes_received.fetch_add(count as u64, Relaxed);
            *self.heard.lock() = Instant::now();
        };
        loop {
            match read_frame(&mut stream, limits::LINK_FRAME, progress).await {
                Ok(Frame::Packet(packet)) => {
                    let large = packet.payload.len() >= outbox::WRITE_SIZE;
                    on_packet(packet);
                    if large {
                        // The next link then writes it while it is still in the processor's cache.
                        tokio::task::yield_now().await;
                    }
                }
                Ok(Frame::Control(message)) => on_message(message).await,
                Ok(Frame::Heartbeat(beat)) => self.heartbeats.lock().hear(beat),
                Ok(Frame::Unknown) => {}
                Ok(_) => return End::Malformed(Malformed("a second handshake")),
                Err(ReadError::Malformed(malformed)) => return End::Malformed(malformed),
                Err(ReadError::Closed) => return End::Closed,
            }
            // libp2p's streams do not yield by themselves, and one peer must not have the thread.
            tokio::task::consume_budget().await;
        }
    }

    async fn write(&self, mut stream: impl AsyncWrite + Unpin) -> io::Result<()> {
        loop {
            while let Some(mut frames) = self.outbox.take() {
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
            }
            stream.flush().await?;
            if !self.outbox.more().await {
                return stream.close().await;
            }
        }
    }

    /// Sends heartbeats, and returns when the peer has fallen silent.
    async fn keep_alive(&self) {
        let mut beat = Instant::now();
        let mut excused = beat;
        loop {
            let silent = move || (*self.heard.lock() + limits::LINK_TIMEOUT).max(excused);
            let due = beat.min(silent());
            sleep_until(due).await;
            let now = Instant::now();
            if now > due + limits::HEARTBEAT / 2 {
                // This process was paused, so the peer's heartbeats may be waiting unread.
                excused = now + limits::HEARTBEAT * 3 / 2;
            } else if now >= silent() {
                return;
            }
            if now >= beat {
                self.outbox
                    .send(Frame::Heartbeat(self.heartbeats.lock().beat()));
                beat = heartbeat::next_beat();
            }
        }
    }
}
