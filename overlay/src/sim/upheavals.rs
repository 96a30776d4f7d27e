//! Single large events, and how long the overlay takes to be exact again.

use std::fmt;
use std::time::Duration;

use super::failure::Failure;
use super::world::Sim;

const BOUND: Duration = Duration::from_secs(90);

/// One event that hits a whole overlay. Failures are silent, so a repair starts 2 to 3 s late.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Upheaval {
    /// All start at once through one bootstrap peer.
    MassStart,
    /// The tallest node crashes.
    TallestFails,
    /// A random half crashes, and the bootstrap peer.
    HalfFails,
    /// The tallest quarter crashes.
    TallestQuarterFails,
    /// The middle third of the ids crashes.
    MiddleThirdFails,
    /// The network splits at random, and each side must be exact.
    Split,
    /// That split ends after four minutes.
    SplitHeals,
    /// Every node gets a new prediction.
    AllHeightsChange,
}

impl Upheaval {
    /// Every kind.
    pub const ALL: [Self; 8] = [
        Self::MassStart,
        Self::TallestFails,
        Self::HalfFails,
        Self::TallestQuarterFails,
        Self::MiddleThirdFails,
        Self::Split,
        Self::SplitHeals,
        Self::AllHeightsChange,
    ];

    /// Plays the event on a new overlay, and returns the time until it is exact.
    pub fn play(self, seed: u64, nodes: usize) -> Result<Duration, Failure> {
        let mut sim = match self {
            Self::MassStart => Sim::new(seed),
            _ => Sim::converged(seed, nodes)?,
        };
        // Two rounds of probes, so that contacts are a sample of everyone.
        sim.run(Duration::from_secs(60));
        let mut members = sim.members();
        let mut half = members.clone();
        half.retain(|&host| host == 0 || sim.draw(2) == 0);
        let crash = |sim: &mut Sim, hosts: &[usize]| hosts.iter().for_each(|&host| sim.crash(host));
        match self {
            Self::MassStart => {
                for _ in 0..nodes {
                    let setup = sim.setup();
                    sim.spawn(setup);
                }
            }
            Self::TallestFails => sim.crash(sim.tallest()),
            Self::HalfFails => crash(&mut sim, &half),
            Self::TallestQuarterFails => {
                members.sort_by_key(|&host| sim.height(host));
                crash(&mut sim, &members[nodes - nodes / 4..]);
            }
            Self::MiddleThirdFails => crash(&mut sim, &members[nodes / 3..2 * nodes / 3]),
            Self::Split => sim.partition(&half),
            Self::SplitHeals => {
                sim.partition(&half);
                sim.run(Duration::from_secs(240));
                sim.partition(&[]);
            }
            Self::AllHeightsChange => {
                for host in members {
                    let prediction = 1 + sim.draw(7) as i64;
                    sim.predict(host, prediction);
                }
            }
        }
        sim.converge(BOUND)
    }
}

impl fmt::Display for Upheaval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::MassStart => "All start at once through one bootstrap peer",
            Self::TallestFails => "The tallest node crashes",
            Self::HalfFails => "Half of the nodes and the bootstrap peer crash",
            Self::TallestQuarterFails => "The tallest quarter crashes",
            Self::MiddleThirdFails => "The middle third of the ids crashes",
            Self::Split => "A random split, until each side is exact",
            Self::SplitHeals => "That split ends after 4 minutes",
            Self::AllHeightsChange => "Every node changes its prediction",
        })
    }
}
