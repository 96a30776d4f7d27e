//! A random sample of the members, to probe through.

use rand::RngExt;

use crate::limits::{CONTACT_SAMPLE, MAX_CONTACTS, MIN_CONTACTS};
use crate::pacing::Random;
use crate::{Id, Peer};

#[derive(Clone)]
pub struct Contacts {
    me: Id,
    peers: Vec<Peer>,
    /// The contacts that this incarnation started with.
    stored: Vec<Id>,
}

impl Contacts {
    pub fn new(me: Id, stored: Vec<Peer>) -> Self {
        let mut contacts = Self {
            me,
            peers: Vec::new(),
            stored: Vec::new(),
        };
        for peer in stored {
            if contacts.is_new(&peer) && contacts.peers.len() < MAX_CONTACTS {
                contacts.stored.push(peer.id);
                contacts.peers.push(peer);
            }
        }
        contacts
    }

    pub fn all(&self) -> &[Peer] {
        &self.peers
    }

    pub fn was_stored(&self, id: Id) -> bool {
        self.stored.contains(&id)
    }

    pub fn sample(&self) -> Vec<Peer> {
        self.peers.iter().take(CONTACT_SAMPLE).cloned().collect()
    }

    /// Draws the next sample.
    pub fn reshuffle(&mut self, random: &mut Random) {
        for at in 0..self.peers.len().min(CONTACT_SAMPLE) {
            let other = random.random_range(at..self.peers.len());
            self.peers.swap(at, other);
        }
    }

    /// Updates a contact from its own view. A peer is added only on its first view, so that it cannot
    /// push out other contacts by sending more.
    pub fn meet(&mut self, peer: &Peer, first: bool, random: &mut Random) {
        if let Some(known) = self.peers.iter_mut().find(|known| known.id == peer.id) {
            known.clone_from(peer);
        } else if first && self.is_new(peer) {
            self.insert(peer.clone(), random);
        }
    }

    /// Takes the sample in a hello.
    pub fn hear_of(&mut self, sample: Vec<Peer>, random: &mut Random) {
        for peer in sample.into_iter().take(CONTACT_SAMPLE) {
            if self.is_new(&peer) {
                self.insert(peer, random);
            }
        }
    }

    pub fn forget(&mut self, id: Id) {
        self.peers.retain(|peer| peer.id != id);
    }

    /// When the fault is our own network's, every dial fails, so the last few are kept regardless.
    pub fn failed(&mut self, id: Id) {
        if self.peers.len() > MIN_CONTACTS {
            self.forget(id);
        }
    }

    fn is_new(&self, peer: &Peer) -> bool {
        peer.id != self.me
            && !peer.addresses.is_empty()
            && self.peers.iter().all(|known| known.id != peer.id)
    }

    fn insert(&mut self, peer: Peer, random: &mut Random) {
        if self.peers.len() < MAX_CONTACTS {
            self.peers.push(peer);
        } else {
            self.peers[random.random_range(0..MAX_CONTACTS)] = peer;
        }
    }
}
