//! Distance: hosts in five regions of the world.

use std::time::Duration;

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

    pub(super) fn round_trip(self, other: Self) -> Duration {
        Duration::from_millis(ROUND_TRIPS[self as usize][other as usize])
    }
}
