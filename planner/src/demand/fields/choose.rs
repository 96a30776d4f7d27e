//! The choice among named columns: by `--columns`, by a tool's schema, or by common words.

use super::names::{self, Certainty, End};
use super::row::Fields;
use super::schemas;
use crate::demand::cell::squashed;
use crate::demand::columns::{Choice, Roles};
use crate::demand::limits::MAX_FIELDS;
use crate::text::excerpt;

/// The most columns that are considered for each end.
const CANDIDATES: usize = 16;

/// The columns that a header names.
pub(in crate::demand) struct Chosen {
    pub fields: Fields,
    pub certainty: Certainty,
    /// Another choice that the names allow just as well.
    pub rival: Option<Roles<usize>>,
}

impl Chosen {
    /// The fields, or a message that shows both choices.
    pub fn settled(self, names: &[String]) -> Result<Fields, String> {
        let (Some(rival), own) = (self.rival, self.fields.roles()) else {
            return Ok(self.fields);
        };
        let (role, first, second) = match own.weight.zip(rival.weight) {
            _ if own.src != rival.src => ("source", own.src, rival.src),
            Some((own, rival)) if own != rival => ("weight", own, rival),
            _ => ("destination", own.dst, rival.dst),
        };
        Err(format!(
            "either {} or {} could be meant as the {role}; choose with {} or {}",
            excerpt(&names[first]),
            excerpt(&names[second]),
            own.option(names),
            rival.option(names),
        ))
    }
}

/// `None` if the names do not include both ends of a flow.
pub(in crate::demand) fn choose(names: &[String], choice: Option<&Choice>) -> Option<Chosen> {
    let given = match choice {
        Some(Choice::Matrix) => return None,
        Some(Choice::Named(wanted)) => Some(wanted.find(names)?),
        Some(&Choice::InOrder(roles)) => Some(roles).filter(|roles| roles.last() < names.len()),
        None => None,
    };
    let names = &names[..names.len().min(MAX_FIELDS)];
    let certain = |fields| Chosen {
        fields,
        certainty: Certainty::Plain,
        rival: None,
    };
    let found = schemas::find(names);
    if choice.is_some() {
        let mut fields = Fields::new(given?);
        fields.format = found.map(|found| found.schema.format);
        return Some(certain(fields));
    }
    let Some(found) = found else {
        return by_common_words(names);
    };
    let mut chosen = certain(Fields {
        format: Some(found.schema.format),
        ends: found.ends,
        weight: found.weight,
        reverse: found.reverse,
        mixes_layers: found.schema.mixes_layers,
        is_sparse: false,
    });
    // Columns that someone added, such as a count of rows, outrank the tool's own.
    let added = names.iter().position(|name| squashed(name) == "weight");
    if added.is_some() || found.weight.is_none() {
        chosen.fields.reverse = None;
        choose_weight(names, &mut chosen);
    }
    Some(chosen)
}

/// The fields for a format that must have some, or a message that says how to name them.
pub(in crate::demand) fn require(
    names: &[String],
    choice: Option<&Choice>,
) -> Result<Fields, String> {
    let chosen = choose(names, choice).ok_or_else(|| not_found(names, choice))?;
    chosen.settled(names)
}

/// Why [`choose`] found nothing among `names`, and the cure.
pub(in crate::demand) fn not_found(names: &[String], choice: Option<&Choice>) -> String {
    let shown: Vec<String> = names.iter().take(12).map(|name| excerpt(name)).collect();
    let more = if names.len() > shown.len() {
        ", ..."
    } else {
        ""
    };
    let cause = match choice {
        Some(_) => "--columns does not fit the fields",
        None => "no source and destination are among the fields",
    };
    let shown = shown.join(", ");
    format!("{cause} ({shown}{more}); name them with --columns src=NAME,dst=NAME,weight=NAME")
}

fn by_common_words(names: &[String]) -> Option<Chosen> {
    let candidates = |side| {
        let claim = |(column, name): (usize, &String)| Some((column, names::end(name, side)?));
        let mut ends: Vec<(usize, End)> = names.iter().enumerate().filter_map(claim).collect();
        ends.sort_by_key(|(_, end)| (end.certainty, end.rank));
        ends.truncate(CANDIDATES);
        ends
    };
    let (sources, destinations) = (candidates(0), candidates(1));
    let mut pairs = Vec::new();
    for (src, from) in &sources {
        for (dst, to) in destinations.iter().filter(|(dst, _)| dst != src) {
            let (certainty, differs) = (from.certainty.max(to.certainty), from.rest != to.rest);
            if !differs || from.rank.max(to.rank) < 2 {
                pairs.push(((certainty, differs, from.rank + to.rank), *src, *dst));
            }
        }
    }
    let &(best, src, dst) = pairs.iter().min()?;
    let weight = None;
    let mut chosen = Chosen {
        fields: Fields::new(Roles { src, dst, weight }),
        certainty: best.0,
        rival: None,
    };
    choose_weight(names, &mut chosen);
    let weight = chosen.fields.weight;
    let last = pairs.iter().filter(|pair| pair.0 == best).max()?;
    if (last.1, last.2) != (src, dst) {
        let (src, dst) = (last.1, last.2);
        chosen.rival = Some(Roles { src, dst, weight });
    }
    (weight.is_some() || chosen.certainty != Certainty::Weak).then_some(chosen)
}

fn choose_weight(names: &[String], chosen: &mut Chosen) {
    let roles = chosen.fields.roles();
    let free = (0..names.len()).filter(|&column| column != roles.src && column != roles.dst);
    let mut ranked: Vec<_> = free
        .filter_map(|i| Some((names::weight(&names[i])?, i)))
        .collect();
    ranked.sort();
    let Some(&(best, column)) = ranked.first() else {
        return;
    };
    chosen.fields.weight = Some(column);
    // Grouped output has `count` and `sum` side by side, and does not say what was summed.
    let is = |column: usize, words: &[&str]| words.contains(&&*squashed(&names[column]));
    let is_rival = |&&(rank, other): &&(_, usize)| {
        rank == best || (is(column, &["count", "size"]) && is(other, &["sum", "total"]))
    };
    chosen.rival = ranked[1..].iter().find(is_rival).map(|&(_, other)| Roles {
        weight: Some(other),
        ..roles
    });
}
