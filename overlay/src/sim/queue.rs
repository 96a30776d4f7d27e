//! The queue of things to come.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::lan::Target;
use crate::host::{Event, Hello, Message};
use crate::{DialId, Id, LinkId, Time};

pub(super) enum Task {
    /// An event for one process of a host.
    Deliver {
        host: usize,
        process: u64,
        event: Box<Event>,
    },
    Timer {
        host: usize,
    },
    /// A message reaches one end of a link.
    Arrive {
        end: LinkId,
        message: Message,
    },
    /// One end finds its link closed or silent.
    HangUp {
        end: LinkId,
    },
    /// One end gives up, if the host at the other is still frozen.
    Suspect {
        end: LinkId,
    },
    /// The ends of a link that fell silent try again to hear each other.
    Resume(LateLink),
    /// A dial reaches its address.
    DialAttempt(DialAttempt),
    /// The streams are reported.
    Tick,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum DialKind {
    Plain,
    Punch,
    /// A dial-back, with who should answer and its nonce.
    Back(Id, u64),
}

pub(super) struct DialAttempt {
    pub from: usize,
    pub process: u64,
    pub dial: DialId,
    pub kind: DialKind,
    pub targets: Vec<Target>,
    pub began: Time,
    /// The other end has answered the first packet.
    pub answered: bool,
    pub hello: Hello,
}

pub(super) struct LateLink {
    pub end: LinkId,
    /// The incarnation and address at each end, which the connection does not outlive.
    pub ends: [(u64, Target); 2],
    pub until: Time,
}

/// Tasks by time, and at equal times in the order pushed. The heap holds only keys, since tasks are
/// large.
#[derive(Default)]
pub(super) struct TaskQueue {
    heap: BinaryHeap<Reverse<(u64, u64, usize)>>,
    slots: Vec<Option<(Task, bool)>>,
    free: Vec<usize>,
    pushed: u64,
}

impl TaskQueue {
    pub fn push(&mut self, at: Time, task: Task, traced: bool) {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        self.slots[slot] = Some((task, traced));
        self.pushed += 1;
        (self.heap).push(Reverse((at.as_nanos() as u64, self.pushed, slot)));
    }

    pub fn pop_until(&mut self, until: Time) -> Option<(Time, Task, bool)> {
        let &Reverse((nanos, _, slot)) = self.heap.peek()?;
        let at = Time::from_nanos(nanos);
        if at > until {
            return None;
        }
        self.heap.pop();
        self.free.push(slot);
        let (task, traced) = self.slots[slot].take()?;
        Some((at, task, traced))
    }
}
