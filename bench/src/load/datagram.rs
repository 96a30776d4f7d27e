//! Load over UDP, for a contender that carries IP packets.
//!
//! A packet is 64 bytes: its number, then the pattern. An empty one ends the flow.

use std::collections::{BTreeSet, VecDeque};
use std::io::{self, IoSlice, IoSliceMut};
use std::net::UdpSocket;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sys::socket::{MsgFlags, MultiHeaders, SockaddrIn6, recvmmsg, sendmmsg};

use super::flow::{Echo, Flow, Gauge};
use super::pattern::{self, SMALL};
use crate::process::TIMEOUT;

/// Packets in one system call.
const BATCH: usize = 64;
/// Unacknowledged packets. Yggdrasil is no faster with more, and starts to drop them.
const WINDOW: usize = 128;
/// The silence after which a packet counts as lost. It is short, so that a loss costs the contender
/// little more than it must.
const RESEND: Duration = Duration::from_millis(50);

/// One packet a message. The receiver answers each batch that it reads with one packet that lists
/// the numbers, and the sender repeats only what was lost. The sockets must be connected.
pub fn flow(near: UdpSocket, far: UdpSocket) -> Result<Flow> {
    near.set_read_timeout(Some(RESEND))?;
    far.set_read_timeout(Some(TIMEOUT))?;
    Ok(Flow::start(
        move |gauge| send(&near, gauge),
        move |gauge| receive(&far, gauge),
    ))
}

/// A lost packet is sent again, and the wait counts toward its round trip.
pub fn echo(near: UdpSocket, far: UdpSocket) -> Result<Echo> {
    near.set_read_timeout(Some(RESEND))?;
    far.set_read_timeout(Some(RESEND))?;
    let near = Arc::new(near);
    let client = Arc::downgrade(&near);
    let mut buffer = [0; SMALL];
    thread::spawn(move || -> io::Result<()> {
        while client.strong_count() > 0 {
            if let Some(length) = unless_silent(far.recv(&mut buffer))? {
                far.send(&buffer[..length])?;
            }
        }
        Ok(())
    });
    Ok(Box::new(move |number| {
        let start = Instant::now();
        loop {
            ensure!(start.elapsed() < TIMEOUT, "no packet comes back");
            near.send(&packet(number))?;
            while let Some(length) = unless_silent(near.recv(&mut buffer))? {
                if checked_number(&buffer[..length])? == number {
                    return Ok(());
                }
            }
        }
    }))
}

fn packet(number: u64) -> [u8; SMALL] {
    let mut packet = [0; SMALL];
    packet.copy_from_slice(pattern::message(number));
    packet[..8].copy_from_slice(&number.to_be_bytes());
    packet
}

fn checked_number(bytes: &[u8]) -> Result<u64> {
    let number = u64::from_be_bytes(*bytes.first_chunk().context("a packet was cut short")?);
    ensure!(bytes == packet(number), "packet {number} is damaged");
    Ok(number)
}

fn unless_silent<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(None),
        outcome => outcome.map(Some),
    }
}

fn send(socket: &UdpSocket, gauge: &Gauge) -> Result<u64> {
    let mut headers = MultiHeaders::preallocate(BATCH, None);
    let mut window = Window::default();
    let (mut buffer, mut heard) = ([[0; 8]; BATCH], Instant::now());
    loop {
        for numbers in window.refill(!gauge.stopping()).chunks(BATCH) {
            send_batch(socket, &mut headers, numbers)?;
        }
        if window.flying.is_empty() {
            socket.send(&[])?;
            return Ok(window.issued);
        }
        if let Some(length) = unless_silent(socket.recv(buffer.as_flattened_mut()))? {
            for number in &buffer[..length / 8] {
                window.acknowledge(u64::from_be_bytes(*number));
            }
            heard = Instant::now();
        } else {
            ensure!(heard.elapsed() < TIMEOUT, "no acknowledgment comes back");
            window.lost.append(&mut window.flying);
        }
    }
}

/// The numbers of the packets that are not acknowledged yet.
#[derive(Default)]
struct Window {
    /// In the order of sending.
    flying: VecDeque<u64>,
    lost: VecDeque<u64>,
    issued: u64,
}

impl Window {
    /// What to send now: the lost packets, and new ones if `more`.
    fn refill(&mut self, more: bool) -> Vec<u64> {
        let mut numbers: Vec<u64> = self.lost.drain(..).collect();
        while more && self.flying.len() + numbers.len() < WINDOW {
            numbers.push(self.issued);
            self.issued += 1;
        }
        self.flying.extend(&numbers);
        numbers
    }

    /// A chain keeps packets in order, so those that this one overtook are lost.
    fn acknowledge(&mut self, number: u64) {
        if let Some(position) = self.flying.iter().position(|flying| *flying == number) {
            self.lost.extend(self.flying.drain(..position));
            self.flying.pop_front();
        }
    }
}

/// Sends the packets. Any that the kernel does not accept are treated as lost.
fn send_batch(
    socket: &UdpSocket,
    headers: &mut MultiHeaders<SockaddrIn6>,
    numbers: &[u64],
) -> Result<()> {
    let packets: Vec<_> = numbers.iter().copied().map(packet).collect();
    let slices: Vec<_> = packets.iter().map(|bytes| [IoSlice::new(bytes)]).collect();
    let (socket, flags) = (socket.as_raw_fd(), MsgFlags::empty());
    sendmmsg(socket, headers, &slices, [None; BATCH], [], flags)?;
    Ok(())
}

fn receive(socket: &UdpSocket, gauge: &Gauge) -> Result<()> {
    let mut headers = MultiHeaders::<SockaddrIn6>::preallocate(BATCH, None);
    let mut buffers = [[0; SMALL]; BATCH];
    // Every packet below `complete` has arrived, and so have those in `ahead`.
    let (mut complete, mut ahead) = (0, BTreeSet::new());
    loop {
        let mut slices = buffers.each_mut().map(|bytes| [IoSliceMut::new(bytes)]);
        let flags = MsgFlags::MSG_WAITFORONE;
        let batch = recvmmsg(socket.as_raw_fd(), &mut headers, &mut slices, flags, None)?;
        let lengths: Vec<usize> = batch.map(|packet| packet.bytes).collect();
        let mut acknowledgment = Vec::new();
        for (buffer, length) in buffers.iter().zip(lengths) {
            if length == 0 {
                return Ok(());
            }
            let number = checked_number(&buffer[..length])?;
            acknowledgment.extend(number.to_be_bytes());
            if number >= complete {
                ahead.insert(number);
            }
            while ahead.remove(&complete) {
                complete += 1;
            }
        }
        gauge.set_arrived(complete + ahead.len() as u64);
        socket.send(&acknowledgment)?;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_overtaken_packets_are_sent_again() {
        let mut window = Window::default();
        assert_eq!(window.refill(true).len(), WINDOW);
        for number in [0, 3, 3] {
            window.acknowledge(number);
        }
        let next = WINDOW as u64;
        assert_eq!(window.refill(true), [1, 2, next, next + 1]);
    }
}
