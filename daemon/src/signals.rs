//! The signals whose default action would kill the daemon, and with it the unread messages.

use std::io;

use futures::stream::{self, BoxStream, SelectAll, StreamExt};
use rustix::process::Signal;
use tokio::signal::unix::{SignalKind, signal};
use tracing::info;

/// These ask for a clean stop. SIGXCPU warns of a SIGKILL, and SIGPWR of the host's shutdown.
const STOP: &[Signal] = &[
    Signal::TERM,
    Signal::INT,
    Signal::QUIT,
    Signal::XCPU,
    #[cfg(target_os = "linux")]
    Signal::POWER,
];

/// These have no effect. Without SIGXFSZ, a write past the limit on file sizes is an ordinary error.
const IGNORE: &[Signal] = &[
    Signal::USR1,
    Signal::USR2,
    Signal::ALARM,
    Signal::VTALARM,
    Signal::IO,
    Signal::XFSZ,
];

/// The real-time signals that Linux's C libraries leave to programs. They have no effect either.
#[cfg(target_os = "linux")]
const REAL_TIME: std::ops::RangeInclusive<i32> = 34..=64;

/// What a signal asks for.
pub enum Asked {
    Stop,
    Reload,
}

/// The installed handlers.
pub struct Signals(SelectAll<BoxStream<'static, Signal>>);

impl Signals {
    pub fn catch() -> io::Result<Self> {
        // A handler stays installed after its stream is dropped.
        for ignored in IGNORE {
            drop(signal(SignalKind::from_raw(ignored.as_raw()))?);
        }
        #[cfg(target_os = "linux")]
        for number in REAL_TIME {
            // A C library may refuse one that it uses itself.
            drop(signal(SignalKind::from_raw(number)));
        }
        let mut caught = SelectAll::new();
        for &which in STOP.iter().chain([&Signal::HUP]) {
            let mut handler = signal(SignalKind::from_raw(which.as_raw()))?;
            let arrivals = stream::poll_fn(move |cx| handler.poll_recv(cx));
            caught.push(arrivals.map(move |()| which).boxed());
        }
        Ok(Self(caught))
    }

    /// Waits for a signal that has an effect.
    pub async fn next(&mut self) -> Asked {
        if self.0.next().await != Some(Signal::HUP) {
            return Asked::Stop;
        }
        info!("got SIGHUP, and reloads its settings; SIGTERM stops the daemon");
        Asked::Reload
    }
}
