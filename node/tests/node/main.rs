//! Tests of the library, with nodes inside the test's own process.

mod calls;
mod datagrams;
mod decoders;
mod harness;
mod layers;
mod multiplexed;
mod sharing;
mod transport;
