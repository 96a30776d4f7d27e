//! Messages that have arrived and that no receiver has acknowledged.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::sync::{Arc, Weak};
use std::time::Duration;

use laslin_overlay::Id;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::channel::{Channel, Channels};
use super::quota::{self, Quota, Reservation};
use crate::limits;
use crate::wire::Batch;

/// One queue for all topics, in order of arrival.
pub struct Inbox {
    queue: Mutex<Queue>,
    quota: Arc<Quota>,
    pub(super) channels: Mutex<Channels>,
}

/// A message's place in the order of arrival. A batch is stored under its first message's.
type Place = u64;

#[derive(Default)]
struct Queue {
    batches: BTreeMap<Place, Entry>,
    /// The batches that no receiver holds, in all and by topic.
    ready: BTreeSet<Place>,
    topics: HashMap<Arc<str>, BTreeSet<Place>>,
    /// What wakes the receivers of a topic, or of all topics.
    signals: HashMap<Option<Arc<str>>, Weak<Notify>>,
    next: Place,
    messages: u64,
    sealed: bool,
}

struct Entry {
    batch: Batch,
    channel: Channel,
    /// The parts of a split batch share one buffer, and so its room.
    room: Arc<Reservation>,
}

impl Queue {
    fn offer(&mut self, place: Place) {
        self.ready.insert(place);
        let topic = &self.batches[&place].batch.topic;
        self.topics.entry(topic.clone()).or_default().insert(place);
        for wanted in [Some(topic.clone()), None] {
            if let Some(signal) = self.signals.get(&wanted).and_then(Weak::upgrade) {
                signal.notify_waiters();
            }
        }
    }

    fn signal(&mut self, topic: Option<&str>) -> Arc<Notify> {
        self.signals.retain(|_, signal| signal.strong_count() > 0);
        let shared = self.signals.entry(topic.map(Arc::from)).or_default();
        let signal = shared.upgrade().unwrap_or_default();
        *shared = Arc::downgrade(&signal);
        signal
    }

    fn withdraw(&mut self, topic: Option<&str>) -> Option<Place> {
        let place = *topic
            .map_or(Some(&self.ready), |topic| self.topics.get(topic))?
            .first()?;
        self.ready.remove(&place);
        let topic = &self.batches[&place].batch.topic;
        if self
            .topics
            .get_mut(topic)
            .is_some_and(|places| places.remove(&place) && places.is_empty())
        {
            self.topics.remove(topic);
        }
        Some(place)
    }

    /// Cuts the batch at `place` down to `count` messages. Returns the place of the rest, if any.
    fn cut(&mut self, place: Place, count: u64) -> Option<Place> {
        let entry = self
            .batches
            .get_mut(&place)
            .filter(|entry| entry.batch.count() > count)?;
        let (channel, room) = (entry.channel.clone(), entry.room.clone());
        let rest = Entry {
            batch: entry.batch.split_off(count),
            channel,
            room,
        };
        self.batches.insert(place + count, rest);
        Some(place + count)
    }
}

impl Inbox {
    /// An inbox of `capacity` bytes that holds what an earlier run left unread.
    pub fn new(capacity: usize, unread: Vec<Batch>) -> Arc<Self> {
        let (queue, channels) = Default::default();
        let inbox = Self {
            queue,
            quota: Quota::new(capacity),
            channels,
        };
        for batch in unread {
            let cost = quota::cost(batch.count() as usize, batch.data.len());
            let room = inbox.quota.take(batch.from, &batch.topic, cost);
            let channel =
                inbox
                    .channels
                    .lock()
                    .open((batch.from, batch.channel), batch.first, None);
            if let Some(channel) = channel {
                inbox.accept(batch, channel, room);
            }
        }
        Arc::new(inbox)
    }

    /// The number of messages, and the room that is taken.
    pub fn size(&self) -> (u64, usize) {
        (self.queue.lock().messages, self.quota.used())
    }

    /// Waits up to `patience` for room for some payloads. The error is a sentence for their sender.
    pub async fn reserve(
        &self,
        (sender, topic): (Id, &Arc<str>),
        messages: usize,
        bytes: usize,
        patience: Duration,
    ) -> Result<Reservation, String> {
        self.quota
            .reserve(sender, topic, quota::cost(messages, bytes), patience)
            .await
    }

    /// Queues those messages of `batch` that its channel has not brought before, and returns how many.
    pub(super) fn accept(&self, mut batch: Batch, channel: Channel, room: Reservation) -> u64 {
        let mut queue = self.queue.lock();
        let accepted = channel.borrow().accepted;
        if queue.sealed || batch.end() <= accepted {
            return 0;
        }
        if batch.first < accepted {
            batch = batch.split_off(accepted - batch.first);
        }
        channel.send_modify(|marks| {
            // Only after a restart is there a gap: those messages were read before it.
            if batch.first > accepted {
                marks.mark_read(accepted, batch.first);
            }
            marks.accepted = batch.end();
        });
        let (place, count) = (queue.next, batch.count());
        queue.next += count;
        queue.messages += count;
        queue.batches.insert(
            place,
            Entry {
                batch,
                channel,
                room: Arc::new(room),
            },
        );
        queue.offer(place);
        count
    }

