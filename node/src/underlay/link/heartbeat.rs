//! Heartbeats, and the round trip that they measure.

use std::sync::LazyLock;
use std::time::Duration;

use laslin_proto::wire::Heartbeat;
use tokio::time::Instant;

use crate::limits;

static EPOCH: LazyLock<Instant> = LazyLock::new(Instant::now);

/// What one link has learned from its peer's heartbeats.
#[derive(Default)]
pub struct Heartbeats {
    /// The peer's clock in its last heartbeat, and ours when that came.
    last: Option<(u64, u64)>,
    pub round_trip: Duration,
}

/// Never 0, which means "no echo".
fn clock() -> u64 {
    EPOCH.elapsed().as_micros() as u64 + 1
}

impl Heartbeats {
    /// The heartbeat to send now.
    pub fn beat(&self) -> Heartbeat {
        let time = clock();
        let (echo, came) = self.last.unwrap_or((0, time));
        Heartbeat {
            time,
            echo,
            echo_age: time - came,
        }
    }

    /// Takes in the peer's heartbeat, and returns the round trip if it measures one.
    pub fn hear(&mut self, beat: Heartbeat) -> Option<Duration> {
        let now = clock();
        self.last = Some((beat.time, now));
        (beat.echo != 0).then(|| {
            self.round_trip =
                Duration::from_micros(now.saturating_sub(beat.echo).saturating_sub(beat.echo_age));
            self.round_trip
        })
    }
}

/// The time of the next heartbeat. All links share it, so that an idle daemon wakes once for all.
pub fn next_beat() -> Instant {
    let beats = EPOCH.elapsed().as_nanos() / limits::HEARTBEAT.as_nanos();
    *EPOCH + limits::HEARTBEAT * (beats as u32 + 1)
}
