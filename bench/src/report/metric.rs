//! The rows of the report. Samples are kept in seconds, bytes and counts, and scaled only for show.

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Metric {
    Messages,
    Packets,
    Bulk,
    BulkCpu,
    MessageCpu,
    PacketCpu,
    RoundTrip,
    Ping,
    LoadedMedian,
    LoadedTail,
    Delayed,
    Lossy,
    Shortcut,
    Killed,
    Frozen,
    IdleMemory,
    PeakMemory,
    IdleCpu,
    Stranger,
    Dial,
    RestingConnections,
    BusyConnections,
}

impl Metric {
    /// Its label, its unit, and how many of that unit make one of a sample's.
    fn row(self) -> (&'static str, &'static str, f64) {
        match self {
            Self::Messages => ("64-byte messages, each acknowledged", "1,000/s", 1e-3),
            Self::Packets => ("64-byte messages, a UDP packet each", "1,000/s", 1e-3),
            Self::Bulk => ("Bulk throughput", "MB/s", 1e-6),
            Self::BulkCpu => ("A forwarder's CPU for each GB", "s", 1e9),
            Self::MessageCpu => ("A forwarder's CPU for each small message", "µs", 1e6),
            Self::PacketCpu => ("A forwarder's CPU for each UDP packet", "µs", 1e6),
            Self::RoundTrip => ("Median round trip", "ms", 1e3),
            Self::Ping => ("Median round trip to the far daemon", "ms", 1e3),
            Self::LoadedMedian => ("Median round trip beside a bulk flow", "ms", 1e3),
            Self::LoadedTail => ("99th-percentile round trip beside a bulk flow", "ms", 1e3),
            Self::Delayed => ("Bulk throughput with 50 ms of delay", "MB/s", 1e-6),
            Self::Lossy => ("Bulk throughput with 1% loss", "MB/s", 1e-6),
            Self::Shortcut => ("Bulk throughput with shortcuts on", "MB/s", 1e-6),
            Self::Killed => ("Outage when a forwarder is killed", "s", 1.0),
            Self::Frozen => ("Outage when a forwarder is frozen", "s", 1.0),
            Self::IdleMemory => ("Resident memory, idle", "MB", 1e-6),
            Self::PeakMemory => ("A forwarder's peak memory under load", "MB", 1e-6),
            Self::IdleCpu => ("An idle daemon's CPU", "% of a core", 100.0),
            Self::Stranger => ("First message to a stranger", "ms", 1e3),
            Self::Dial => ("First message to a known address", "ms", 1e3),
            Self::RestingConnections => ("Connections at rest", "per node", 1.0),
            Self::BusyConnections => ("Connections after the first messages", "per node", 1.0),
        }
    }

    pub fn label(self) -> &'static str {
        self.row().0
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
