//! The rows of the report. Samples are kept in seconds, bytes and counts, and scaled only for show.

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Metric {
    Bulk { hops: usize },
    Punched,
    Delayed,
    Lossy,
    RoundTrip { hops: usize },
    LoadedMedian,
    LoadedTail,
    Messages { hops: usize },
    BulkCpu,
    IdleMemory,
    IdleCpu,
    Killed,
    Frozen,
    ScaledCpu(Scale),
    ScaledMemory(Scale),
}

/// How much a chain holds at once.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scale {
    Flows(u64),
    /// Of each forwarder.
    Links(u64),
}

impl Metric {
    /// Its label, its unit, and how many of that unit make one of a sample's.
    fn row(self) -> (&'static str, &'static str, f64) {
        match self {
            Self::Bulk { .. } => ("Bulk", "MB/s", 1e-6),
            Self::Punched => ("Bulk over a QUIC link, 1 hop", "MB/s", 1e-6),
            Self::Delayed => ("Bulk with 50 ms of delay", "MB/s", 1e-6),
            Self::Lossy => ("Bulk with 1% loss", "MB/s", 1e-6),
            Self::RoundTrip { .. } => ("Round trip", "ms", 1e3),
            Self::LoadedMedian => ("Round trip beside bulk", "ms", 1e3),
            Self::LoadedTail => ("The same, 99th percentile", "ms", 1e3),
            Self::Messages { .. } => ("64-byte messages, each acknowledged", "1,000/s", 1e-3),
            Self::BulkCpu => ("A forwarder's CPU for each GB", "s", 1e9),
            Self::IdleMemory => ("Resident memory, idle", "MB", 1e-6),
            Self::IdleCpu => ("CPU, idle", "% of a core", 100.0),
            Self::Killed => ("Outage when a forwarder is killed", "s", 1.0),
            Self::Frozen => ("Outage when a forwarder is frozen", "s", 1.0),
            Self::ScaledCpu(_) => ("All nodes' CPU for each GB", "s", 1e9),
            Self::ScaledMemory(_) => ("The greatest memory of any node", "MB", 1e-6),
        }
    }

    pub fn label(self) -> String {
        let (count, noun) = match self {
            Self::Bulk { hops } | Self::RoundTrip { hops } | Self::Messages { hops } => {
                (hops as u64, "hop")
            }
            Self::ScaledCpu(scale) | Self::ScaledMemory(scale) => match scale {
                Scale::Flows(flows) => (flows, "flow"),
                Scale::Links(links) => (links, "link"),
            },
            _ => return self.row().0.into(),
        };
        let plural = if count == 1 { "" } else { "s" };
        format!("{}, {count} {noun}{plural}", self.row().0)
    }

    pub fn unit(self) -> &'static str {
        self.row().1
    }

    /// A sample in this row's unit.
    pub fn show(self, sample: f64) -> String {
        figure(sample * self.row().2)
    }
}

/// Three significant digits, or all that stand before the point, with commas between thousands.
fn figure(value: f64) -> String {
    if value == 0.0 || !value.is_finite() {
        return value.to_string();
    }
    if value < 99.95 {
        let decimals = (2.0 - value.log10().floor()) as usize;
        return format!("{value:.decimals$}");
    }
    let mut digits = format!("{value:.0}");
    for position in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(position, ',');
    }
    digits
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_keep_three_digits() {
        let shown = [0.0, 0.012345, 2.5, 99.97, 640.4, 1234.0, 1234567.0].map(figure);
        assert_eq!(
            shown,
            ["0", "0.0123", "2.50", "100", "640", "1,234", "1,234,567"]
        );
    }
}