    /// Accepts and delivers nothing more, and returns everything unacknowledged, in order.
    pub fn seal(&self) -> Vec<Batch> {
        let mut queue = self.queue.lock();
        queue.sealed = true;
        queue
            .batches
            .values()
            .map(|entry| entry.batch.clone())
            .collect()
    }

    /// A receiver of `topic`, or of all topics, that takes up to `limit` messages.
    pub fn lease(self: &Arc<Self>, topic: Option<String>, limit: u64) -> Lease {
        Lease {
            inbox: self.clone(),
            signal: self.queue.lock().signal(topic.as_deref()),
            topic,
            left: limit,
            held: VecDeque::new(),
            messages: 0,
            bytes: 0,
        }
    }
}

/// The messages that one receiver holds. Dropping it puts them back, in order.
pub struct Lease {
    inbox: Arc<Inbox>,
    signal: Arc<Notify>,
    topic: Option<String>,
    left: u64,
    held: VecDeque<Place>,
    messages: u64,
    bytes: usize,
}

impl Lease {
    /// Waits for up to `most` messages; `None` once the limit is reached. It never returns while the
    /// receiver holds too many.
    pub async fn next(&mut self, most: u64) -> Option<Batch> {
        let signal = self.signal.clone();
        while self.left > 0 {
            let arrived = signal.notified();
            if let Some(batch) = self.take(most) {
                return Some(batch);
            }
            arrived.await;
        }
        None
    }

    /// The number of messages that are not acknowledged yet.
    pub fn held(&self) -> u64 {
        self.messages
    }

    fn take(&mut self, most: u64) -> Option<Batch> {
        let wanted = self
            .left
            .min(most)
            .min(limits::LEASED_MESSAGES - self.messages);
        let mut queue = self.inbox.queue.lock();
        if wanted == 0 || self.bytes >= limits::LEASED_BYTES || queue.sealed {
            return None;
        }
        let place = queue.withdraw(self.topic.as_deref())?;
        if let Some(rest) = queue.cut(place, wanted) {
            queue.offer(rest);
        }
        let batch = queue.batches[&place].batch.clone();
        self.held.push_back(place);
        self.left -= batch.count();
        self.messages += batch.count();
        self.bytes += batch.data.len();
        Some(batch)
    }

    /// Removes the oldest `count` held messages from the inbox. False if fewer are held.
    pub fn acknowledge(&mut self, mut count: u64) -> bool {
        if count > self.messages {
            return false;
        }
        let mut queue = self.inbox.queue.lock();
        while count > 0
            && let Some(place) = self.held.pop_front()
        {
            if let Some(rest) = queue.cut(place, count) {
                self.held.push_front(rest);
            }
            let Some(Entry { batch, channel, .. }) = queue.batches.remove(&place) else {
                break;
            };
            channel.send_modify(|marks| marks.mark_read(batch.first, batch.end()));
            count -= batch.count();
            queue.messages -= batch.count();
            self.messages -= batch.count();
            self.bytes -= batch.data.len();
        }
        true
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let mut queue = self.inbox.queue.lock();
        self.held.iter().for_each(|&place| queue.offer(place));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::session::Lengths;

    /// One message for each letter.
    fn batch(topic: &str, channel: u128, first: u64, letters: &'static str) -> Batch {
        let lengths = Lengths::new(vec![1; letters.len()]).unwrap();
        Batch {
            from: Id::assigned(1),
            topic: topic.into(),
            channel,
            first,
            lengths,
            data: letters.into(),
        }
    }

    fn drain(lease: &mut Lease) -> String {
        let batches = std::iter::from_fn(|| lease.take(u64::MAX));
        String::from_utf8(
            batches
                .flat_map(|batch| batch.payloads().concat())
                .collect(),
        )
        .unwrap()
    }

    #[test]
    fn unacknowledged_messages_go_back_in_order() {
        let inbox = Inbox::new(
            1 << 20,
            vec![batch("x", 1, 0, "abcd"), batch("y", 2, 0, "ef")],
        );
        let mut first = inbox.lease(None, 3);
        assert_eq!(drain(&mut first), "abc");
        assert_eq!(drain(&mut inbox.lease(Some("y".into()), u64::MAX)), "ef");
        assert!(!first.acknowledge(4) && first.acknowledge(1));
        drop(first);
        let mut second = inbox.lease(None, u64::MAX);
        assert_eq!(drain(&mut second), "bcdef");
        assert!(second.acknowledge(5));
        assert_eq!(inbox.size(), (0, 0));
    }

    #[test]
    fn a_channel_brings_each_message_once() {
        let batches = vec![
            batch("", 1, 0, "ab"),
            batch("", 1, 0, "ab"),
            batch("", 1, 1, "bcd"),
        ];
        assert_eq!(
            drain(&mut Inbox::new(1 << 20, batches).lease(None, u64::MAX)),
            "abcd"
        );
    }
}
