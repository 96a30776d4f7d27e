//! The name server's UDP and TCP ports.

use std::io;
use std::net::{Ipv6Addr, SocketAddrV6};
use std::sync::Arc;

use laslin_node::Node;
use laslin_proto::api::DOMAIN;
use socket2::{Domain, Socket, Type};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tracing::{Instrument, debug_span, info, warn};

use super::answer::answer;
use super::resolved;
use crate::limits;

const PORT: u16 = 53;

/// For a daemon that may not take that port, or finds it taken.
const SPARE_PORT: u16 = 7453;

/// A query has one name, and perhaps some options.
const LARGEST_QUERY: usize = 1232;

/// A running name server.
pub struct Dns {
    tasks: JoinSet<()>,
    /// The device that systemd-resolved was told of.
    registered: Option<String>,
}

impl Dns {
    /// Serves on `address`, which is that of `device`. Packets flow without names, so it only warns of a failure.
    pub fn start(node: &Node, device: &str, address: Ipv6Addr) -> Option<Self> {
        let at = |port| SocketAddrV6::new(address, port, 0, 0);
        let bound = bind(at(PORT)).or_else(|error| {
            warn!("cannot serve DNS on port {PORT}: {error}; using port {SPARE_PORT}");
            bind(at(SPARE_PORT))
        });
        let cure = "`laslinctl hosts` prints the names for /etc/hosts";
        let (server, udp, tcp) =
            (bound.inspect_err(|error| warn!("cannot serve DNS: {error}; {cure}"))).ok()?;
        let mut tasks = JoinSet::new();
        tasks.spawn(serve_udp(node.clone(), udp.into()).instrument(debug_span!("dns")));
        tasks.spawn(serve_tcp(node.clone(), tcp).instrument(debug_span!("dns")));
        let registered = resolved::is_running().then(|| device.to_owned());
        match registered.clone() {
            Some(device) => drop(tasks.spawn(async move {
                match resolved::register(&device, server).await {
                    Ok(()) => info!("serving {DOMAIN} on {server}, through systemd-resolved"),
                    Err(error) => warn!("serving {DOMAIN} on {server}, but systemd-resolved does not ask there: {error:#}; {cure}"),
                }
            })),
            None => info!("serving {DOMAIN} on {server}; without systemd-resolved, {cure}"),
        }
        Some(Self { tasks, registered })
    }

    /// Returns once the ports are free, and systemd-resolved no longer asks there.
    pub async fn close(mut self) {
        self.tasks.shutdown().await;
        if let Some(device) = self.registered {
            resolved::revert(&device).await;
        }
    }
}

fn bind(address: SocketAddrV6) -> io::Result<(SocketAddrV6, UdpSocket, TcpListener)> {
    let bind = |kind| {
        let socket = Socket::new(Domain::IPV6, kind, None)?;
        // The address is tentative for a moment after the device comes up.
        socket.set_freebind_v6(true)?;
        socket.set_reuse_address(kind == Type::STREAM)?;
        socket.set_nonblocking(true)?;
        socket.bind(&address.into()).map(|()| socket)
    };
    let (udp, tcp) = (bind(Type::DGRAM)?, bind(Type::STREAM)?);
    tcp.listen(limits::DNS_QUERIES as i32)?;
    Ok((
        address,
        UdpSocket::from_std(udp.into())?,
        TcpListener::from_std(tcp.into())?,
    ))
}

async fn serve_udp(node: Node, socket: Arc<UdpSocket>) {
    let (mut queries, mut buffer) = (JoinSet::new(), [0; LARGEST_QUERY]);
    loop {
        let Ok((length, from)) = socket.recv_from(&mut buffer).await else {
            continue;
        };
        let (node, socket, query) = (node.clone(), socket.clone(), buffer[..length].to_vec());
        make_room(&mut queries).await;
        queries.spawn(async move {
            if let Some(reply) = answer(&node, &query).await {
                let _ = socket.send_to(&reply, from).await;
            }
        });
    }
}

async fn serve_tcp(node: Node, listener: TcpListener) {
    let mut clients = JoinSet::new();
    loop {
        match listener.accept().await {
            Ok((socket, _)) => {
                make_room(&mut clients).await;
                clients.spawn(timeout(
                    limits::DNS_CONNECTION,
                    converse(node.clone(), socket),
                ));
            }
            Err(_) => tokio::time::sleep(limits::ACCEPT_PAUSE).await,
        }
    }
}

async fn make_room<T: 'static>(tasks: &mut JoinSet<T>) {
    while tasks.try_join_next().is_some() {}
    if tasks.len() >= limits::DNS_QUERIES {
        tasks.join_next().await;
    }
}

async fn converse(node: Node, mut socket: TcpStream) -> Option<()> {
    let mut buffer = [0; LARGEST_QUERY];
    loop {
        let query = buffer.get_mut(..socket.read_u16().await.ok()?.into())?;
        socket.read_exact(query).await.ok()?;
        let reply = answer(&node, query).await?;
        let length = (reply.len() as u16).to_be_bytes();
        socket
            .write_all(&[&length[..], &reply].concat())
            .await
            .ok()?;
    }
}
