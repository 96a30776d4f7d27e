//! The lines that wait for the log's reader, so that the daemon never does.
//!
//! tracing-appender would bound them by count and not by size, drop the newest, and print to standard
//! output when its flush at exit times out. That output is often the same stalled pipe.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use crate::limits;

/// A bounded queue of lines. When it is full the oldest goes, so that the reason for an exit stays.
pub struct Queue {
    state: Mutex<State>,
    changed: Condvar,
}

struct State {
    lines: VecDeque<Vec<u8>>,
    bytes: usize,
    dropped: u64,
    /// Whether the writer has work in hand.
    writing: bool,
}

impl Queue {
    pub const fn new() -> Self {
        let state = State {
            lines: VecDeque::new(),
            bytes: 0,
            dropped: 0,
            writing: false,
        };
        Self {
            state: Mutex::new(state),
            changed: Condvar::new(),
        }
    }

    /// Writes the lines to `output` for ever. Once it has caught up after dropping some, it calls
    /// `report` with their number.
    pub fn write_to(&self, mut output: impl Write, report: impl Fn(u64)) -> ! {
        loop {
            let written = output.write_all(&self.pop());
            let mut state = self.state.lock();
            if written.is_err() {
                state.dropped += 1;
            } else if state.dropped > 0 && state.lines.is_empty() {
                let dropped = std::mem::take(&mut state.dropped);
                drop(state);
                report(dropped);
            }
        }
    }

    fn pop(&self) -> Vec<u8> {
        let mut state = self.state.lock();
        loop {
            let line = state.lines.pop_front();
            state.writing = line.is_some();
            if let Some(line) = line {
                state.bytes -= line.len();
                return line;
            }
            self.changed.notify_all();
            self.changed.wait(&mut state);
        }
    }

    /// Waits up to `patience` until every line has been written.
    pub fn flush(&self, patience: Duration) {
        let busy = |state: &mut State| state.writing || !state.lines.is_empty();
        self.changed
            .wait_while_for(&mut self.state.lock(), busy, patience);
    }
}

/// Each write is one line.
impl Write for &Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut state = self.state.lock();
        state.bytes += line.len();
        state.lines.push_back(line.to_vec());
        while state.bytes > limits::LOG_BACKLOG
            && let Some(oldest) = state.lines.pop_front()
        {
            state.bytes -= oldest.len();
            state.dropped += 1;
        }
        self.changed.notify_all();
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader};

    use super::*;

    #[test]
    fn a_stalled_reader_gets_the_newest_lines_and_the_number_of_the_rest() {
        static QUEUE: Queue = Queue::new();
        let line = |number: usize| format!("{number:1023}\n");
        let kept = limits::LOG_BACKLOG / line(0).len();
        for number in 0..kept + 7 {
            (&QUEUE).write_all(line(number).as_bytes()).unwrap();
        }
        let (reader, writer) = io::pipe().unwrap();
        let report = |count| {
            (&QUEUE)
                .write_all(format!("-{count}\n").as_bytes())
                .unwrap()
        };
        std::thread::spawn(move || QUEUE.write_to(writer, report));
        let lines = BufReader::new(reader).lines().take(kept + 1);
        let numbers = lines.map(|line| line.unwrap().trim().parse::<i64>().unwrap());
        assert!(numbers.eq((7..kept as i64 + 7).chain([-7])));
    }
}
