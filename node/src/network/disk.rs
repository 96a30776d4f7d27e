//! Writes to the data directory of a running node.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::error::Error;
use crate::store::{Store, StoreError};

/// Runs one write at a time. It does not keep the directory locked once the node has stopped.
pub struct Disk {
    /// `None` for a node that runs in memory.
    store: Option<Weak<Store>>,
    turn: Mutex<()>,
}

impl Disk {
    pub fn new(store: Option<&Arc<Store>>) -> Self {
        Self {
            store: store.map(Arc::downgrade),
            turn: Mutex::default(),
        }
    }

    /// Blocks until `write` has run.
    pub fn write(&self, write: impl FnOnce(&Store) -> Result<(), StoreError>) -> Result<(), Error> {
        let Some(store) = &self.store else {
            return Ok(());
        };
        let store = store.upgrade().ok_or(Error::ShuttingDown)?;
        let _turn = self.turn.lock();
        write(&store).map_err(|error| Error::NotStored(error.to_string()))
    }
}
