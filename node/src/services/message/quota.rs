//! Who has how much of the inbox. Reservation is taken before a payload is read, so the bound covers
//! messages that are still arriving.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;
use std::time::Duration;

use bytesize::ByteSize;
use laslin_overlay::Id;
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::limits;

/// The bookkeeping of a batch, and of each message in it.
const BATCH_OVERHEAD: usize = 1024;
const MESSAGE_OVERHEAD: usize = 8;

pub struct Quota {
    capacity: usize,
    used: Mutex<Used>,
    freed: Notify,
}

#[derive(Default)]
struct Used {
    total: usize,
    /// For each sender, its bytes in all and on each topic.
    senders: HashMap<Id, (usize, HashMap<Arc<str>, usize>)>,
    topics: HashMap<Arc<str>, usize>,
}

/// Room in the inbox, given back when dropped.
pub struct Reservation {
    quota: Arc<Quota>,
    sender: Id,
    topic: Arc<str>,
    bytes: usize,
}

pub fn cost(messages: usize, bytes: usize) -> usize {
    BATCH_OVERHEAD + messages * MESSAGE_OVERHEAD + bytes
}

impl Quota {
    pub fn new(capacity: usize) -> Arc<Self> {
        Arc::new(Self {
            capacity,
            used: Mutex::default(),
            freed: Notify::new(),
        })
    }

    pub fn used(&self) -> usize {
        self.used.lock().total
    }

    /// Waits up to `patience` for room. The error says to the sender what was lacking.
    pub async fn reserve(
        self: &Arc<Self>,
        sender: Id,
        topic: &Arc<str>,
        bytes: usize,
        patience: Duration,
    ) -> Result<Reservation, String> {
        if bytes > self.capacity / 2 {
            let size = ByteSize(self.capacity as u64);
            return Err(format!(
                "that is too large for its inbox of {size}; raise its --inbox-size"
            ));
        }
        let deadline = tokio::time::Instant::now() + patience;
        loop {
            let freed = self.freed.notified();
            let Some(obstacle) = self.obstacle(sender, topic, bytes) else {
                return Ok(self.take(sender, topic, bytes));
            };
            if tokio::time::timeout_at(deadline, freed).await.is_err() {
                return Err(format!(
                    "its inbox is full{obstacle}; run `laslinctl recv` there, or send later"
                ));
            }
        }
    }

    fn obstacle(&self, sender: Id, topic: &str, bytes: usize) -> Option<&'static str> {
        let used = self.used.lock();
        let exceeds_share = |held: usize| held + bytes > self.capacity / 2;
        let own = used.senders.get(&sender);
        if used.total + bytes > self.capacity {
            Some("")
        } else if own.is_some_and(|(held, _)| exceeds_share(*held)) {
            Some(" for this sender")
        } else if used.topics.get(topic).copied().is_some_and(exceeds_share) {
            Some(" for this topic")
        } else {
            own.filter(|(_, topics)| {
                topics.len() >= limits::TOPICS_PER_SENDER && !topics.contains_key(topic)
            })
            .map(|_| " of this sender's topics")
        }
    }

    /// Takes room whether or not there is any: for messages that an earlier run accepted.
    pub fn take(self: &Arc<Self>, sender: Id, topic: &Arc<str>, bytes: usize) -> Reservation {
        let mut used = self.used.lock();
        used.total += bytes;
        *used.topics.entry(topic.clone()).or_default() += bytes;
        let (held, topics) = used.senders.entry(sender).or_default();
        *held += bytes;
        *topics.entry(topic.clone()).or_default() += bytes;
        Reservation {
            quota: self.clone(),
            sender,
            topic: topic.clone(),
            bytes,
        }
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        let mut used = self.quota.used.lock();
        used.total -= self.bytes;
        release(&mut used.topics, &self.topic, self.bytes);
        if let Some((held, topics)) = used.senders.get_mut(&self.sender) {
            *held -= self.bytes;
            release(topics, &self.topic, self.bytes);
            if *held == 0 {
                used.senders.remove(&self.sender);
            }
        }
        self.quota.freed.notify_waiters();
    }
}

fn release<K: Hash + Eq>(accounts: &mut HashMap<K, usize>, key: &K, bytes: usize) {
    if let Some(held) = accounts.get_mut(key) {
        *held -= bytes;
        if *held == 0 {
            accounts.remove(key);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn one_sender_has_a_bounded_number_of_topics_until_it_frees_one() {
        let quota = Quota::new(1 << 30);
        let reserve = async |sender, topic: usize| {
            quota
                .reserve(
                    Id::assigned(sender),
                    &topic.to_string().into(),
                    1,
                    Duration::ZERO,
                )
                .await
        };
        let mut rooms = Vec::new();
        for topic in 0..limits::TOPICS_PER_SENDER {
            rooms.push(reserve(1, topic).await.unwrap());
        }
        assert!(reserve(1, 9999).await.err().unwrap().contains("topics"));
        assert!(reserve(1, 0).await.is_ok() && reserve(2, 9999).await.is_ok());
        rooms.clear();
        assert!(reserve(1, 9999).await.is_ok());
        assert_eq!(quota.used(), 0);
        assert!(quota.used.lock().senders.is_empty());
    }
}
