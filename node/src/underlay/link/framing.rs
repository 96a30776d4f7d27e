//! Frames on a byte stream.

use std::io;

use bytes::BytesMut;
use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use crate::limits;
use crate::wire::link::Frame;
use crate::wire::{Malformed, frame_length};

/// Why no frame was read.
#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    /// The stream ended or failed.
    #[error("it closed the link")]
    Closed,
    /// The peer broke the format.
    #[error(transparent)]
    Malformed(#[from] Malformed),
}

/// Reads a frame of at most `limit` bytes, and tells `progress` of bytes as they come.
///
/// Each frame gets a buffer of its own, so that a small packet in a queue holds on to nothing else.
pub async fn read_frame(
    stream: &mut (impl AsyncRead + Unpin),
    limit: usize,
    mut progress: impl FnMut(usize),
) -> Result<Frame, ReadError> {
    let mut prefix = [0; 4];
    stream
        .read_exact(&mut prefix)
        .await
        .map_err(|_| ReadError::Closed)?;
    progress(prefix.len());
    let length = frame_length(prefix, limit)?;
    let mut body = vec![0; length];
    let mut filled = 0;
    while filled < length {
        match stream.read(&mut body[filled..]).await {
            Ok(0) | Err(_) => return Err(ReadError::Closed),
            Ok(count) => {
                filled += count;
                progress(count);
            }
        }
    }
    let mut frame = Frame::decode(body.into())?;
    // Queues count payloads, so a payload must not keep a frame of unknown fields alive.
    if let Frame::Packet(packet) = &mut frame
        && length - packet.payload.len() > 128
    {
        packet.payload = packet.payload.to_vec().into();
    }
    Ok(frame)
}

/// The next frame of a handshake that this release knows.
pub(super) async fn next_frame(stream: &mut (impl AsyncRead + Unpin)) -> Result<Frame, ReadError> {
    loop {
        match read_frame(stream, limits::HANDSHAKE_FRAME, |_| ()).await? {
            Frame::Unknown => tokio::task::yield_now().await,
            frame => return Ok(frame),
        }
    }
}

/// Writes one frame and flushes it.
pub async fn write_frame(stream: &mut (impl AsyncWrite + Unpin), frame: Frame) -> io::Result<()> {
    let mut buffer = BytesMut::new();
    frame.encode(&mut buffer);
    stream.write_all(&buffer).await?;
    stream.flush().await
}
