//! TCP connections carried over sessions, at the node that exposes the service.

use std::io::{self, IoSlice};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use bytes::{Bytes, BytesMut};
use laslin_node::{Incoming, Listener, StreamReader, StreamWriter};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::task::JoinSet;

use crate::limits;

/// The most that is read from a service at once. A connection earns it by filling smaller reads.
const READ_SIZES: (usize, usize) = (4 << 10, 256 << 10);

const BROKEN: &str = "the service's connection failed";

/// Connects each stream of `listener` to the service at `address`, until the node stops.
pub async fn run(mut listener: Listener, name: String, address: String) {
    let service = Arc::new((name, address));
    let mut connections = JoinSet::new();
    while let Ok(incoming) = listener.next().await {
        while connections.try_join_next().is_some() {}
        let service = service.clone();
        connections.spawn(async move {
            let from = incoming.from();
            if let Err(error) = serve(incoming, &service.0, &service.1).await {
                tracing::debug!("a connection from {from} ended early: {error:#}");
            }
        });
    }
}

async fn serve(incoming: Incoming, name: &str, address: &str) -> anyhow::Result<()> {
    let connected = tokio::time::timeout(limits::SERVICE_TIMEOUT, TcpStream::connect(address));
    let mut socket = match connected
        .await
        .unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()))
    {
        Ok(socket) => socket,
        Err(error) => {
            let reason = format!("its service {name} does not answer: {error}");
            return Ok(incoming.refuse(reason).await?);
        }
    };
    let _ = socket.set_nodelay(true);
    // Until both directions have ended cleanly, any close is a reset, even that of a killed daemon.
    let _ = socket2::SockRef::from(&socket).set_linger(Some(Duration::ZERO));
    let (mut reader, mut writer) = incoming.accept().await?.split();
    let (input, output) = socket.split();
    tokio::try_join!(
        to_service(&mut reader, output),
        from_service(input, &mut writer)
    )?;
    let _ = socket2::SockRef::from(&socket).set_linger(None);
    Ok(())
}

async fn to_service(reader: &mut StreamReader, mut socket: WriteHalf<'_>) -> anyhow::Result<()> {
    let mut chunks = [const { Bytes::new() }; 32];
    while let Some(count) = reader.read_chunks(&mut chunks).await? {
        let mut slices: Vec<IoSlice<'_>> = chunks[..count]
            .iter()
            .map(|chunk| IoSlice::new(chunk))
            .collect();
        let mut unwritten = &mut slices[..];
        while !unwritten.is_empty() {
            let written = socket.write_vectored(unwritten).await.context(BROKEN)?;
            IoSlice::advance_slices(&mut unwritten, written);
        }
        chunks[..count].fill(Bytes::new());
    }
    socket.shutdown().await.context(BROKEN)
}

async fn from_service(mut socket: ReadHalf<'_>, writer: &mut StreamWriter) -> anyhow::Result<()> {
    let mut stopped = std::pin::pin!(writer.delivered());
    let mut size = READ_SIZES.0;
    loop {
        let mut buffer = BytesMut::with_capacity(size);
        let count = tokio::select! {
            biased;
            count = socket.read_buf(&mut buffer) => count.context(BROKEN)?,
            outcome = &mut stopped => return Ok(outcome?),
        };
        if count == 0 {
            writer.finish();
            return Ok(());
        }

        // A short read would hold on to the whole buffer until it is acknowledged.
        let data = if count < size / 2 {
            Bytes::copy_from_slice(&buffer)
        } else {
            buffer.freeze()
        };
        size = (2 * count).clamp(READ_SIZES.0, READ_SIZES.1);
        writer.write_chunk(data).await?;
    }
}
