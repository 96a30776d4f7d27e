//! Distance: hosts in five regions of the world.

use std::time::Duration;

use super::world::Sim;

/// Round trips in milliseconds, in the order of [`Region::ALL`]. They are typical of the public clouds.
const ROUND_TRIPS: [[u64; 5]; 5] = [
    [10, 65, 85, 160, 120],
    [65, 10, 145, 105, 175],
    [85, 145, 10, 230, 200],
    [160, 105, 230, 10, 260],
    [120, 175, 200, 260, 10],
];

/// Where a host is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Region {
    /// The east of North America.
    AmericaEast,
    /// Its west.
    AmericaWest,
    /// Central Europe.
    Europe,
    /// Japan.
    EastAsia,
    /// Brazil.
    SouthAmerica,
}

impl Region {
    /// Every region.
    pub const ALL: [Self; 5] = [
        Self::AmericaEast,
        Self::AmericaWest,
        Self::Europe,
        Self::EastAsia,
        Self::SouthAmerica,
    ];
}

impl Sim {
    /// Puts a host in a region. Hosts that have none are no distance from any other.
    pub fn set_region(&mut self, host: usize, region: Region) {
        self.hosts[host].region = Some(region);
    }

    /// What distance adds to the round trip between two hosts.
    pub fn distance(&self, a: usize, b: usize) -> Duration {
        let regions = self.hosts[a].region.zip(self.hosts[b].region);
        Duration::from_millis(regions.map_or(0, |(a, b)| ROUND_TRIPS[a as usize][b as usize]))
    }
}
