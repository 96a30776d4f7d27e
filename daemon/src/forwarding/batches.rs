//! Reading a byte stream in batches of a bounded size.

use bytes::Bytes;
use futures::FutureExt;
use laslin_node::{Error, StreamReader};

/// The most chunks in a batch, and so in one vectored write.
const CHUNKS: usize = 64;

/// What has been read no longer counts against the node's memory budget. So a caller takes only as
/// much as it can pass on, and the rest stays in the stream.
pub struct Batches {
    reader: StreamReader,
    /// How the stream ended, if that came to light while a batch was being filled.
    end: Option<Result<(), Error>>,
}

impl Batches {
    pub fn new(reader: StreamReader) -> Self {
        Self { reader, end: None }
    }

    /// Up to `most` bytes of what has arrived; `None` at the clean end of the stream. Dropping the
    /// future loses nothing.
    pub async fn next(&mut self, mut most: usize) -> Result<Option<Vec<Bytes>>, Error> {
        let mut batch = Vec::new();
        while self.end.is_none() && most > 0 && batch.len() < CHUNKS {
            let read = self.reader.read_chunk(most);
            let outcome = if batch.is_empty() {
                Some(read.await)
            } else {
                read.now_or_never()
            };
            match outcome {
                None => break,
                Some(Ok(Some(chunk))) => {
                    most -= chunk.len();
                    batch.push(chunk);
                }
                Some(end) => self.end = Some(end.map(drop)),
            }
        }
        match &self.end {
            Some(end) if batch.is_empty() => end.clone().map(|()| None),
            _ => Ok(Some(batch)),
        }
    }

    /// Drops the stream, and returns how many bytes had arrived and were never read.
    pub fn discard(mut self) -> u64 {
        let mut unread = 0;
        while let Some(Ok(Some(batch))) = self.next(usize::MAX).now_or_never() {
            unread += batch.iter().map(|chunk| chunk.len() as u64).sum::<u64>();
        }
        unread
    }
}
