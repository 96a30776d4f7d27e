//! The config file. Its values become the defaults of their flags, so one parser checks both.

use std::collections::BTreeMap;
use std::error::Error;
use std::path::Path;

use anyhow::{anyhow, bail};
use clap::error::ContextKind;
use clap::{ArgAction, Command};
use laslin_node::text::printable;
use toml::{Spanned, Value};

use super::read;

/// Flags that make no sense in a file.
const COMMAND_LINE_ONLY: [&str; 5] = ["config", "completions", "man", "help", "version"];

/// `command` with the settings in the file at `path` as its defaults.
pub fn apply(mut command: Command, path: &Path) -> anyhow::Result<Command> {
    let text = read::text(path)?;
    let at = |offset: usize| {
        let line = 1 + text
            .bytes()
            .take(offset)
            .filter(|&byte| byte == b'\n')
            .count();
        format!("{}, line {line}", path.display())
    };
    let table: BTreeMap<Spanned<String>, Value> = toml::from_str(&text).map_err(|error| {
        let place = at(error.span().map_or(0, |span| span.start));
        anyhow!(
            "{place}: {}; settings look like data-dir = \"/var/lib/laslin\"",
            printable(error.message())
        )
    })?;
    let bare = command.clone().mut_args(|flag| flag.env(None));
    let mut seen = Vec::new();
    for (key, value) in table {
        let (place, name) = (at(key.span().start), key.get_ref().replace('_', "-"));
        let shown = printable(key.get_ref());
        let known = bare
            .get_arguments()
            .find(|flag| flag.get_long() == Some(&name));
        let Some(flag) = known.filter(|_| !COMMAND_LINE_ONLY.contains(&name.as_str())) else {
            bail!(
                "{place}: unknown key `{shown}`; {}",
                suggestion(&bare, &name)
            );
        };
        if seen.contains(&name) {
            bail!("{place}: `{shown}` is set twice, with - and with _; keep one");
        }
        let values = words(&value);
        if !matches!(flag.get_action(), ArgAction::Append) && (value.is_array() || value.is_table())
        {
            bail!("{place}: `{shown}` takes one value, not a list");
        }
        for word in &values {
            if let Err(error) = bare
                .clone()
                .try_get_matches_from(["laslind", &format!("--{name}={word}")])
            {
                let reason = error.source().map_or(
                    "`laslind --help` shows what it takes".into(),
                    ToString::to_string,
                );
                bail!(
                    "{place}: `{shown}` cannot be \"{}\": {reason}",
                    printable(word)
                );
            }
        }
        command = command.mut_arg(flag.get_id(), |flag| flag.default_values(values));
        seen.push(name);
    }
    Ok(command)
}

/// A value as it would be typed: once for each item of a list, and a table's as `KEY=VALUE,...`.
fn words(value: &Value) -> Vec<String> {
    match value {
        Value::String(text) => vec![text.clone()],
        Value::Array(items) => items.iter().flat_map(words).collect(),
        Value::Table(table) => table
            .iter()
            .map(|(key, value)| format!("{key}={}", words(value).join(",")))
            .collect(),
        other => vec![other.to_string()],
    }
}

fn suggestion(command: &Command, name: &str) -> String {
    let error = command
        .clone()
        .try_get_matches_from(["laslind", &format!("--{name}=")])
        .err();
    match error
        .as_ref()
        .and_then(|error| error.get(ContextKind::SuggestedArg))
    {
        Some(similar) => format!(
            "did you mean `{}`?",
            similar.to_string().trim_start_matches('-')
        ),
        None => "the keys are the flags that `laslind --help` lists".into(),
    }
}
