//! `unread.bin`: the inbox between a clean stop and the next start.

use bytes::Bytes;
use laslin_proto::wire::{StoredInbox, stored_inbox};
use prost::Message;

use super::directory::{DAMAGED, Store, StoreError, VERSION};
use crate::wire::session::{Lengths, get_channel, get_number, put_channel};
use crate::wire::{Batch, get_id, put_id};

const NAME: &str = "unread.bin";

impl Store {
    /// What the last run left unread.
    pub fn unread(&self) -> Result<Vec<Batch>, StoreError> {
        let stored = self.read::<StoredInbox>(NAME).and_then(|stored| {
            stored
                .unwrap_or_default()
                .runs
                .into_iter()
                .map(|batch| parse(batch).ok_or(DAMAGED.into()))
                .collect()
        });
        stored.map_err(|problem| StoreError::Unread {
            path: self.dir.join(NAME),
            problem,
        })
    }

    /// Removes the file, so that a crash cannot bring back messages that have been read since.
    pub fn forget_unread(&self) -> Result<(), StoreError> {
        self.remove(NAME)
    }

    /// Stores `batches` for the next start.
    pub fn save_unread(&self, batches: Vec<Batch>) -> Result<(), StoreError> {
        if batches.is_empty() {
            return Ok(());
        }
        let batches = batches.into_iter().map(|batch| stored_inbox::Run {
            from: Some(put_id(batch.from)),
            topic: batch.topic.to_string(),
            channel: put_channel(batch.channel),
            first: batch.first,
            lengths: batch.lengths.each().to_vec(),
            payloads: batch.data,
        });
        self.replace(
            NAME,
            &StoredInbox {
                version: VERSION,
                runs: batches.collect(),
            }
            .encode_to_vec(),
        )
    }
}

fn parse(batch: stored_inbox::Run) -> Option<Batch> {
    let lengths = Lengths::new(batch.lengths).ok()?;
    if lengths.total() != batch.payloads.len() {
        return None;
    }
    Some(Batch {
        from: get_id(batch.from).ok()?,
        topic: batch.topic.into(),
        channel: get_channel(&batch.channel).ok()?,
        first: get_number(batch.first).ok()?,
        lengths,
        // A copy, or one unread message would keep the whole file in memory.
        data: Bytes::copy_from_slice(&batch.payloads),
    })
}
