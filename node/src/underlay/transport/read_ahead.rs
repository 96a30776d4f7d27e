//! A read buffer that a connection holds only while it is busy.
//!
//! TLS reads 4 KiB at a time, and the buffer makes one system call of many records. But it would
//! be most of the memory of an idle link, and a member may hold a thousand of those.

use std::io;
use std::ops::Range;
use std::task::{Poll, ready};

const BUFFER: usize = 128 << 10;
/// A read of this many bytes earns the buffer.
const LARGE: usize = 4 << 10;
/// The buffer goes after this many smaller reads in a row, which heartbeats alone bring about.
const SMALL_READS: u32 = 16;

#[derive(Default)]
pub struct ReadAhead {
    buffer: Box<[u8]>,
    unread: Range<usize>,
    /// The small reads that are left before the buffer goes.
    grace: u32,
}

impl ReadAhead {
    /// Reads what the buffer holds, or else from the `source`.
    pub fn poll_read(
        &mut self,
        into: &mut [u8],
        source: impl FnOnce(&mut [u8]) -> Poll<io::Result<usize>>,
    ) -> Poll<io::Result<usize>> {
        if self.unread.is_empty() {
            if self.grace == 0 {
                self.buffer = Box::default();
                return source(into).map_ok(|count| self.note_read(count));
            }
            if self.buffer.is_empty() {
                self.buffer = vec![0; BUFFER].into();
            }
            let count = ready!(source(&mut self.buffer))?;
            self.unread = 0..self.note_read(count);
        }
        let count = self.unread.len().min(into.len());
        into[..count].copy_from_slice(&self.buffer[self.unread.start..][..count]);
        self.unread.start += count;
        Poll::Ready(Ok(count))
    }

    fn note_read(&mut self, count: usize) -> usize {
        self.grace = match count {
            LARGE.. => SMALL_READS,
            _ => self.grace.saturating_sub(1),
        };
        count
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn the_buffer_comes_with_a_burst_and_goes_after_it_and_no_byte_is_lost() {
        let (small, burst) = ([20; 2 * SMALL_READS as usize], [3 * BUFFER + 1]);
        let (mut reader, mut held, mut piece) = (ReadAhead::default(), Vec::new(), [0; LARGE]);
        for size in [&small[..], &burst, &small, &burst, &small].concat() {
            let sent = Vec::from_iter((0..size).map(|_| rand::random::<u8>()));
            let (mut socket, mut read) = (&sent[..], Vec::new());
            while read.len() < size {
                let outcome = reader.poll_read(&mut piece, |into| socket.read(into).into());
                let Poll::Ready(Ok(count @ 1..)) = outcome else {
                    panic!("{outcome:?} after {} of {size} bytes", read.len());
                };
                read.extend_from_slice(&piece[..count]);
                held.push(reader.buffer.len());
            }
            assert!(read == sent);
        }
        held.dedup();
        assert_eq!(held, [0, BUFFER, 0, BUFFER, 0]);
    }
}
