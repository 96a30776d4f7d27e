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
//!
//! It also drives whole [`Host`](crate::host::Host)s, in public or behind routers. Among those, a bare
//! node stands for an older daemon.
//!
//! ```
//! use std::time::Duration;
//! use laslin_overlay::sim::{Nat, Sim};
//!
//! let mut sim = Sim::new(7);
//! let home = sim.add_lan(Nat::Cone);
//! for lan in [None, Some(home), Some(home)] {
//!     let setup = sim.setup();
//!     sim.spawn_host(setup, lan);
//! }
//! sim.converge_fleet(Duration::from_secs(5)).unwrap();
//! assert_eq!(sim.path(1, 2), Some(vec![1, 0, 2]));
//! ```

mod control;
mod daemon;
mod dials;
mod failure;
mod faults;
mod host;
mod lan;
mod leaf_oracle;
mod lines;
mod mixed;
mod nat_faults;
mod network;
mod oracle;
mod queue;
mod routers;
mod scale;
mod upheavals;
mod wire;
mod world;

pub use self::failure::Failure;
pub use self::host::{Counts, Host, Line, Setup};
pub use self::lan::{Lan, Nat};
pub use self::mixed::{mixed_faults, mixed_faults_on_slow_lines};
pub use self::nat_faults::mixed_faults_behind_nat;
pub use self::scale::{Figures, figures};
pub use self::upheavals::Upheaval;
pub use self::world::{Sim, Stream};
