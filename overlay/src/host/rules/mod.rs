//! The protocols beside the node. Each file adds the methods for one of them to the host.

mod attach;
mod dial_back;
mod dials;
mod links;
mod node;
mod roles;
mod routing;
mod search;
mod serve;
mod shortcuts;
mod step_down;
