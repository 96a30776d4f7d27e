//! What a node counts. Labels are fixed words, never a peer's or a user's text.

use std::sync::atomic::AtomicU64;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

type ByReason = Family<[(&'static str, &'static str); 1], Counter>;

/// Declares the reasons of one counter, each with its label.
macro_rules! reasons {
    ($(#[$doc:meta])* $name:ident { $($(#[$why:meta])* $variant:ident = $label:literal,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy)]
        pub enum $name { $($(#[$why])* $variant,)* }

        impl $name {
            const LABELS: &[&str] = &[$($label,)*];
        }
    };
}

reasons! {
    /// Why a packet was dropped.
    Dropped {
        /// The next link's queue, or the session endpoint's, had no room.
        QueueFull = "queue_full",
        /// No link leads closer to the destination.
        DeadEnd = "dead_end",
        /// It crossed too many links.
        HopLimit = "hop_limit",
        /// Its payload made no sense to its destination.
        Malformed = "malformed",
    }
}

reasons! {
    /// Why a peer was turned away or dropped.
    Rejected {
        /// Its TLS, Noise or QUIC handshake failed.
        Handshake = "handshake",
        /// It did not prove the network key.
        NetworkKey = "network_key",
        /// Its key does not stand for its id.
        FalseId = "false_id",
        /// It sent garbage, or a frame that was too large.
        Malformed = "malformed",
        /// It connected and said nothing.
        Silent = "silent",
        /// It named too many nodes that were not there.
        FalseHints = "false_hints",
        /// It sent too many control messages.
        Flood = "flood",
        /// There was no room for it.
        Crowded = "crowded",
    }
}

/// The counters. Gauges are read from the node's status at each scrape.
pub struct Metrics {
    pub packets_forwarded: Counter,
    pub bytes_forwarded: Counter,
    pub messages_sent: Counter,
    pub messages_received: Counter,
    pub neighbors_lost: Counter,
    pub hints_throttled: Counter,
    pub prediction_failures: Counter,
    pub plans_published: Counter,
    pub role_changes: Counter,
    pub punches_failed: Counter,
    pub hops: Histogram,
    dropped: ByReason,
    rejected: ByReason,
}

impl Default for Metrics {
    fn default() -> Self {
        let at_zero = |labels: &[&'static str]| {
            let family = ByReason::default();
            for label in labels {
                family.get_or_create(&[("reason", label)]).inc_by(0);
            }
            family
        };
        Self {
            packets_forwarded: Counter::default(),
            bytes_forwarded: Counter::default(),
            messages_sent: Counter::default(),
            messages_received: Counter::default(),
            neighbors_lost: Counter::default(),
            hints_throttled: Counter::default(),
            prediction_failures: Counter::default(),
            plans_published: Counter::default(),
            role_changes: Counter::default(),
            punches_failed: Counter::default(),
            hops: Histogram::new([1, 2, 3, 4, 6, 8, 12, 16, 24, 32].map(f64::from)),
            dropped: at_zero(Dropped::LABELS),
            rejected: at_zero(Rejected::LABELS),
        }
    }
}

impl Metrics {
    /// Counts dropped packets.
    pub fn dropped(&self, reason: Dropped, packets: u64) {
        if packets > 0 {
            let label = Dropped::LABELS[reason as usize];
            self.dropped
                .get_or_create(&[("reason", label)])
                .inc_by(packets);
        }
    }

    /// Counts a rejected peer.
    pub fn rejected(&self, reason: Rejected) {
        self.rejected
            .get_or_create(&[("reason", Rejected::LABELS[reason as usize])])
            .inc();
    }

    /// The counters and `gauges`, each a name, a help text and a value, in Prometheus's text format.
    pub fn render(&self, gauges: &[(&str, &str, f64)]) -> String {
        let mut registry = Registry::with_prefix("laslin");
        for (name, help, counter) in [
            (
                "packets_forwarded",
                "Packets passed on for other nodes",
                &self.packets_forwarded,
            ),
            (
                "forwarded_bytes",
                "Bytes in those packets",
                &self.bytes_forwarded,
            ),
            (
                "messages_sent",
                "Messages that their destination acknowledged",
                &self.messages_sent,
            ),
            (
                "messages_received",
                "Messages accepted into the inbox",
                &self.messages_received,
            ),
            (
                "neighbors_lost",
                "Links to neighbors that died",
                &self.neighbors_lost,
            ),
            (
                "hints_throttled",
                "Seconds in which hints exceeded their rate",
                &self.hints_throttled,
            ),
            (
                "prediction_failures",
                "Failed attempts to read the prediction",
                &self.prediction_failures,
            ),
            (
                "plans_published",
                "Plans that this planner put in force",
                &self.plans_published,
            ),
            (
                "role_changes",
                "Times that the node took a role",
                &self.role_changes,
            ),
            (
                "punches_failed",
                "Attempts at a direct link through routers that failed",
                &self.punches_failed,
            ),
        ] {
            registry.register(name, help, counter.clone());
        }
        registry.register("packets_dropped", "Packets dropped", self.dropped.clone());
        registry.register(
            "peers_rejected",
            "Peers turned away or dropped",
            self.rejected.clone(),
        );
        registry.register(
            "packet_hops",
            "Links crossed by packets that ended here",
            self.hops.clone(),
        );
        for &(name, help, value) in gauges {
            let gauge = Gauge::<f64, AtomicU64>::default();
            gauge.set(value);
            registry.register(name, help, gauge);
        }
        let mut open_metrics = String::new();
        let _ = prometheus_client::encoding::text::encode(&mut open_metrics, &registry);
        classic(&open_metrics)
    }
}

/// OpenMetrics, which the crate writes, declares a counter without its `_total`. Prometheus's own
/// format, which every scraper reads, declares it with.
fn classic(open_metrics: &str) -> String {
    let mut text = open_metrics.replace("# EOF\n", "");
    for line in open_metrics.lines() {
        if let Some(name) = line
            .strip_prefix("# TYPE ")
            .and_then(|rest| rest.strip_suffix(" counter"))
        {
            for comment in ["# HELP", "# TYPE"] {
                text = text.replace(
                    &format!("{comment} {name} "),
                    &format!("{comment} {name}_total "),
                );
            }
        }
    }
    text
}
