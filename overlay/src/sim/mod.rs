//! A seeded simulator that drives [`Node`](crate::Node)s through delayed messages and faults.
//!
//! Time jumps from one event to the next, and a timer fires exactly at the requested deadline, so a
//! missed wake-up shows. The same seed and calls give the same run. `docs/testing.md` has the
//! commands.
//!
//! ```
//! use std::time::Duration;
//! use laslin_overlay::sim::Sim;
//!
//! let mut sim = Sim::converged(7, 32).unwrap();
//! sim.crash(sim.tallest());
//! sim.converge(Duration::from_secs(5)).unwrap();
//! sim.check_paths().unwrap();
//! ```

mod control;
mod dials;
mod failure;
mod faults;
mod host;
mod lines;
mod mixed;
mod network;
mod oracle;
mod queue;
mod scale;
mod upheavals;
mod wire;
mod world;

pub use self::failure::Failure;
pub use self::host::{Counts, Host, Line, Setup};
pub use self::mixed::{mixed_faults, mixed_faults_on_slow_lines};
pub use self::scale::{Figures, figures};
pub use self::upheavals::Upheaval;
pub use self::world::{Sim, Stream};
