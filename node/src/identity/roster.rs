//! The certificates and revocations that a member knows.

use std::collections::HashMap;

use laslin_overlay::Id;

use super::authority::{Kind, Record};
use super::key::{NodeKey, sha256};
use super::name::Name;

const BUCKETS: usize = 16;

/// A roster in brief. Two that differ by one record differ in one bucket.
pub type Digest = [u64; BUCKETS];

/// A set of checked records that only grows, so any two rosters merge by union.
#[derive(Default)]
pub struct Roster {
    /// In the order in which they were learned.
    records: Vec<Record>,
    places: HashMap<(Kind, NodeKey), usize>,
    names: HashMap<Id, Name>,
    digest: Digest,
}

impl Roster {
    /// Adds a record whose signature has been checked, and whose name has the id `id`.
    pub fn add(&mut self, record: Record, id: Id) {
        if self.get(record.kind, &record.key).is_some() {
            return;
        }
        let (bucket, hash) = hash(&record);
        self.digest[bucket] ^= hash;
        self.places
            .insert((record.kind, record.key), self.records.len());
        self.names.insert(id, record.name.clone());
        self.records.push(record);
    }

    pub fn records(&self) -> &[Record] {
        &self.records
    }

    pub fn get(&self, kind: Kind, key: &NodeKey) -> Option<&Record> {
        self.records.get(*self.places.get(&(kind, *key))?)
    }

    pub fn is_revoked(&self, key: &NodeKey) -> bool {
        self.get(Kind::Revocation, key).is_some()
    }

    /// The certificates that are in force.
    pub fn members(&self) -> impl Iterator<Item = &Record> {
        let in_force =
            |record: &&Record| record.kind == Kind::Certificate && !self.is_revoked(&record.key);
        self.records.iter().filter(in_force)
    }

    /// The name of each id that was ever certified.
    pub fn names(&self) -> &HashMap<Id, Name> {
        &self.names
    }

    pub fn digest(&self) -> Digest {
        self.digest
    }

    /// The places of the records that a roster with the digest `other` may lack.
    pub fn beyond<'a>(&'a self, other: &'a Digest) -> impl Iterator<Item = usize> + 'a {
        let count = if self.digest == *other {
            0
        } else {
            self.records.len()
        };
        (0..count).filter(|&place| {
            let (bucket, _) = hash(&self.records[place]);
            self.digest[bucket] != other[bucket]
        })
    }
}

fn hash(record: &Record) -> (usize, u64) {
    let hash = sha256(&[&[record.kind as u8][..], &record.key].concat());
    let value = u64::from_be_bytes(std::array::from_fn(|i| hash[i]));
    (usize::from(hash[8]) % BUCKETS, value)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn roster(entries: &[(bool, u8)]) -> Roster {
        let mut roster = Roster::default();
        for &(revoked, key) in entries {
            let record = Record {
                kind: [Kind::Certificate, Kind::Revocation][usize::from(revoked)],
                name: key.to_string().parse().unwrap(),
                key: [key; 32],
                signature: [0; 64],
            };
            roster.add(record, Id::assigned(key.into()));
        }
        roster
    }

    proptest! {
        #[test]
        fn what_one_digest_calls_for_is_all_that_the_other_roster_lacks(
            ours: Vec<(bool, u8)>,
            theirs: Vec<(bool, u8)>,
        ) {
            let (ours, theirs) = (roster(&ours), roster(&theirs));
            let sent = Vec::from_iter(ours.beyond(&theirs.digest()));
            for (place, record) in ours.records().iter().enumerate() {
                prop_assert!(sent.contains(&place) || theirs.get(record.kind, &record.key).is_some());
            }
            prop_assert_eq!(ours.beyond(&ours.digest()).count(), 0);
        }
    }
}
