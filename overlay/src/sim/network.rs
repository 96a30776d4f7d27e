//! The driver: carries out actions, and turns them into events elsewhere.

use std::time::Duration;

use super::daemon::Daemon;
use super::queue::{DialKind, Task};
use super::wire::{Wire, opposite};
use super::world::Sim;
use crate::host::{Action, Event, Hello, Message, Note};
use crate::limits::{MAX_HOST_LINKS, MAX_LINKS, MAX_VIEW};
use crate::{DialId, LinkId};

impl Sim {
    pub(super) fn wire(&self, end: LinkId) -> &Wire {
        &self.wires[end.0 as usize / 2]
    }

    /// The host at a link's end, while that end is open.
    pub(super) fn host_at(&self, end: LinkId) -> Option<usize> {
        let (wire, side) = (self.wire(end), end.0 as usize % 2);
        wire.open[side].then_some(wire.hosts[side])
    }

    pub(super) fn perform(&mut self, task: Task) {
        match task {
            Task::Deliver {
                host,
                process,
                event,
            } => {
                if self.hosts[host].runs(process) {
                    let opened = match *event {
                        Event::LinkUp { link, .. } => Some(link),
                        _ => None,
                    };
                    self.deliver(host, *event);
                    if let Some(link) = opened {
                        self.measure_handshake(link);
                    }
                }
            }
            Task::Timer { host } => {
                let entry = &mut self.hosts[host];
                let armed = entry.timer.take_if(|at| *at == self.now).is_some();
                if !armed || !entry.is_awake() || self.held.is_some() {
                    return;
                }
                if self
                    .daemon(host)
                    .deadline()
                    .is_some_and(|at| at <= self.now)
                {
                    self.hosts[host].counts.wakeups += 1;
                    self.deliver(host, Event::Timer);
                } else {
                    self.arm(host);
                }
            }
            Task::Arrive { end, message } => {
                if let Some(host) = self.host_at(end).filter(|_| !self.wire(end).cut) {
                    let call =
                        matches!(message, Message::Overlay(crate::Message::FindNeighbors(_)));
                    self.hosts[host].counts.find_neighbors_calls += u64::from(call);
                    self.measure(end);
                    self.deliver(host, Event::Message { link: end, message });
                }
            }
            Task::HangUp { end } => self.hang_up(end),
            Task::Suspect { end } => {
                let other = self.host_at(opposite(end));
                if other.is_some_and(|host| !self.hosts[host].is_awake()) {
                    self.hang_up(end);
                }
            }
            Task::DialAttempt(attempt) => self.attempt(attempt),
            Task::Resume(late) => self.resume(late),
            Task::Tick => self.tick(),
        }
    }

    pub(super) fn deliver(&mut self, host: usize, event: Event) {
        let entry = &mut self.hosts[host];
        if let Some(backlog) = &mut entry.backlog {
            backlog.push(event);
        } else if let Some(daemon) = &mut entry.daemon {
            if self.verbose {
                eprintln!("{:.3?} host {host} gets {event:?}", self.now);
            }
            daemon.handle(self.held.unwrap_or(self.now), event);
            self.drain(host);
        }
    }

    /// Delivers an event later, if the same process is still running then.
    pub(super) fn deliver_after(&mut self, delay: Duration, host: usize, event: Event) {
        let (process, event) = (self.hosts[host].process, Box::new(event));
        self.schedule(
            delay,
            Task::Deliver {
                host,
                process,
                event,
            },
        );
    }

