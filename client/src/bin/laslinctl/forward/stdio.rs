//! `forward -`: one connection on standard input and output.

use std::fs::File;
use std::io;
use std::net::Shutdown;
use std::pin::Pin;
use std::task::{self, Poll, ready};

use anyhow::Result;
use laslin_client::Client;
use socket2::SockRef;
use tokio::io::AsyncWrite;

use super::target::Target;
use crate::input;

pub async fn run(client: &Client, target: &Target) -> Result<()> {
    let stdin = tokio::fs::File::from_std(input::unbuffered(io::stdin())?);
    let stdout = tokio::fs::File::from_std(input::unbuffered(io::stdout())?);
    let tunnel = target.open(client).await?;
    Ok(tunnel.carry(stdin, Stdout(stdout)).await?)
}

/// Standard output that really closes when shut down, so that its reader sees the service's end of
/// file while standard input is still open.
///
/// Its errors have no kind. A broken pipe would make the tunnel send what is left of its input, as is
/// right for a socket, but standard input may never end.
struct Stdout(tokio::fs::File);

impl AsyncWrite for Stdout {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut task::Context<'_>,
        data: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0)
            .poll_write(cx, data)
            .map_err(io::Error::other)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0)
            .poll_flush(cx)
            .map_err(io::Error::other)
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
