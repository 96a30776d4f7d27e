//! What can go wrong.

use std::time::Duration;

use super::queue::Task;
use super::wire::opposite;
use super::world::{Sim, address};
use crate::LinkId;
use crate::host::Event;

impl Sim {
    /// Ends a process. Its peers see their links close, and dials are refused.
    pub fn kill(&mut self, host: usize) {
        for end in self.hosts[host].ends.clone() {
            self.close(end);
        }
        let entry = &mut self.hosts[host];
        entry.backlog = None;
        if let Some(daemon) = entry.daemon.take() {
            entry.stored = daemon.contacts().to_vec();
        }
    }

    /// Pulls a machine's plug. Its peers notice only the silence, and dials hang.
    pub fn crash(&mut self, host: usize) {
        for end in self.hosts[host].ends.clone() {
            self.cut(end);
        }
        self.kill(host);
        self.hosts[host].powered_off = true;
    }

    /// Erases the contacts that a stopped host stored.
    pub fn wipe(&mut self, host: usize) {
        self.hosts[host].stored.clear();
    }

    /// Gives a host a new address. Its links die, and dials to the old address hang.
    pub fn readdress(&mut self, host: usize) {
        for end in self.hosts[host].ends.clone() {
            self.cut(end);
        }
        let number = self.addresses.len();
        self.addresses.push(host);
        self.hosts[host].address = number;
        self.deliver(host, Event::Addresses([address(number)].into()));
    }

    /// Suspends a process until [`Sim::thaw`].
    pub fn freeze(&mut self, host: usize) {
        if !self.hosts[host].is_awake() {
            return;
        }
        self.hosts[host].backlog = Some(Vec::new());
        for end in self.hosts[host].ends.clone() {
            let (silence, end) = (self.silence(end), opposite(end));
            self.schedule(silence, Task::Suspect { end });
            self.keep_connection(end, silence);
        }
    }

    /// Resumes a process, which then sees everything that it missed.
    pub fn thaw(&mut self, host: usize) {
        if let Some(backlog) = self.hosts[host].backlog.take() {
            for event in std::iter::once(Event::Timer).chain(backlog) {
                self.deliver(host, event);
            }
        }
    }

    /// Silently breaks one of a host's links, if it has any.
    pub fn cut_a_link(&mut self, host: usize) {
        if self.hosts[host].links() > 0 {
            let choice = self.draw(self.hosts[host].links());
            self.cut(self.hosts[host].ends[choice]);
        }
    }

    /// Whether a host accepts connections.
    pub fn set_dialable(&mut self, host: usize, dialable: bool) {
        self.hosts[host].dialable = dialable;
    }

    /// Whether a host's own dials get anywhere. Its open links stay.
    pub fn set_dials_out(&mut self, host: usize, dials_out: bool) {
        self.hosts[host].dials_out = dials_out;
    }

    /// Makes a member skip every dial-back that it is asked for, and act as if it had made it.
    pub fn lie_about_dial_backs(&mut self, host: usize) {
        self.hosts[host].lies = true;
    }

    /// Makes every dial of a host take this much longer; keep it under 4.9 s.
    pub fn set_dial_delay(&mut self, host: usize, delay: Duration) {
        self.hosts[host].dial_delay = delay;
    }

    /// Splits the network between these hosts and the rest. With none, it is whole again.
    pub fn partition(&mut self, apart: &[usize]) {
        for host in &mut self.hosts {
            host.side = false;
        }
        for &host in apart {
            self.hosts[host].side = true;
        }
        for &host in apart {
            for end in self.hosts[host].ends.clone() {
                let [a, b] = self.wire(end).hosts;
                if self.hosts[a].side != self.hosts[b].side {
                    self.cut(end);
                }
            }
        }
    }

    pub(super) fn cut(&mut self, end: LinkId) {
        if !std::mem::replace(&mut self.wires[end.0 as usize / 2].cut, true) {
            for end in [end, opposite(end)] {
                let silence = self.silence(end);
                self.schedule(silence, Task::HangUp { end });
                if end.0.is_multiple_of(2) {
                    self.keep_connection(end, silence);
                }
            }
        }
    }
}
