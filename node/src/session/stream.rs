//! A session's stream, as its two halves.

use std::sync::Arc;

use laslin_overlay::Id;
use quinn::{RecvStream, SendStream};
use tokio::sync::OwnedSemaphorePermit;

use super::connection::Session;
use super::datagram_port::DatagramPort;
use super::reader::Reader;
use super::slot::Slot;
use super::writer::Writer;

/// Both halves.
pub struct Stream {
    pub writer: Writer,
    pub reader: Reader,
    slot: Arc<Slot>,
}

impl Stream {
    pub(super) fn new(session: &Arc<Session>, (send, receive): (SendStream, RecvStream)) -> Self {
        let slot = Arc::new(Slot::new(session.clone(), send.id().index()));
        Self {
            writer: Writer::new(slot.clone(), send),
            reader: Reader::new(slot.clone(), receive),
            slot,
        }
    }

    /// The node at the other end.
    pub fn peer(&self) -> Id {
        self.slot.session.peer
    }

    /// Takes the datagrams that belong to this stream from now on.
    pub fn datagram_port(&self) -> DatagramPort {
        DatagramPort::new(self.slot.clone())
    }

    /// Keeps `permits`, in place of any earlier ones, for as long as either half lives.
    pub fn hold(&self, permits: Vec<OwnedSemaphorePermit>) {
        *self.slot.permits.lock() = permits;
    }
}
