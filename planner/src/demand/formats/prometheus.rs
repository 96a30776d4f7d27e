//! The text format of Prometheus and OpenMetrics. One metric is read: the likeliest to be traffic.
//!
//! The crates for this format hold a whole scrape in memory, so the lines are parsed here.

use std::borrow::Cow;
use std::collections::HashSet;

use crate::demand::cell::words;
use crate::demand::columns::{Choice, Roles};
use crate::demand::error::DemandError;
use crate::demand::fields::names::{self, WeightRank};
use crate::demand::fields::{self, Fields};
use crate::demand::limits::MAX_FIELDS;
use crate::demand::lines::Lines;
use crate::demand::number::Decimal;
use crate::demand::options::Options;
use crate::demand::reading::{Format, Layout};
use crate::demand::tally::Tally;
use crate::text::excerpt;

const OTHER_METRICS: &str = "samples of other metrics";

/// Words of metrics that measure something else than traffic.
const NOT_TRAFFIC: [&str; 9] = [
    "created",
    "bucket",
    "info",
    "seconds",
    "milliseconds",
    "latency",
    "duration",
    "ratio",
    "up",
];

struct Sample<'a> {
    metric: Cow<'a, str>,
    labels: Vec<(Cow<'a, str>, Cow<'a, str>)>,
    value: &'a str,
    /// The text before the value, which identifies the series.
    series: &'a str,
}

/// The metric that is being added up.
struct Metric {
    /// Its labels, and then its own name, which stands for its value.
    names: Vec<String>,
    fields: Result<Fields, String>,
    rank: Rank,
    /// The series and the cells of its last sample. A later one of the same series replaces it.
    last: Option<(usize, String, Vec<String>)>,
    /// The series of its first sample. If that comes again, so does the whole scrape.
    first_series: Option<String>,
    /// Another metric of the same rank.
    rival: Option<String>,
}

/// The least is the best. A name without a word for traffic comes last.
type Rank = (bool, Option<WeightRank>);

pub(super) fn is_metric(line: &str) -> bool {
    let words: Vec<&str> = line.splitn(5, ' ').collect();
    let kinds = [
        "counter",
        "gauge",
        "histogram",
        "summary",
        "untyped",
        "unknown",
        "info",
    ];
    matches!(words[..], ["#", "TYPE", _, kind] if kinds.contains(&kind))
        || Sample::parse(line).is_some_and(|sample| !sample.labels.is_empty())
}

pub(super) fn read(
    lines: &mut Lines,
    options: &Options,
    tally: &mut Tally,
) -> Result<Layout, DemandError> {
    let fresh = || {
        let mut tally = Tally::new(options);
        tally.weights.assume(Decimal::Point);
        tally
    };
    let (mut best, mut passed_over) = (None::<Metric>, HashSet::new());
    let (mut samples, mut own_samples, mut first_other) = (0, 0, None);
    let (mut seen_labels, mut first_sample) = (Vec::new(), None);
    lines.for_each(|line, text| {
        if text.trim_start().starts_with('#') {
            return Ok(());
        }
        let sample = Sample::parse(text.trim()).ok_or_else(|| {
            let problem = "is not a sample such as `name{label=\"text\"} 5`; correct or remove it";
            DemandError::at(line, format!("{} {problem}", excerpt(text)))
        })?;
        samples += 1;
        let is_best = |best: &Metric| best.name() == sample.metric;
        if !best.as_ref().is_some_and(is_best) && !passed_over.contains(&*sample.metric) {
            match (Metric::of(&sample, options), &mut best) {
                (Some(new), Some(old)) if new.rank >= old.rank => {
                    if new.rank == old.rank {
                        old.rival.get_or_insert(new.name().to_owned());
                    }
                    if passed_over.len() < MAX_FIELDS {
                        passed_over.insert(new.name().to_owned());
                    }
                }
                (Some(new), _) => {
                    (*tally, own_samples) = (fresh(), 0);
                    best = Some(new);
                    // Every sample so far is now of another metric.
                    first_other = first_sample;
                }
                (None, _) if sample.labels.len() > seen_labels.len() => {
                    seen_labels = sample.labels.iter().map(|l| l.0.to_string()).collect();
                }
                (None, _) => {}
            }
        }
        first_sample.get_or_insert(line);
        match best.as_mut().filter(|best| is_best(best)) {
            Some(best) => {
                own_samples += 1;
                best.push(line, &sample, tally)
            }
            None => {
                first_other.get_or_insert(line);
                Ok(())
            }
        }
    })?;
    let mut best = best.ok_or_else(|| {
        DemandError::File(format!(
            "no metric counts traffic between two nodes: {}, with a metric as the weight",
            fields::not_found(&seen_labels, options.choice())
        ))
    })?;
    best.flush(tally)?;
    if let Some(line) = first_other {
        tally.skip_many(OTHER_METRICS, samples - own_samples, line);
    }
    best.finish()
}

