//! Puts names beside or in place of the ids in the log.

use std::collections::BTreeMap;
use std::io::{self, Write};

use laslin_node::Names;
use parking_lot::RwLock;

use crate::config::LogFormat;

static NAMES: RwLock<Option<Names>> = RwLock::new(None);

/// Uses these names from now on.
pub fn set_names(names: Names) {
    *NAMES.write() = Some(names);
}

/// Takes one line with each write. Text gets names in place of ids. JSON keeps its ids, and gains an
/// object `names`.
pub struct Named<W>(pub W, pub LogFormat);

impl<W: Write> Write for Named<W> {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let names = NAMES.read().clone().unwrap_or_default();
        let text = String::from_utf8_lossy(line);
        match self.1 {
            LogFormat::Text => self.0.write_all(names.substitute(&text).as_bytes())?,
            LogFormat::Json => self.0.write_all(with_names(&text, &names).as_bytes())?,
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

fn with_names(json: &str, names: &Names) -> String {
    let found = names.find(json).into_iter().map(|(_, id, name)| (id, name));
    // Neither an id nor a name holds anything that JSON would escape.
    let pairs = BTreeMap::from_iter(found).into_iter();
    let pairs = Vec::from_iter(pairs.map(|(id, name)| format!(r#""{id}":"{name}""#)));
    match json.strip_suffix("}\n") {
        Some(open) if !pairs.is_empty() => format!("{open},\"names\":{{{}}}}}\n", pairs.join(",")),
        _ => json.to_owned(),
    }
}
