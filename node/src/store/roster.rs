//! `roster.bin`: the certificates and revocations that this member knows.

use bytes::Bytes;
use laslin_proto::wire::StoredRoster;
use prost::Message;

use super::directory::{DAMAGED, Store, StoreError, VERSION};
use crate::identity::{AuthorityKey, Record, Roster};
use crate::wire::network::{get_record, put_record};

const NAME: &str = "roster.bin";

impl Store {
    /// The records of `authority`. A damaged file is an error, since it may hide a revocation.
    pub fn roster(&self, authority: &AuthorityKey) -> Result<Roster, StoreError> {
        let stored = self.read::<StoredRoster>(NAME).and_then(|stored| {
            let own = stored.filter(|stored| stored.authority[..] == authority.to_bytes());
            let mut roster = Roster::default();
            for record in own.unwrap_or_default().records {
                let record = get_record(record).ok().filter(|it| authority.signed(it));
                let record = record.ok_or(DAMAGED)?;
                let id = authority.id_of(&record.name);
                roster.add(record, id);
            }
            Ok(roster)
        });
        let cure = "move it away, and the other members will send their copy";
        stored.map_err(self.unreadable(NAME, cure))
    }

    pub fn save_roster(
        &self,
        authority: &AuthorityKey,
        records: &[Record],
    ) -> Result<(), StoreError> {
        let stored = StoredRoster {
            version: VERSION,
            authority: Bytes::copy_from_slice(&authority.to_bytes()),
            records: records.iter().map(put_record).collect(),
        };
        self.replace(NAME, &stored.encode_to_vec())
    }
}
