//! The account of forwarded connections that were cut off.

use std::fmt;
use std::ops::AddAssign;

/// What was cut off.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Loss {
    /// Connections that were reset.
    pub connections: u64,
    /// Those of them that had data under way.
    pub busy: u64,
    /// Bytes that were accepted and never passed on. Those in the kernel's send queue or on the
    /// line cannot be counted.
    pub bytes: u64,
}

impl Loss {
    /// One connection that held `bytes`, and perhaps an unknown number more `in_transit`.
    pub fn of_connection(bytes: u64, in_transit: bool) -> Self {
        Self {
            connections: 1,
            busy: (bytes > 0 || in_transit).into(),
            bytes,
        }
    }

    pub fn has_data(&self) -> bool {
        self.busy > 0
    }
}

impl AddAssign for Loss {
    fn add_assign(&mut self, other: Self) {
        self.connections += other.connections;
        self.busy += other.busy;
        self.bytes += other.bytes;
    }
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            connections,
            busy,
            bytes,
        } = self;
        let plural = if *connections == 1 { "" } else { "s" };
        write!(f, "reset {connections} forwarded connection{plural}")?;
        match (busy, bytes) {
            (0, _) => write!(f, ", with no data waiting here"),
            (_, 0) => write!(f, ", and lost the data that {busy} of them had under way"),
            _ => write!(
                f,
                ", and lost at least {bytes} bytes that {busy} of them had under way"
            ),
        }
    }
}
