//! The ceiling: relays that copy bytes between sockets, with no encryption, routing or daemon at the ends.

use std::io::{self, Read, Write};
use std::net::{IpAddr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::thread;

use anyhow::Result;

use super::Chain;
use crate::load::pattern::CHUNK;
use crate::load::{Echo, Flow, Pipe};
use crate::network::Host;
use crate::process::Process;

pub struct Relays {
    relays: Vec<Process>,
    pipe: Pipe,
}

impl Relays {
    pub fn start(hosts: &[Host]) -> Result<Self> {
        let sink = &hosts[hosts.len() - 1];
        let (mut pipe, mut relays) = (Pipe::to_address(hosts, sink.ip)?, Vec::new());
        for index in (1..hosts.len() - 1).rev() {
            let (relay, entry) = start_relay(index + 1, &hosts[index], pipe.entry)?;
            relays.insert(0, relay);
            pipe.entry = entry;
        }
        Ok(Self { relays, pipe })
    }
}

fn start_relay(number: usize, host: &Host, next: SocketAddr) -> Result<(Process, SocketAddr)> {
    let args = ["tcp-relay".into(), host.ip.to_string(), next.to_string()];
    let mut relay = Process::role(format!("relay {number}"), host, &args)?;
    let address = relay.expect("listening on ")?.parse()?;
    Ok((relay, address))
}

impl Chain for Relays {
    fn processes(&self) -> Vec<&Process> {
        self.relays.iter().collect()
    }

    fn forwarders(&self) -> Vec<&Process> {
        self.processes()
    }

    fn messages(&self) -> Result<Option<Flow>> {
        self.pipe.messages().map(Some)
    }

    fn bulk(&self) -> Result<Flow> {
        self.pipe.bulk()
    }

    fn echo(&self) -> Result<Echo> {
        self.pipe.echo()
    }
}

/// The main loop of a relay process.
pub fn relay(listen: IpAddr, next: SocketAddr) -> Result<()> {
    let listener = TcpListener::bind((listen, 0))?;
    println!("listening on {}", listener.local_addr()?);
    loop {
        let (near, far) = (listener.accept()?.0, TcpStream::connect(next)?);
        for (from, to) in [(near.try_clone()?, far.try_clone()?), (far, near)] {
            to.set_nodelay(true)?;
            thread::spawn(move || {
                // A break shows at the ends of the flow, as missing bytes.
                let _ = copy(&from, &to);
                let _ = to.shutdown(Shutdown::Write);
            });
        }
    }
}

fn copy(mut from: &TcpStream, mut to: &TcpStream) -> io::Result<()> {
    let mut buffer = vec![0; 2 * CHUNK];
    loop {
        match from.read(&mut buffer)? {
            0 => return Ok(()),
            length => to.write_all(&buffer[..length])?,
        }
    }
}
