//! The search for flows in a piece of JSON, whatever its shape.

use std::collections::HashSet;

use super::records::{Record, Records};
use super::stream::{Json, MAX_HELD_BYTES, Object, Place};
use crate::demand::columns::Choice;
use crate::demand::error::DemandError;
use crate::demand::fields::{self, WITHOUT_NODES, names};
use crate::demand::formats::vpc;
use crate::demand::limits::MAX_FIELDS;
use crate::demand::number::Decimal;
use crate::demand::options::Options;
use crate::demand::reading::{Format, Layout, Shape};
use crate::demand::tally::Tally;
use crate::solve::MAX_NODES;

/// The longest path of a nested field. What lies deeper is not looked at.
const MAX_PATH: usize = 255;

/// The keys under which a list of lists is a table.
const TABLES: [&str; 7] = ["", "data", "rows", "values", "matrix", "edges", "links"];

/// tshark puts a packet's fields under this key, each as a list of its occurrences.
const TSHARK: &str = "layers";

type Outcome = Result<bool, DemandError>;

pub(super) enum Found {
    /// The flows have been added up.
    Read(Layout),
    /// There are only rows of plain values, written here with tabs between them.
    Table(String),
}

pub(super) struct Search<'a> {
    choice: Option<&'a Choice>,
    tally: &'a mut Tally,
    records: Records<'a>,
    table: String,
    /// The ids in a graph's list of nodes, with their lines. Those without edges are idle.
    nodes: Vec<(usize, String)>,
    /// The number of sources, once an object has been read as a matrix.
    matrix_rows: Option<usize>,
    /// The name of the metric, in an answer of Prometheus.
    metric: Option<String>,
}

impl<'a> Search<'a> {
    pub fn new(options: &'a Options, tally: &'a mut Tally) -> Self {
        tally.weights.assume(Decimal::Point);
        Self {
            choice: options.choice(),
            tally,
            records: Records::new(options.choice()),
            table: String::new(),
            nodes: Vec::new(),
            matrix_rows: None,
            metric: None,
        }
    }

    /// Adds the flows in `value`, and returns whether it has any.
    pub fn visit(&mut self, place: Place, value: &Json) -> Outcome {
        match (place, value) {
            (Place::Top, Json::List(row)) if scalars(row).is_some() => self.add_row(None, row),
            (Place::Top, Json::Object(object)) => {
                let found =
                    self.object(object)? || (self.records.is_empty() && self.matrix(object)?);
                self.count(found, object)
            }
            (Place::Top, _) => self.list("", value),
            (Place::Under(key), _) => self.list(key, value),
        }
    }

    pub fn finish(mut self) -> Result<Found, DemandError> {
        if let Some(layout) = self.records.finish(self.tally)? {
            // Some graphs name nodes by their place in the list, and then the ids are no labels.
            if self.nodes.iter().any(|(_, id)| self.tally.has_node(id)) {
                for (line, id) in &self.nodes {
                    self.tally.node(*line, id)?;
                }
            }
            return Ok(Found::Read(layout));
        }
        match self.matrix_rows {
            Some(rows) => {
                let shape = Shape::Matrix(format!("a JSON matrix of {rows} rows"));
                Ok(Found::Read(Layout::new(Format::Json, shape)))
            }
            None if !self.table.is_empty() => Ok(Found::Table(self.table)),
            None => Err(DemandError::File(self.records.not_found())),
        }
    }

    /// Reports an object that stands where records do, and has no flow.
    fn count(&mut self, found: bool, object: &Object) -> Outcome {
        // A bulk upload for Elasticsearch has such a line before each record.
        let is_action = matches!(&object.members[..], [(key, Json::Object(_))] if key == "index");
        if !found && !is_action {
            self.tally.skip(WITHOUT_NODES, object.line);
        }
        Ok(found)
    }

    fn list(&mut self, key: &str, list: &Json) -> Outcome {
        let items = match list {
            Json::List(items) => items,
            Json::Handed(found) => return Ok(*found),
            _ => return Ok(false),
        };
        let mut found = false;
        for item in items {
            found |= match item {
                Json::Object(node) if key == "nodes" => self.node(node),
                Json::Object(object) => {
                    let found = self.object(object)?;
                    // Other lists, such as a schema, hold no rows to miss.
                    let has_rows = TABLES.contains(&key) || !self.records.is_empty();
                    if has_rows {
                        self.count(found, object)?
                    } else {
                        found
                    }
                }
                Json::List(row) if TABLES.contains(&key) && scalars(row).is_some() => {
                    self.add_row(None, row)?
                }
                other => self.list(key, other)?,
            };
        }
        Ok(found)
    }

