//! The bytes of every flow: a random block, repeated. Making them is free, and checking is a `memcmp`.

use std::sync::LazyLock;

use anyhow::{Result, ensure};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

/// A small message.
pub const SMALL: usize = 64;
/// One write of a bulk flow, and the most that can be made or checked at once.
pub const CHUNK: usize = 128 << 10;
/// The length of the block. It is prime, so a lost or repeated buffer always shifts the pattern.
const PERIOD: u64 = 131_101;

static BLOCK: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut block = vec![0; PERIOD as usize];
    SmallRng::seed_from_u64(PERIOD).fill_bytes(&mut block);
    block.extend_from_within(..CHUNK);
    block
});

/// The bytes at `offset` of the endless stream.
pub fn at(offset: u64, length: usize) -> &'static [u8] {
    &BLOCK[(offset % PERIOD) as usize..][..length]
}

pub fn message(number: u64) -> &'static [u8] {
    at(number * SMALL as u64, SMALL)
}

pub fn check(offset: u64, bytes: &[u8]) -> Result<()> {
    ensure!(
        bytes.len() <= CHUNK && bytes == at(offset, bytes.len()),
        "wrong data after byte {offset}"
    );
    Ok(())
}

pub fn check_message(number: u64, bytes: &[u8]) -> Result<()> {
    ensure!(
        bytes == message(number),
        "message {number} is missing or damaged"
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stream_checks_however_it_is_cut() {
        let stream: Vec<u8> = (0..5)
            .flat_map(|chunk| at(chunk * CHUNK as u64, CHUNK).to_vec())
            .collect();
        for (index, piece) in stream.chunks(70_001).enumerate() {
            check(index as u64 * 70_001, piece).unwrap();
        }
    }

    #[test]
    fn lost_chunk_and_flipped_bit_are_caught() {
        assert!(check(0, at(CHUNK as u64, CHUNK)).is_err());
        let mut damaged = at(7, CHUNK).to_vec();
        damaged[CHUNK - 1] ^= 1;
        assert!(check(7, &damaged).is_err());
    }

    #[test]
    fn skipped_or_shortened_message_is_caught() {
        check_message(9, message(9)).unwrap();
        assert!(check_message(9, message(10)).is_err());
        assert!(check_message(9, &message(9)[..SMALL - 1]).is_err());
    }
}
