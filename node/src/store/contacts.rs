//! `contacts.bin`: members to rejoin through when the bootstrap peers are gone.

use laslin_overlay::Peer;
use laslin_overlay::limits::MAX_CONTACTS;
use laslin_proto::wire::StoredContacts;
use prost::Message;

use super::directory::{Store, StoreError, VERSION};
use crate::wire::overlay::{get_peers, put_peers};

const NAME: &str = "contacts.bin";

impl Store {
    /// The stored contacts. They are only hints, so a bad file costs a warning.
    pub fn contacts(&self) -> Vec<Peer> {
        let stored = self.read::<StoredContacts>(NAME).and_then(|stored| {
            get_peers(stored.unwrap_or_default().contacts, MAX_CONTACTS)
                .map_err(|error| error.to_string())
        });
        stored.unwrap_or_else(|error| {
            tracing::warn!(
                "starting without the contacts in {}: {error}",
                self.dir.join(NAME).display()
            );
            Vec::new()
        })
    }

    /// Forgets the members of a network that the node leaves, and says whether it knew any.
    pub fn forget_contacts(&self) -> Result<bool, StoreError> {
        let knew_any = self.path(NAME).exists();
        self.remove(NAME).map(|()| knew_any)
    }

    /// Stores `contacts`, or warns. An empty list does not replace what may still be of use.
    pub fn save_contacts(&self, contacts: &[Peer]) {
        let stored = StoredContacts {
            version: VERSION,
            contacts: put_peers(contacts),
        };
        if !contacts.is_empty()
            && let Err(error) = self.replace(NAME, &stored.encode_to_vec())
        {
            tracing::warn!("{error}");
        }
    }
}