    pub(super) fn drain(&mut self, host: usize) {
        while let Some(action) = self.hosts[host]
            .daemon
            .as_mut()
            .and_then(|it| it.poll_action())
        {
            if self.verbose {
                eprintln!("{:.3?} host {host} does {action:?}", self.now);
            }
            match action {
                Action::Dial { dial, addresses } => {
                    self.dial(host, dial, DialKind::Plain, &addresses)
                }
                Action::Punch { dial, addresses } => {
                    self.dial(host, dial, DialKind::Punch, &addresses)
                }
                Action::DialBack {
                    dial,
                    to,
                    addresses,
                    nonce,
                } => self.dial(host, dial, DialKind::Back(to, nonce), &addresses),
                Action::Send { link, message } => self.send(host, link, message),
                Action::Close { link } => self.close(link),
                Action::Routes(table) => {
                    self.hosts[host].routes = table.member_routes().cloned().unwrap_or_default();
                    self.hosts[host].table = table;
                }
                Action::Note(Note::Overlay(note)) => self.notes.push((self.now, host, note)),
                Action::Note(note) => self.host_notes.push((self.now, host, note)),
                Action::Stop(stop) => {
                    self.kill(host);
                    self.hosts[host].stop = Some(stop);
                }
            }
        }
        if self.held.is_none() {
            self.arm(host);
        }
    }

    fn arm(&mut self, host: usize) {
        let entry = &mut self.hosts[host];
        let Some(at) = entry.daemon.as_ref().and_then(Daemon::deadline) else {
            return;
        };
        assert!(at > self.now, "host {host} asks to be woken in the past");
        if entry.timer.is_none_or(|armed| at < armed) {
            entry.timer = Some(at);
            self.queue.push(at, Task::Timer { host }, false);
        }
    }

    fn send(&mut self, host: usize, link: LinkId, message: Message) {
        if let Message::Overlay(
            crate::Message::View(crate::View { neighbors, .. })
            | crate::Message::DeleteNode { neighbors },
        ) = &message
        {
            assert!(
                neighbors.len() <= MAX_VIEW,
                "host {host} sends too long a view"
            );
        }
        self.hosts[host].counts.messages += 1;
        self.traced_messages += u64::from(self.tracing);
        if self.host_at(link).is_some() {
            let end = opposite(link);
            let delay = self.transit(end);
            self.schedule(delay, Task::Arrive { end, message });
        }
    }

    /// Closes one end. The other learns of it after what was sent before.
    pub(super) fn close(&mut self, end: LinkId) {
        let Some(host) = self.host_at(end) else {
            return;
        };
        self.hosts[host].ends.retain(|&open| open != end);
        let wire = &mut self.wires[end.0 as usize / 2];
        wire.open[end.0 as usize % 2] = false;
        if !wire.cut {
            let (delay, end) = (self.transit(opposite(end)), opposite(end));
            self.schedule(delay, Task::HangUp { end });
        }
    }

    pub(super) fn hang_up(&mut self, end: LinkId) {
        if let Some(host) = self.host_at(end) {
            self.close(end);
            self.deliver(host, Event::LinkDown { link: end });
        }
    }

    pub(super) fn daemon(&self, host: usize) -> &Daemon {
        self.hosts[host]
            .daemon
            .as_ref()
            .expect("the host is running")
    }

    /// Opens a link. The end that `from` has comes up one message later than the other.
    pub(super) fn connect(
        &mut self,
        from: usize,
        hello: Hello,
        dial: Option<DialId>,
        to: usize,
        delay: Duration,
    ) {
        let host = from;
        let near = LinkId(2 * self.wires.len() as u64);
        self.wires.push(Wire {
            hosts: [host, to],
            open: [true; 2],
            cut: false,
            delay,
            busy_until: [self.now; 2],
        });
        let answer = self.daemon(to).hello();
        let dialed = Event::LinkUp {
            link: near,
            sent: hello.clone(),
            received: answer.clone(),
            observed: self.observed(from, to),
            dial,
        };
        let accepted = Event::LinkUp {
            link: opposite(near),
            sent: answer,
            received: hello,
            observed: self.observed(to, from),
            dial: None,
        };
        let delay = self.transit(near);
        self.deliver_after(delay, host, dialed);
        self.hosts[host].ends.push(near);
        self.hosts[to].ends.push(opposite(near));
        self.deliver(to, accepted);
        self.measure_handshake(opposite(near));
        for host in [host, to] {
            let entry = &mut self.hosts[host];
            entry.counts.most_links = entry.counts.most_links.max(entry.ends.len());
            let most = entry.role.map_or(MAX_LINKS, |_| MAX_HOST_LINKS);
            assert!(entry.ends.len() <= most, "host {host} has too many links");
        }
    }
}
