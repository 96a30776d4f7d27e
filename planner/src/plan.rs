//! The plan file: a height for each id.

use std::collections::HashSet;

use laslin_overlay::Id;
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use crate::text;

/// The version of the format that this release writes, and the newest that it reads.
pub const VERSION: u32 = 1;

/// Heights for the nodes of one overlay. Readers ignore fields that they do not know.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Plan {
    /// See [`VERSION`].
    #[serde(deserialize_with = "lenient::whole")]
    pub version: u32,
    /// The least `--max-height` with which daemons follow the plan.
    #[serde(deserialize_with = "lenient::whole")]
    pub max_height: u32,
    /// Whether the heights are a proven optimum for these ids.
    #[serde(default)]
    pub exact: bool,
    /// In order of id.
    pub nodes: Vec<PlannedNode>,
}

/// One node of a [`Plan`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PlannedNode {
    /// The node's name in the demand file.
    #[serde(default, deserialize_with = "lenient::label")]
    pub label: String,
    /// The id that the node runs with.
    #[serde(serialize_with = "id_text", deserialize_with = "lenient::id")]
    pub id: Id,
    /// Its prediction.
    #[serde(deserialize_with = "lenient::whole")]
    pub height: u32,
}

/// Why a file is not a plan.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PlanError {
    /// It is not JSON, or not of a plan's shape.
    #[error("not a plan: {problem} at line {line}, column {column}; `laslinctl plan` writes one")]
    Malformed {
        /// What is wrong, in words that never repeat the file's.
        problem: &'static str,
        /// Counted from 1.
        line: usize,
        /// Counted from 1.
        column: usize,
    },
    /// Another release wrote it.
    #[error("the plan has version {0}, and this release reads {VERSION}; upgrade, or plan again")]
    Version(u32),
    /// Two nodes have one id.
    #[error("the plan lists id {0} twice; remove one of the two")]
    RepeatedId(Id),
}

impl PlannedNode {
    /// The node called `label`, to be run with `id` and predicted `height`.
    pub fn new(label: String, id: Id, height: u32) -> Self {
        Self { label, id, height }
    }
}

impl Plan {
    /// A plan of the current version.
    pub fn new(max_height: u32, exact: bool, mut nodes: Vec<PlannedNode>) -> Self {
        nodes.sort_by_key(|node| node.id);
        Self {
            version: VERSION,
            max_height,
            exact,
            nodes,
        }
    }

    /// Reads a plan file in any encoding that [`text::decode`] knows.
    pub fn parse(bytes: &[u8]) -> Result<Self, PlanError> {
        #[derive(Deserialize)]
        struct Versioned {
            #[serde(deserialize_with = "lenient::whole")]
            version: u32,
        }
        let text = text::decode(bytes);
        // The version comes first: another one may have any shape.
        let Versioned { version } = serde_json::from_str(&text).map_err(malformed)?;
        if version != VERSION {
            return Err(PlanError::Version(version));
        }
        let mut plan: Self = serde_json::from_str(&text).map_err(malformed)?;
        // A demand's labels are trimmed and normalized too, so an edited plan still matches them.
        for node in &mut plan.nodes {
            node.label = node.label.trim().nfc().collect();
        }
        let mut ids = HashSet::new();
        match plan.nodes.iter().find(|node| !ids.insert(node.id)) {
            Some(node) => Err(PlanError::RepeatedId(node.id)),
            None => Ok(Self::new(plan.max_height, plan.exact, plan.nodes)),
        }
    }

    /// The plan file, with a line for each node. It is ASCII, so no label can steer a terminal
    /// and no editor can mistake its encoding.
    pub fn to_json(&self) -> String {
        let line = |node: &PlannedNode| {
            let label = ascii_json(&node.label.as_str().into());
            let PlannedNode { id, height, .. } = node;
            format!(r#"  {{"label": {label}, "id": "{id}", "height": {height}}}"#)
        };
        let nodes: Vec<String> = self.nodes.iter().map(line).collect();
        format!(
            "{{\"version\": {}, \"max_height\": {}, \"exact\": {}, \"nodes\": [\n{}\n]}}\n",
            self.version,
            self.max_height,
            self.exact,
            nodes.join(",\n")
        )
    }

    /// The plan file with one more field, which readers of plans ignore. It is ASCII too.
    pub fn to_json_with(&self, name: &str, value: &serde_json::Value) -> String {
        let plan = self.to_json();
        let members = plan.trim_end().trim_end_matches('}');
        let (name, value) = (ascii_json(&name.into()), ascii_json(value));
        format!("{members}, {name}: {value}}}\n")
    }

    /// The height planned for `id`.
    pub fn height_of(&self, id: Id) -> Option<u32> {
        let node = self.nodes.iter().find(|node| node.id == id);
        node.map(|node| node.height)
    }
}

fn ascii_json(value: &serde_json::Value) -> String {
    let json = value.to_string();
    let unit = |unit: u16| match u8::try_from(unit) {
        Ok(byte @ b' '..=b'~') => char::from(byte).to_string(),
        _ => format!("\\u{unit:04x}"),
    };
    json.encode_utf16().map(unit).collect()
}

fn malformed(error: serde_json::Error) -> PlanError {
    let problem = match error.classify() {
        serde_json::error::Category::Eof => "the JSON ends too soon",
        serde_json::error::Category::Data => {
            "expected \"version\", \"max_height\" and \"nodes\", each node with a valid \"id\" \
             and a whole \"height\","
        }
        _ => "invalid JSON",
    };
    PlanError::Malformed {
        problem,
        line: error.line(),
        column: error.column(),
    }
}

/// Ids are written as strings, which no JSON reader rounds.
fn id_text<S: serde::Serializer>(id: &Id, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(id)
}

/// A plan that has been through another tool may have 7 as `7.0`, `7E+00` or `"7"`.
mod lenient {
    use laslin_overlay::Id;
    use serde::{Deserialize, Deserializer, de::Error};

    use crate::table::exact_integer;

    #[derive(Deserialize)]
    #[serde(untagged)]
    enum Written {
        Text(String),
        Integer(u64),
        Float(f64),
    }

    impl Written {
        fn integer(&self) -> Option<u64> {
            match self {
                Self::Text(text) => exact_integer(text.trim().parse().ok()?),
                Self::Integer(integer) => Some(*integer),
                Self::Float(float) => exact_integer(*float),
            }
        }
    }

    pub fn whole<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u32, D::Error> {
        let integer = Written::deserialize(deserializer)?.integer();
        (integer.and_then(|integer| integer.try_into().ok()))
            .ok_or_else(|| D::Error::custom("not a whole number"))
    }

    pub fn id<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Id, D::Error> {
        let written = Written::deserialize(deserializer)?;
        if let Written::Text(text) = &written
            && let Ok(id) = text.trim().parse()
        {
            return Ok(id);
        }
        (written.integer().map(Id::assigned)).ok_or_else(|| D::Error::custom("not an id"))
    }

    pub fn label<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
        Ok(match Option::deserialize(deserializer)? {
            Some(Written::Text(text)) => text,
            Some(Written::Integer(integer)) => integer.to_string(),
            Some(Written::Float(float)) => float.to_string(),
            None => String::new(),
        })
    }
}