    fn node(&mut self, node: &Object) -> bool {
        let is_id = |field: &(String, &str)| field.0 == "id" || field.0 == "data.id";
        if let Some((_, id)) = flattened(node).into_iter().find(is_id)
            && self.nodes.len() <= MAX_NODES
        {
            self.nodes.push((node.line, id.to_owned()));
        }
        false
    }

    /// Lists come first, since the object around one may have a `from` and a `to` of its own.
    fn object(&mut self, object: &Object) -> Outcome {
        Ok(self.lists_in(object)? || self.record_in(object)?)
    }

    fn lists_in(&mut self, object: &Object) -> Outcome {
        if self.columns(object)? || self.split_frame(object)? {
            return Ok(true);
        }
        let mut found = false;
        for (key, value) in &object.members {
            found |= match (&**key, value) {
                (TSHARK, _) | (_, Json::Scalar(_)) => false,
                (_, Json::Object(inner)) => self.lists_in(inner)?,
                ("flowTuples", Json::List(tuples)) => {
                    for tuple in scalars(tuples).unwrap_or_default() {
                        self.add_named(object.line, &vpc::AZURE, tuple.split(','))?;
                    }
                    true
                }
                ("values", _) if member(object, "metric").is_some() => {
                    let problem = "it is a range of Prometheus samples; query one instant, such as \
                        of `increase(METRIC[1h])`";
                    return Err(DemandError::at(object.line, problem));
                }
                _ => self.list(key, value)?,
            };
        }
        Ok(found)
    }

    fn record_in(&mut self, object: &Object) -> Outcome {
        let mut inner = object.members.iter().filter_map(|member| match &member.1 {
            Json::Object(inner) => Some(inner),
            _ => None,
        });
        // Records under keys of their own, as with pandas' orient="index".
        let is_keyed = object.members.len() > 1 && inner.clone().count() == object.members.len();
        if is_keyed && inner.clone().take(2).all(|record| self.has_ends(record)) {
            return inner.try_fold(false, |any, record| Ok(self.record_in(record)? || any));
        }
        // CloudWatch wraps each line of a log in an object.
        if let Some(Json::Scalar(text)) = member(object, "message").or(member(object, "@message"))
            && let Some(cells) = vpc::aws_record(text)
        {
            return self.add_named(object.line, &vpc::AWS, cells.into_iter());
        }
        let record = flattened(object);
        if let Some((_, name)) = record.iter().find(|field| field.0 == "metric.__name__")
            && self.metric.get_or_insert_with(|| (*name).to_owned()) != name
        {
            let problem = "it has a second Prometheus metric; query only the one for traffic";
            return Err(DemandError::at(object.line, problem));
        }
        self.records.add(object.line, &record, self.tally)
    }

    fn has_ends(&self, object: &Object) -> bool {
        let keys = object.members.iter().take(MAX_FIELDS).map(|m| m.0.clone());
        fields::choose(&keys.collect::<Vec<_>>(), self.choice).is_some()
    }

