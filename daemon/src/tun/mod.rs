//! `--tun`: a network device whose IPv6 packets travel as datagrams to the nodes that they are for.

mod device;
mod offload;
mod packet;
mod peers;

pub use self::device::Device;
pub use self::peers::Tun;
