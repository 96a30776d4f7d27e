//! A line between two bridges that delays or loses packets, for kernels with or without netem.

use std::collections::VecDeque;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use anyhow::{Context, Result};
use nix::poll::{PollFd, PollFlags, ppoll};
use tun_rs::{DeviceBuilder, Layer, SyncDevice};

use super::namespace::Namespace;

/// Bytes on their way in one direction: 5 GB/s at 25 ms.
const IN_FLIGHT: usize = 128 << 20;
/// Packets that wait in a tap while the line's thread is off the processor.
const TAP_QUEUE: u32 = 20_000;
/// Packets read before those that are due are written.
const BURST: usize = 32;
/// How often an idle line checks whether it should stop.
const IDLE_POLL: Duration = Duration::from_millis(200);

#[derive(Clone, Copy)]
pub enum Impairment {
    /// Each way.
    Delay(Duration),
    /// The chance for each packet, each way.
    Loss(f64),
}

pub struct Line {
    switches: Namespace,
    stopping: Arc<AtomicBool>,
}

impl Line {
    /// Joins the bridges `west` and `east`.
    pub fn start(switches: &Namespace, impairment: Impairment) -> Result<Self> {
        // With offload a packet holds up to 64 KiB, which makes delay cheap. For loss it is off,
        // so that 1,500-byte packets are dropped, as on a real wire.
        let (delay, loss, offload) = match impairment {
            Impairment::Delay(delay) => (delay, 0.0, true),
            Impairment::Loss(loss) => (Duration::ZERO, loss, false),
        };
        let tap = |bridge: &str| -> Result<_> {
            let name = format!("tap-{bridge}");
            let builder = DeviceBuilder::new().name(&name).layer(Layer::L2);
            let builder = builder.offload(offload).tx_queue_len(TAP_QUEUE);
            let tap =
                switches.within(|| builder.build_sync().context("cannot make a tap device"))?;
            tap.set_nonblocking(true)?;
            switches.ip(&format!("link set {name} master {bridge} up"))?;
            Ok(Arc::new(tap))
        };
        let (west, east) = (tap("west")?, tap("east")?);
        let stopping = Arc::new(AtomicBool::new(false));
        for (from, to) in [(west.clone(), east.clone()), (east, west)] {
            let stopping = stopping.clone();
            thread::spawn(move || {
                if let Err(error) = carry(&from, &to, delay, loss, &stopping) {
                    eprintln!("the line between hosts 2 and 3 broke: {error}");
                }
            });
        }
        let switches = switches.clone();
        Ok(Self { switches, stopping })
    }

    /// Packets that found a tap's queue full.
    pub fn overruns(&self) -> Result<u64> {
        const TRANSMIT_DROPS: usize = 12;
        let read = || Ok(fs::read_to_string("/proc/thread-self/net/dev")?);
        let table = self.switches.within(read)?;
        let taps = table.lines().filter(|row| row.contains("tap-"));
        let drops = taps.filter_map(|row| row.split_whitespace().nth(TRANSMIT_DROPS));
        drops.map(|count| Ok(count.parse::<u64>()?)).sum()
    }
}

impl Drop for Line {
    fn drop(&mut self) {
        self.stopping.store(true, Ordering::Relaxed);
    }
}

fn carry(
    from: &SyncDevice,
    to: &SyncDevice,
    delay: Duration,
    loss: f64,
    stopping: &AtomicBool,
) -> io::Result<()> {
    let mut buffer = vec![0; 128 << 10];
    let mut queue: VecDeque<(Instant, Vec<u8>)> = VecDeque::new();
    let mut queued = 0;
    while !stopping.load(Ordering::Relaxed) {
        let due = queue.front().map(|(due, _)| *due);
        let wait = due.map_or(IDLE_POLL, |due| {
            due.saturating_duration_since(Instant::now())
        });
        let mut readable = [PollFd::new(from.as_fd(), PollFlags::POLLIN)];
        match ppoll(&mut readable, Some(wait.into()), None) {
            Ok(_) | Err(nix::Error::EINTR) => {}
            Err(error) => return Err(error.into()),
        }
        for _ in 0..if queued < IN_FLIGHT { BURST } else { 0 } {
            match from.recv(&mut buffer) {
                Ok(_) if rand::random_bool(loss) => {}
                Ok(length) => {
                    queued += length;
                    queue.push_back((Instant::now() + delay, buffer[..length].to_vec()));
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
        }
        let now = Instant::now();
        while let Some((_, packet)) = queue.pop_front_if(|(due, _)| *due <= now) {
            queued -= packet.len();
            to.send(&packet)?;
        }
    }
    Ok(())
}
