//! Gathers the samples, and writes them as Markdown.

mod metric;
pub mod setting;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

pub use metric::{Metric, Scale};

use crate::options::Contender;

#[derive(Default)]
pub struct Report {
    samples: BTreeMap<(Metric, Contender), Vec<f64>>,
    notes: Vec<String>,
    failed: bool,
}

impl Report {
    /// Records samples, and prints their median to standard error as progress.
    pub fn add(&mut self, contender: Contender, samples: &[(Metric, f64)]) {
        let mut batch: BTreeMap<Metric, Vec<f64>> = BTreeMap::new();
        for &(metric, sample) in samples {
            batch.entry(metric).or_default().push(sample);
        }
        for (metric, samples) in batch {
            let (name, value) = (contender.name(), metric.show(quantile(&samples, 0.5)));
            eprintln!("{name:15} {} ({}): {value}", metric.label(), metric.unit());
            self.samples
                .entry((metric, contender))
                .or_default()
                .extend(samples);
        }
    }

    /// Adds a note under the table.
    pub fn note(&mut self, text: &str) {
        eprintln!("{text}");
        self.notes
            .push(text.lines().next().unwrap_or_default().to_owned());
    }

    pub fn fail(&mut self, contender: Contender, error: &anyhow::Error) {
        self.note(&format!("**Failed:** {}: {error:#}", contender.name()));
        self.failed = true;
    }

    pub fn has_failures(&self) -> bool {
        self.failed
    }

    fn cell(&self, metric: Metric, contender: Contender) -> String {
        let Some(samples) = self.samples.get(&(metric, contender)) else {
            return String::new();
        };
        let [least, median, greatest] = [0.0, 0.5, 1.0].map(|q| metric.show(quantile(samples, q)));
        if least == greatest {
            median
        } else {
            format!("{median} ({least}–{greatest})")
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (rows, columns): (BTreeSet<_>, BTreeSet<_>) = self.samples.keys().copied().unzip();
        if !rows.is_empty() {
            write!(f, "| Measurement | Unit |")?;
            for contender in &columns {
                write!(f, " {} |", contender.name())?;
            }
            writeln!(f, "\n|---|---|{}", "--:|".repeat(columns.len()))?;
            for metric in rows {
                write!(f, "| {} | {} |", metric.label(), metric.unit())?;
                for &contender in &columns {
                    write!(f, " {} |", self.cell(metric, contender))?;
                }
                writeln!(f)?;
            }
            writeln!(f)?;
        }
        self.notes
            .iter()
            .try_for_each(|note| writeln!(f, "{note}\n"))
    }
}

/// The value that the fraction `q` of some samples lie below, interpolated between the two nearest.
pub fn quantile(samples: &[f64], q: f64) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    let rank = q * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[rank.floor() as usize], sorted[rank.ceil() as usize]);
    below + (above - below) * rank.fract()
}

#[cfg(test)]
mod tests {
    use super::*;
    use Contender::{Laslin, Yggdrasil};

    #[test]
    fn quantiles_interpolate() {
        let samples = [4.0, 1.0, 3.0, 2.0];
        assert_eq!(
            [0.0, 0.5, 1.0].map(|q| quantile(&samples, q)),
            [1.0, 2.5, 4.0]
        );
    }

    #[test]
    fn a_cell_has_the_median_and_the_range() {
        let mut report = Report::default();
        report.add(
            Laslin,
            &[100e6, 300e6, 900e6].map(|rate| (Metric::Bulk { hops: 3 }, rate)),
        );
        report.add(Laslin, &[(Metric::Killed, 0.6)]);
        report.add(Yggdrasil, &[(Metric::Bulk { hops: 3 }, 100e6)]);
        let text = report.to_string();
        for row in [
            "| Bulk, 3 hops | MB/s | 300 (100–900) | 100 |",
            "| Outage when a forwarder is killed | s | 0.600 |  |",
        ] {
            assert!(text.contains(row), "no {row} in\n{text}");
        }
    }
}
