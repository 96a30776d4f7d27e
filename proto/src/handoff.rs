//! Handing accepted TCP sockets to the daemon over its Unix socket. `HandoffReport` in `api.proto`
//! describes the exchange.

use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{BorrowedFd, OwnedFd};

use prost::Message;
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recv, recvmsg, sendmsg,
};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, Interest};
use tokio::net::UnixStream;

/// The byte that carries each socket, and with which the daemon agrees. Neither side of HTTP/2
/// starts with it.
pub const MARK: u8 = b'L';

/// Whether a new connection starts a handoff. It waits for the first byte, and leaves it unread.
pub async fn is_requested(channel: &UnixStream) -> io::Result<bool> {
    let mut first = [0];
    let peek = || Ok(recv(channel, &mut first, RecvFlags::PEEK)?);
    channel.async_io(Interest::READABLE, peek).await?;
    Ok(first == [MARK])
}

/// Gives the other process a copy of `socket`.
pub async fn send_socket(channel: &UnixStream, socket: BorrowedFd<'_>) -> io::Result<()> {
    let send = || {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let (mut rights, sockets) = (SendAncillaryBuffer::new(&mut space), [socket]);
        rights.push(SendAncillaryMessage::ScmRights(&sockets));
        let mark = [IoSlice::new(&[MARK])];
        Ok(sendmsg(channel, &mark, &mut rights, SendFlags::empty())?)
    };
    channel.async_io(Interest::WRITABLE, send).await.map(drop)
}

/// The next socket, or `None` for a mark that came without one, as it does when this process has
/// no file descriptor left. The end of the channel is an error. Dropping the future loses nothing.
pub async fn receive_socket(channel: &UnixStream) -> io::Result<Option<OwnedFd>> {
    let receive = || {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let (mut rights, mut mark) = (RecvAncillaryBuffer::new(&mut space), [0]);
        let buffers = &mut [IoSliceMut::new(&mut mark)];
        if recvmsg(channel, buffers, &mut rights, RecvFlags::empty())?.bytes == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let socket = rights.drain().find_map(|message| match message {
            RecvAncillaryMessage::ScmRights(mut sockets) => sockets.next(),
            _ => None,
        });
        Ok(socket)
    };
    channel.async_io(Interest::READABLE, receive).await
}

/// Writes a message after its length in two bytes.
pub async fn write_message(
    channel: &mut (impl AsyncWrite + Unpin),
    message: &impl Message,
) -> io::Result<()> {
    let length = u16::try_from(message.encoded_len()).map_err(io::Error::other)?;
    let frame = [&length.to_be_bytes()[..], &message.encode_to_vec()].concat();
    channel.write_all(&frame).await
}

/// Reads what [`write_message`] wrote.
pub async fn read_message<M: Message + Default>(
    channel: &mut (impl AsyncRead + Unpin),
) -> io::Result<M> {
    let mut bytes = vec![0; channel.read_u16().await?.into()];
    channel.read_exact(&mut bytes).await?;
    M::decode(&bytes[..]).map_err(io::Error::other)
}
