//! The request-response protocol of the libp2p contenders, on libp2p's usual transport.

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use anyhow::{Result, bail};
use bytes::Bytes;
use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, StreamExt};
use libp2p::identity::Keypair;
use libp2p::multiaddr::Protocol;
use libp2p::swarm::{NetworkBehaviour, SwarmEvent};
use libp2p::{Multiaddr, PeerId, StreamProtocol, Swarm, SwarmBuilder, noise, tcp, yamux};
use libp2p_request_response::{Behaviour, Codec, Config, Event, ProtocolSupport};

use crate::load::pattern::{self, CHUNK, SMALL};
use crate::process::TIMEOUT;

pub type Calls = Behaviour<Plain>;
pub type CallEvent = Event<Call, Bytes>;

/// A piece of the pattern.
#[derive(Debug)]
pub struct Call {
    pub offset: u64,
    pub payload: Bytes,
}

impl Call {
    pub fn new(offset: u64, length: usize) -> Self {
        let payload = Bytes::from_static(pattern::at(offset, length));
        Self { offset, payload }
    }

    /// The destination's answer: the payload's last 64 bytes, once all of it has passed the check.
    pub fn answer(&self) -> Result<Bytes> {
        pattern::check(self.offset, &self.payload)?;
        let tail = self.payload.len().saturating_sub(SMALL);
        Ok(self.payload.slice(tail..))
    }
}

pub fn calls() -> Calls {
    let protocol = StreamProtocol::new("/laslin-bench/call/1");
    let config = Config::default().with_request_timeout(TIMEOUT);
    let config = config.with_max_concurrent_streams(256);
    Calls::new([(protocol, ProtocolSupport::Full)], config)
}

/// A node on TCP, Noise and yamux that closes a connection after `idle` without use.
pub fn swarm<B: NetworkBehaviour>(
    idle: Duration,
    behavior: impl FnOnce(&Keypair) -> B,
) -> Result<Swarm<B>> {
    let tcp = tcp::Config::default().nodelay(true);
    Ok(SwarmBuilder::with_new_identity()
        .with_tokio()
        .with_tcp(tcp, noise::Config::new, yamux::Config::default)?
        .with_behaviour(behavior)?
        .with_swarm_config(|config| config.with_idle_connection_timeout(idle))
        .build())
}

/// Listens on a free port, and returns the address with the peer id at its end.
pub async fn listen<B: NetworkBehaviour>(swarm: &mut Swarm<B>, ip: IpAddr) -> Result<Multiaddr> {
    swarm.listen_on(Multiaddr::from(ip).with(Protocol::Tcp(0)))?;
    loop {
        if let SwarmEvent::NewListenAddr { address, .. } = swarm.select_next_some().await {
            return Ok(address.with(Protocol::P2p(*swarm.local_peer_id())));
        }
    }
}

pub fn peer_of(address: &Multiaddr) -> Result<PeerId> {
    match address.iter().last() {
        Some(Protocol::P2p(peer)) => Ok(peer),
        _ => bail!("{address} names no peer"),
    }
}

/// A codec of length-prefixed bytes, which has no serialization cost.
#[derive(Clone, Default)]
pub struct Plain;

impl Codec for Plain {
    type Protocol = StreamProtocol;
    type Request = Call;
    type Response = Bytes;

    async fn read_request<T>(&mut self, _: &StreamProtocol, io: &mut T) -> io::Result<Call>
    where
        T: AsyncRead + Unpin + Send,
    {
        read(io).await
    }

    async fn read_response<T>(&mut self, _: &StreamProtocol, io: &mut T) -> io::Result<Bytes>
    where
        T: AsyncRead + Unpin + Send,
    {
        Ok(read(io).await?.payload)
    }

    async fn write_request<T>(
        &mut self,
        _: &StreamProtocol,
        io: &mut T,
        call: Call,
    ) -> io::Result<()>
    where
        T: AsyncWrite + Unpin + Send,
    {
        write(io, call.offset, &call.payload).await
    }

    async fn write_response<T>(
        &mut self,
        _: &StreamProtocol,
        io: &mut T,
        answer: Bytes,
    ) -> io::Result<()>
    where
        T: AsyncWrite + Unpin + Send,
    {
        write(io, 0, &answer).await
    }
}

async fn read(io: &mut (impl AsyncRead + Unpin)) -> io::Result<Call> {
    let mut head = [[0; 8]; 2];
    io.read_exact(head.as_flattened_mut()).await?;
    let [offset, length] = head.map(u64::from_be_bytes);
    if length > CHUNK as u64 {
        return Err(io::ErrorKind::InvalidData.into());
    }
    let mut payload = vec![0; length as usize];
    io.read_exact(&mut payload).await?;
    let payload = payload.into();
    Ok(Call { offset, payload })
}

/// Writes the length and the bytes together, since each write becomes a separate frame.
async fn write(io: &mut (impl AsyncWrite + Unpin), offset: u64, payload: &[u8]) -> io::Result<()> {
    let head = [offset, payload.len() as u64].map(u64::to_be_bytes);
    io.write_all(&[head.as_flattened(), payload].concat()).await
}
