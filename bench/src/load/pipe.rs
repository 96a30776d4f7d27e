//! Load over TCP connections, through any contender that carries them.

use std::io::{Read, Write};
use std::net::{IpAddr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::thread;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use futures::{SinkExt, StreamExt};
use socket2::SockRef;
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio_util::codec::{FramedRead, FramedWrite, LengthDelimitedCodec};

use super::flow::{Echo, Flow, Gauge};
use super::pattern::{self, CHUNK, SMALL};
use super::runtime::runtime;
use crate::network::Host;
use crate::process::{TIMEOUT, wait_until};

/// A message with the length before it.
const FRAME: usize = 4 + SMALL;

/// A way to make connections from the first host of a chain to the last.
pub struct Pipe {
    pub source: Host,
    /// What the source connects to.
    pub entry: SocketAddr,
    /// Where that connection comes out.
    pub exit: TcpListener,
}

impl Pipe {
    /// Connections that go straight to an address of the last host.
    pub fn to_address(hosts: &[Host], ip: IpAddr) -> Result<Self> {
        // The kernel refuses a new IPv6 address for a moment.
        let listen = || Ok(Self::listen(&hosts[hosts.len() - 1], ip).ok());
        let exit = wait_until(&format!("{ip} to be usable"), listen)?;
        let pipe = Self {
            source: hosts[0].clone(),
            entry: exit.local_addr()?,
            exit,
        };
        wait_until(&format!("a route to {ip}"), || Ok(pipe.open().ok()))?;
        Ok(pipe)
    }

    /// Makes a listener to serve as an exit.
    pub fn listen(host: &Host, ip: IpAddr) -> Result<TcpListener> {
        let listener = host.within(|| Ok(TcpListener::bind((ip, 0))?))?;
        SockRef::from(&listener).set_read_timeout(Some(TIMEOUT))?;
        Ok(listener)
    }

    fn open(&self) -> Result<(TcpStream, TcpStream)> {
        let connect = || Ok(TcpStream::connect_timeout(&self.entry, TIMEOUT)?);
        let near = self.source.within(connect)?;
        let (far, _) = self.exit.accept().context("no connection came through")?;
        for stream in [&near, &far] {
            stream.set_nodelay(true)?;
            stream.set_read_timeout(Some(TIMEOUT))?;
            stream.set_write_timeout(Some(TIMEOUT))?;
        }
        Ok((near, far))
    }

    pub fn bulk(&self) -> Result<Flow> {
        let (near, far) = self.open()?;
        Ok(Flow::start(
            move |gauge| send_bulk(near, gauge),
            move |gauge| receive_bulk(far, gauge),
        ))
    }

    /// Framed messages, written together and acknowledged together, as LASLiN's are.
    pub fn messages(&self) -> Result<Flow> {
        let (near, far) = self.open()?;
        near.set_nonblocking(true)?;
        far.set_nonblocking(true)?;
        Ok(Flow::start(
            move |gauge| runtime()?.block_on(send_messages(near, gauge)),
            move |gauge| runtime()?.block_on(receive_messages(far, gauge)),
        ))
    }

    pub fn echo(&self) -> Result<Echo> {
        let (mut near, mut far) = self.open()?;
        let mut buffer = [0; SMALL];
        thread::spawn(move || {
            while far.read_exact(&mut buffer).is_ok() && far.write_all(&buffer).is_ok() {}
        });
        Ok(Box::new(move |number| {
            let start = Instant::now();
            near.write_all(pattern::message(number))?;
            near.read_exact(&mut buffer)?;
            let elapsed = start.elapsed();
            pattern::check_message(number, &buffer).map(|()| elapsed)
        }))
    }
}

fn send_bulk(mut stream: TcpStream, gauge: &Gauge) -> Result<u64> {
    let mut sent = 0;
    while !gauge.stopping() {
        stream.write_all(pattern::at(sent, CHUNK))?;
        sent += CHUNK as u64;
    }
    stream.shutdown(Shutdown::Write)?;
    Ok(sent)
}

fn receive_bulk(mut stream: TcpStream, gauge: &Gauge) -> Result<()> {
    let (mut buffer, mut arrived) = (vec![0; CHUNK], 0);
    loop {
        let length = stream.read(&mut buffer)?;
        if length == 0 {
            return Ok(());
        }
        pattern::check(arrived, &buffer[..length])?;
        arrived += length as u64;
        gauge.set_arrived(arrived);
    }
}

async fn send_messages(stream: TcpStream, gauge: &Gauge) -> Result<u64> {
    let (input, output) = tokio::net::TcpStream::from_std(stream)?.into_split();
    let send = async {
        let mut frames = FramedWrite::new(output, LengthDelimitedCodec::new());
        frames.set_backpressure_boundary(CHUNK);
        let mut sent = 0;
        while sent % 1024 != 0 || !gauge.stopping() {
            let message = Bytes::from_static(pattern::message(sent));
            frames.feed(message).await?;
            sent += 1;
        }
        SinkExt::<Bytes>::close(&mut frames).await?;
        anyhow::Ok(sent)
    };
    let acknowledgments = async {
        let (mut input, mut acknowledged) = (BufReader::new(input), 0);
        while let Ok(count) = input.read_u64().await {
            acknowledged = count;
        }
        Ok(acknowledged)
    };
    let (sent, acknowledged) = tokio::try_join!(send, acknowledgments)?;
    ensure!(
        sent == acknowledged,
        "{sent} sent, but {acknowledged} acknowledged"
    );
    Ok(sent)
}

async fn receive_messages(stream: TcpStream, gauge: &Gauge) -> Result<()> {
    let (input, mut output) = tokio::net::TcpStream::from_std(stream)?.into_split();
    let mut frames = FramedRead::with_capacity(input, LengthDelimitedCodec::new(), CHUNK);
    let mut arrived = 0;
    while let Some(message) = frames.next().await {
        pattern::check_message(arrived, &message?)?;
        arrived += 1;
        if frames.read_buffer().len() < FRAME {
            gauge.set_arrived(arrived);
            output.write_u64(arrived).await?;
        }
    }
    Ok(())
}