    fn add_named<'v>(
        &mut self,
        line: usize,
        names: &[&str],
        cells: impl Iterator<Item = &'v str>,
    ) -> Outcome {
        let record: Record = names
            .iter()
            .map(|name| (*name).to_owned())
            .zip(cells)
            .collect();
        self.records.add(line, &record, self.tally)
    }

    /// A data frame with a list for each column, or an object that has the rows' numbers as keys.
    fn columns(&mut self, object: &Object) -> Outcome {
        let columns = object.members.iter().map(|(_, column)| match column {
            Json::List(cells) => scalars(cells),
            Json::Object(cells)
                if cells
                    .members
                    .first()?
                    .0
                    .starts_with(|c: char| c.is_ascii_digit()) =>
            {
                scalars(cells.members.iter().map(|member| &member.1))
            }
            _ => None,
        });
        let Some(columns) = columns
            .collect::<Option<Vec<_>>>()
            .filter(|_| self.has_ends(object))
        else {
            return Ok(false);
        };
        if columns
            .iter()
            .any(|column| column.len() != columns[0].len())
        {
            let problem = "its columns differ in length; write an object for each row";
            return Err(DemandError::at(object.line, problem));
        }
        let names: Vec<&str> = object
            .members
            .iter()
            .take(MAX_FIELDS)
            .map(|m| &*m.0)
            .collect();
        for row in 0..columns[0].len() {
            self.add_named(
                object.line,
                &names,
                columns.iter().map(|column| column[row]),
            )?;
        }
        Ok(true)
    }

    /// A data frame with `columns`, `data` and perhaps an `index`.
    fn split_frame(&mut self, object: &Object) -> Outcome {
        let list = |keys: &[&str]| match keys.iter().find_map(|key| member(object, key)) {
            Some(Json::List(items)) => Some(items),
            _ => None,
        };
        let Some((header, rows)) =
            list(&["columns", "labels"]).and_then(|h| Some((h, list(&TABLES)?)))
        else {
            return Ok(false);
        };
        let Some(names) = scalars(header) else {
            return Ok(false);
        };
        let names: Vec<String> = names.into_iter().map(String::from).collect();
        let is_list = fields::choose(&names, self.choice).is_some();
        let index = list(&["index", "labels"])
            .and_then(scalars)
            .filter(|_| !is_list);
        self.add_row(index.as_ref().map(|_| ""), header)?;
        for (at, row) in rows.iter().enumerate() {
            let label = index
                .as_ref()
                .map(|index| index.get(at).copied().unwrap_or(""));
            if let Json::List(row) = row {
                self.add_row(label, row)?;
            }
        }
        Ok(true)
    }

    fn add_row(&mut self, label: Option<&str>, row: &[Json]) -> Outcome {
        for cell in label.into_iter().chain(scalars(row).unwrap_or_default()) {
            self.table += &format!("\"{}\"\t", cell.replace('"', "\"\""));
        }
        self.table.push('\n');
        if self.table.len() > MAX_HELD_BYTES {
            let problem = "it has over 32 MiB of rows that are JSON lists; write them as CSV";
            return Err(DemandError::File(problem.to_owned()));
        }
        Ok(true)
    }

    /// An object for each source, which has each destination's weight or attributes.
    fn matrix(&mut self, object: &Object) -> Outcome {
        let mut entries = Vec::new();
        for (from, row) in &object.members {
            let Json::Object(row) = row else {
                return Ok(false);
            };
            for (to, entry) in &row.members {
                let Some(weight) = entry_weight(entry) else {
                    return Ok(false);
                };
                entries.push((row.line, from, to, weight));
            }
        }
        let sources: HashSet<&String> = object.members.iter().map(|m| &m.0).collect();
        let is_declared = self.choice == Some(&Choice::Matrix);
        if !is_declared && (self.choice.is_some() || !entries.iter().any(|e| sources.contains(e.2)))
        {
            return Ok(false);
        }
        for (source, _) in &object.members {
            self.tally.node(object.line, source)?;
        }
        for (line, from, to, weight) in entries {
            let pair = (self.tally.node(line, from)?, self.tally.node(line, to)?);
            self.tally.add(line, pair, weight)?;
        }
        self.tally.rows += sources.len() as u64;
        *self.matrix_rows.get_or_insert(0) += sources.len();
        Ok(true)
    }
}

fn entry_weight(entry: &Json) -> Option<&str> {
    match entry {
        Json::Scalar(null) if null.is_empty() => Some("0"),
        Json::Scalar(number) => number.parse::<f64>().is_ok().then_some(number),
        Json::Object(edge) if edge.members.is_empty() => Some("1"),
        Json::Object(edge) => {
            let weights = edge
                .members
                .iter()
                .filter_map(|m| Some((names::weight(&m.0)?, &m.1)));
            entry_weight(weights.min_by_key(|weight| weight.0)?.1)
        }
        _ => None,
    }
}

fn member<'a>(object: &'a Object, key: &str) -> Option<&'a Json> {
    let member = object.members.iter().find(|member| member.0 == key);
    member.map(|member| &member.1)
}

/// The texts of `values`, unless one of them is a list or an object.
fn scalars<'a>(values: impl IntoIterator<Item = &'a Json>) -> Option<Vec<&'a str>> {
    let text = |value: &'a Json| match value {
        Json::Scalar(text) => Some(&**text),
        _ => None,
    };
    values.into_iter().map(text).collect()
}

fn flattened(object: &Object) -> Record<'_> {
    let mut record = Vec::with_capacity(object.members.len().min(MAX_FIELDS));
    flatten(object, "", &mut record);
    record
}

fn flatten<'a>(object: &'a Object, prefix: &str, record: &mut Record<'a>) {
    for (key, value) in &object.members {
        if record.len() == MAX_FIELDS || prefix.len() + key.len() > MAX_PATH {
            continue;
        }
        let value = match value {
            // Prometheus gives a value with its time before it.
            Json::List(pair) if key == "value" && pair.len() == 2 => &pair[1],
            Json::List(list) if list.len() == 1 || prefix.starts_with(TSHARK) => {
                list.first().unwrap_or(value)
            }
            _ => value,
        };
        match value {
            Json::Scalar(text) => record.push(([prefix, key].concat(), text)),
            // Elasticsearch's name for the document itself is not a flow's source.
            Json::Object(inner) if key == "_source" => flatten(inner, prefix, record),
            Json::Object(inner) => flatten(inner, &[prefix, key, "."].concat(), record),
            _ => {}
        }
    }
}
