//! The formats of LASLiN, generated from the `.proto` files in `laslin/`.

pub mod api;
#[cfg(feature = "sockets")]
pub mod handoff;
#[cfg(feature = "sockets")]
pub mod tcp;

/// What daemons say to each other, and what they store.
pub mod wire {
    tonic::include_proto!("laslin.wire");
}
