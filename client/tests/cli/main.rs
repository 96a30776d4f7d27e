//! `laslinctl` and the library against real daemons. `cargo test --workspace` builds `laslind`
//! beside `laslinctl`, where the testnet finds it.

mod forward;
mod forward_faults;
mod harness;
mod leaves;
mod library;
mod messages;
mod named;
mod node;
mod planning;
mod replay;
mod requests;
mod testnet;
mod topology;
mod usage;
