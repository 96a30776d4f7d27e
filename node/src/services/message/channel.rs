//! How far each sender's channel has come, so that a resumed one repeats nothing.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use laslin_overlay::Id;
use tokio::sync::watch;

use crate::limits;
use crate::wire::session::ChannelId;

/// Covers the time that a channel's first frame spends on its way.
const SLACK: Duration = limits::SESSION_TIMEOUT;

/// Shared by a channel's streams and by its messages in the inbox.
pub type Channel = Arc<watch::Sender<Marks>>;

pub struct Marks {
    /// Every message below this number has entered the inbox.
    pub accepted: u64,
    /// Every message below this number has been acknowledged by a receiver.
    pub read: u64,
    /// Ranges above `read` that other receivers acknowledged first.
    read_ahead: BTreeMap<u64, u64>,
}

impl Marks {
    pub fn mark_read(&mut self, start: u64, end: u64) {
        // Joining a range to the one before keeps this small when one receiver stalls.
        let before = self
            .read_ahead
            .range(..start)
            .next_back()
            .filter(|(_, last)| **last == start);
        let start = before.map_or(start, |(first, _)| *first);
        self.read_ahead.insert(start, end);
        while let Some(end) = self.read_ahead.remove(&self.read) {
            self.read = end;
        }
    }
}

/// The channels that have not finished cleanly.
#[derive(Default)]
pub struct Channels {
    open: HashMap<(Id, ChannelId), (Channel, Instant)>,
    /// Channels that were last opened at or before this time may have been evicted.
    forgot: Option<Instant>,
}

impl Channels {
    /// Finds the channel, or starts it at message `first`. A resumed channel that may have been
    /// evicted gives `None`, since starting it anew could deliver a message twice.
    pub fn open(
        &mut self,
        key: (Id, ChannelId),
        first: u64,
        resumed_after: Option<Duration>,
    ) -> Option<Channel> {
        if let Some((channel, opened)) = self.open.get_mut(&key) {
            *opened = Instant::now();
            return Some(channel.clone());
        }
        if let (Some(age), Some(forgot)) = (resumed_after, self.forgot)
            && forgot.elapsed() <= age.saturating_add(SLACK)
        {
            return None;
        }
        if self.open.len() >= limits::CHANNELS {
            self.forget_older_half();
        }
        let marks = Marks {
            accepted: first,
            read: first,
            read_ahead: BTreeMap::new(),
        };
        let channel = Arc::new(watch::Sender::new(marks));
        self.open.insert(key, (channel.clone(), Instant::now()));
        Some(channel)
    }

    /// The sender has every receipt, and will not resume.
    pub fn finish(&mut self, key: (Id, ChannelId)) {
        self.open.remove(&key);
    }

    fn forget_older_half(&mut self) {
        let mut times: Vec<Instant> = self.open.values().map(|(_, opened)| *opened).collect();
        let median = *times.select_nth_unstable(limits::CHANNELS / 2).1;
        self.open.retain(|_, (_, opened)| *opened > median);
        self.forgot = Some(median);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reading_out_of_order_counts_only_once_the_gap_is_closed() {
        let channel = Channels::default()
            .open((Id::assigned(1), 1), 0, None)
            .unwrap();
        for (start, end, read) in [(2, 3, 0), (3, 5, 0), (7, 9, 0), (0, 2, 5), (5, 7, 9)] {
            channel.send_modify(|marks| marks.mark_read(start, end));
            assert_eq!(channel.borrow().read, read);
        }
    }

    #[test]
    fn a_channel_that_may_have_been_forgotten_is_not_resumed() {
        let (mut channels, from, age) =
            (Channels::default(), Id::assigned(1), Some(Duration::ZERO));
        assert!(channels.open((from, 0), 0, age).is_some());
        for channel in 1..=limits::CHANNELS as u128 {
            assert!(channels.open((from, channel), 0, None).is_some());
        }
        assert!(channels.open.len() <= limits::CHANNELS);
        assert!(channels.open((from, 0), 0, age).is_none());
    }
}
