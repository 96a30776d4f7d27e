//! Records whose fields vary, as those of JSON do. The first ones decide which fields are read.

use std::collections::HashSet;

use crate::demand::columns::Choice;
use crate::demand::error::DemandError;
use crate::demand::fields::{self, Fields, names};
use crate::demand::limits::MAX_FIELDS;
use crate::demand::reading::{Format, Layout};
use crate::demand::tally::Tally;
use crate::text::excerpt;

/// The fields are chosen after this many records, or this many bytes of them.
const SAMPLE_RECORDS: usize = 256;
const SAMPLE_BYTES: usize = 4 << 20;

/// How often new names may make the choice be looked at again.
const MAX_REVISIONS: usize = 64;

/// The most fields that are looked at in search of a first flow.
const MAX_SEARCHED: usize = 1_000_000;

/// Each field's path, such as `flow.src`, and its value.
pub(super) type Record<'a> = Vec<(String, &'a str)>;

pub(super) struct Records<'a> {
    choice: Option<&'a Choice>,
    /// Every name that the flows have had, in order of appearance.
    names: Vec<String>,
    known: HashSet<String>,
    sample: Vec<(usize, Vec<(String, String)>)>,
    sample_bytes: usize,
    fields: Option<Fields>,
    revisions: usize,
    /// The names of the widest record that was no flow, for the message if none is.
    pub other_names: Vec<String>,
    searched: usize,
}

impl<'a> Records<'a> {
    pub fn new(choice: Option<&'a Choice>) -> Self {
        Self {
            choice,
            names: Vec::new(),
            known: HashSet::new(),
            sample: Vec::new(),
            sample_bytes: 0,
            fields: None,
            revisions: 0,
            other_names: Vec::new(),
            searched: 0,
        }
    }

    /// Adds `record` if it is a flow, and returns whether it is.
    pub fn add(
        &mut self,
        line: usize,
        record: &Record,
        tally: &mut Tally,
    ) -> Result<bool, DemandError> {
        if self.fields.is_none() {
            return self.add_to_sample(line, record, tally);
        }
        let lacks_weight = self.fields.as_ref().is_some_and(|f| f.weight.is_none());
        if (lacks_weight || !self.has_ends(record))
            && self.revisions < MAX_REVISIONS
            && self.learn(record)
        {
            self.revise(line)?;
        }
        let Some(fields) = self.fields.as_ref().filter(|_| self.has_ends(record)) else {
            return Ok(false);
        };
        fields.add(tally, line, |column| {
            self.value(record, column).unwrap_or("")
        })?;
        Ok(true)
    }

