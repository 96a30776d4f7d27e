//! SOCKS5's CONNECT, with no authentication.

use std::net::{Ipv4Addr, SocketAddr};

use fast_socks5::server::Socks5ServerProtocol;
use fast_socks5::{ReplyError, Socks5Command};
use laslin_node::{ByteStream, Node};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tracing::debug;

use super::target::{self, Cause, Failure};
use crate::limits;

/// The first byte from a client of this protocol.
pub const VERSION: u8 = 5;

/// Answers the client's request, and returns the stream that it asked for.
pub async fn negotiate(node: &Node, client: &mut TcpStream) -> Option<ByteStream> {
    let request = async {
        Socks5ServerProtocol::accept_no_auth(client)
            .await?
            .read_command()
            .await
    };
    let (client, command, target) = timeout(limits::PROXY_REQUEST, request).await.ok()?.ok()?;
    if command != Socks5Command::TCPConnect {
        let _ = client.reply_error(&ReplyError::CommandNotSupported).await;
        return None;
    }
    let (host, port) = target.into_string_and_port();
    match target::open(node, &host, port).await {
        Ok(stream) => {
            let bound = SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0));
            client.reply_success(bound).await.ok().map(|_| stream)
        }
        Err(Failure(cause, said)) => {
            debug!("{said}");
            let error = match cause {
                Cause::Outside => ReplyError::ConnectionNotAllowed,
                Cause::UnknownHost => ReplyError::HostUnreachable,
                Cause::Denied | Cause::Refused => ReplyError::ConnectionRefused,
                Cause::TimedOut => ReplyError::TtlExpired,
                Cause::Unavailable => ReplyError::GeneralFailure,
            };
            let _ = client.reply_error(&error).await;
            None
        }
    }
}