impl Metric {
    /// The metric of `sample`, if it could be the one to read.
    fn of(sample: &Sample, options: &Options) -> Option<Self> {
        let wanted = match options.choice() {
            Some(Choice::Named(Roles { weight, .. })) => {
                weight.as_ref().filter(|name| *name != "value")
            }
            _ => None,
        };
        let words = words(&sample.metric);
        let is_other = words.iter().any(|word| NOT_TRAFFIC.contains(&&**word))
            || sample
                .labels
                .iter()
                .any(|label| label.0 == "le" || label.0 == "quantile");
        if sample.labels.len() < 2
            || wanted.map_or(is_other, |name| !name.eq_ignore_ascii_case(&sample.metric))
        {
            return None;
        }
        let mut names: Vec<String> = sample.labels.iter().map(|l| l.0.to_string()).collect();
        let value = Some(names.len());
        // Under this name the value outranks any label that sounds like a weight.
        names.push(wanted.map_or("weight", |name| name).to_owned());
        let choice = options.choice().map(|choice| match choice {
            Choice::Named(roles) => Choice::Named(Roles {
                weight: None,
                ..roles.clone()
            }),
            other => other.clone(),
        });
        let mut chosen = fields::choose(&names, choice.as_ref())?;
        *names.last_mut()? = sample.metric.to_string();
        (chosen.fields.weight, chosen.fields.format) = (value, Some(Format::Prometheus));
        // The `_count` of a histogram of sizes counts messages, not bytes.
        let counts = sample.metric.ends_with("_count") && names::counts_bytes(&sample.metric);
        let rank = names::weight(if counts { "messages" } else { &sample.metric });
        Some(Self {
            fields: chosen.settled(&names),
            names,
            rank: (rank.is_none(), rank),
            last: None,
            first_series: None,
            rival: None,
        })
    }

    fn name(&self) -> &str {
        self.names.last().map_or("", |name| name)
    }

    fn push(&mut self, line: usize, sample: &Sample, tally: &mut Tally) -> Result<(), DemandError> {
        match &self.last {
            Some((line, series, _)) if series == sample.series => {
                tally.skip("earlier values of a series", *line);
            }
            _ if self.first_series.as_deref() == Some(sample.series) => {
                let problem = "this series came before, and the values of two scrapes do not add \
                    up; keep one scrape, or tell them apart with a label";
                return Err(DemandError::at(line, problem));
            }
            _ => self.flush(tally)?,
        }
        (self.first_series).get_or_insert_with(|| sample.series.to_owned());
        let label = |name: &String| sample.labels.iter().find(|label| label.0 == **name);
        let labels = self.names[..self.names.len() - 1].iter();
        let cells = labels.map(|name| label(name).map_or("", |label| &label.1));
        let cells = cells.chain([sample.value]).map(String::from).collect();
        self.last = Some((line, sample.series.to_owned(), cells));
        Ok(())
    }

    fn flush(&mut self, tally: &mut Tally) -> Result<(), DemandError> {
        if let (Some((line, _, cells)), Ok(fields)) = (self.last.take(), &self.fields) {
            fields.add(tally, line, |column| &cells[column])?;
        }
        Ok(())
    }

    fn finish(mut self) -> Result<Layout, DemandError> {
        let fields = self.fields.clone().map_err(DemandError::File)?;
        let Some(rival) = self.rival.take() else {
            return Ok(fields.layout(&self.names, Format::Prometheus));
        };
        let (own, first) = (excerpt(self.name()), fields.roles().option(&self.names));
        let other = excerpt(&rival);
        self.names.pop();
        self.names.push(rival);
        Err(DemandError::File(format!(
            "either {own} or {other} could be meant as the weight; choose with {first} or {}",
            fields.roles().option(&self.names)
        )))
    }
}

impl<'a> Sample<'a> {
    /// `name{label="text",...} value`, and after that perhaps a time or an exemplar.
    fn parse(line: &'a str) -> Option<Self> {
        let (mut metric, mut rest) = identifier(line);
        let mut labels = Vec::new();
        if let Some(inside) = rest.trim_start().strip_prefix('{') {
            rest = inside.trim_start();
            while !rest.starts_with('}') {
                let (name, after) = quoted(rest).unwrap_or_else(|| identifier(rest));
                rest = match after.trim_start().strip_prefix('=') {
                    Some(after) if !name.is_empty() && labels.len() < MAX_FIELDS - 1 => {
                        let (value, after) = quoted(after.trim_start())?;
                        labels.push((name, value));
                        after
                    }
                    // A name with other characters than the classic ones stands inside the braces.
                    None if metric.is_empty() && rest.starts_with('"') && !name.is_empty() => {
                        metric = name;
                        after
                    }
                    _ => return None,
                };
                rest = rest.trim_start();
                rest = rest.strip_prefix(',').unwrap_or(rest).trim_start();
            }
            rest = &rest[1..];
        }
        // `promtool query` prints an arrow before the value, and a sum has no name.
        let value = rest.split_whitespace().find(|word| *word != "=>")?;
        value.parse::<f64>().ok()?;
        Some(Self {
            metric: if metric.is_empty() {
                "value".into()
            } else {
                metric
            },
            labels,
            value,
            series: &line[..line.len() - rest.len()],
        })
    }
}

fn identifier(text: &str) -> (Cow<'_, str>, &str) {
    let rest = text.trim_start_matches(|c: char| c.is_ascii_alphanumeric() || c == '_' || c == ':');
    (text[..text.len() - rest.len()].into(), rest)
}

/// The text of the string that `text` starts with, and what follows it.
fn quoted(text: &str) -> Option<(Cow<'_, str>, &str)> {
    let inside = text.strip_prefix('"')?;
    let plain = inside.find(['"', '\\'])?;
    if let Some(rest) = inside[plain..].strip_prefix('"') {
        return Some((inside[..plain].into(), rest));
    }
    let (mut value, mut chars) = (String::new(), inside.chars());
    loop {
        match chars.next()? {
            '"' => return Some((value.into(), chars.as_str())),
            '\\' => value.push(chars.next().map(|c| if c == 'n' { '\n' } else { c })?),
            c => value.push(c),
        }
    }
}