    fn value<'r>(&self, record: &Record<'r>, column: usize) -> Option<&'r str> {
        let field = record.iter().find(|field| field.0 == self.names[column]);
        field.map(|field| field.1)
    }

    fn has_ends(&self, record: &Record) -> bool {
        let has = |column| self.value(record, column).is_some();
        let mut ends = self.fields.iter().flat_map(|fields| &fields.ends);
        ends.any(|&(src, dst)| has(src) && has(dst))
    }

    /// Remembers the names in `record`, and returns whether any is new.
    fn learn(&mut self, record: &Record) -> bool {
        let before = self.names.len();
        for (name, _) in record {
            if self.names.len() < MAX_FIELDS && !self.known.contains(name) {
                self.known.insert(name.clone());
                self.names.push(name.clone());
            }
        }
        self.names.len() > before
    }

    fn add_to_sample(
        &mut self,
        line: usize,
        record: &Record,
        tally: &mut Tally,
    ) -> Result<bool, DemandError> {
        let names: Vec<String> = record.iter().map(|field| field.0.clone()).collect();
        // A record may lack the weight and still be a flow, once another has shown its ends.
        let first_ends =
            fields::choose(&self.names, self.choice).filter(|_| !self.sample.is_empty());
        let shares_ends = first_ends.is_some_and(|chosen| {
            let (src, dst) = chosen.fields.ends[0];
            names.contains(&self.names[src]) && names.contains(&self.names[dst])
        });
        if !shares_ends && fields::choose(&names, self.choice).is_none() {
            self.searched += names.len().max(1) + self.names.len();
            if names.len() > self.other_names.len() {
                self.other_names = names;
            }
            if self.searched > MAX_SEARCHED {
                self.choose(line, tally)?;
            }
            return Ok(false);
        }
        self.learn(record);
        self.sample_bytes += record.iter().map(|f| f.0.len() + f.1.len()).sum::<usize>();
        let owned = record
            .iter()
            .map(|(name, value)| (name.clone(), (*value).to_owned()));
        self.sample.push((line, owned.collect()));
        if self.sample.len() >= SAMPLE_RECORDS || self.sample_bytes > SAMPLE_BYTES {
            self.choose(line, tally)?;
        }
        Ok(true)
    }

    /// Chooses the fields, and adds the records that waited for that.
    fn choose(&mut self, line: usize, tally: &mut Tally) -> Result<(), DemandError> {
        let Some(&(first_line, _)) = self.sample.first() else {
            return Err(DemandError::at(line, self.not_found()));
        };
        let fields = fields::require(&self.names, self.choice);
        let mut fields = fields.map_err(|problem| DemandError::at(first_line, problem))?;
        fields.format.get_or_insert(Format::Json);
        fields.prepare(&self.names, tally);
        if fields.weight.is_none() && self.choice.is_none() {
            self.note_unclaimed(&fields, tally);
        }
        for (line, record) in std::mem::take(&mut self.sample) {
            let field = |column: usize| record.iter().find(|field| field.0 == self.names[column]);
            fields.add(tally, line, |column| {
                field(column).map_or("", |field| &field.1)
            })?;
        }
        self.fields = Some(fields);
        Ok(())
    }

    /// Points out a number of unknown name, where no field is known to be the weight.
    fn note_unclaimed(&self, fields: &Fields, tally: &mut Tally) {
        let mut roles = fields.roles();
        let is_number = |name: &String| {
            let mut first = self.sample[0].1.iter();
            first.any(|field| field.0 == *name && field.1.parse::<f64>().is_ok())
        };
        let is_free = |&at: &usize| {
            at != roles.src && at != roles.dst && !names::is_attribute(&self.names[at])
        };
        if let Some(at) = (0..self.names.len())
            .filter(is_free)
            .find(|&at| is_number(&self.names[at]))
        {
            roles.weight = Some(at);
            let (name, option) = (excerpt(&self.names[at]), roles.option(&self.names));
            tally.note(format!(
                "{name} was ignored; if it is the weight, say so with {option}"
            ));
        }
    }

    /// Takes up fields that the first records lacked, such as those for IPv6.
    fn revise(&mut self, line: usize) -> Result<(), DemandError> {
        self.revisions += 1;
        let (Some(fields), Some(new)) =
            (&mut self.fields, fields::choose(&self.names, self.choice))
        else {
            return Ok(());
        };
        if let (None, Some(weight)) = (fields.weight, new.fields.weight) {
            let problem = format!(
                "{} could be the weight, but the first records lack it; choose with {} or {}",
                excerpt(&self.names[weight]),
                new.fields.roles().option(&self.names),
                fields.roles().option(&self.names),
            );
            return Err(DemandError::at(line, problem));
        }
        if new.fields.ends.contains(&fields.ends[0]) {
            fields.ends = new.fields.ends;
        }
        Ok(())
    }

    pub fn not_found(&self) -> String {
        let cause = fields::not_found(&self.other_names, self.choice);
        format!("it is JSON, but {cause}")
    }

    pub fn is_empty(&self) -> bool {
        self.fields.is_none() && self.sample.is_empty()
    }

    /// `None` if there was no flow.
    pub fn finish(&mut self, tally: &mut Tally) -> Result<Option<Layout>, DemandError> {
        if let Some(&(line, _)) = self.sample.first() {
            self.choose(line, tally)?;
        }
        let layout = |fields: &Fields| fields.layout(&self.names, Format::Json);
        Ok(self.fields.as_ref().map(layout))
    }
}
