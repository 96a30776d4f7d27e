//! `services.toml`: what `laslinctl expose` and `unexpose` have changed, kept over a restart.
//!
//! The later word wins. Each change records what the settings said of its service at the time, and
//! lapses once they say something else.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail};
use laslin_node::text;
use toml::{Table, Value};

use crate::config::{Expose, Offer, Offers, allow_list};

const FILE: &str = "services.toml";
const VERSION: i64 = 1;

#[derive(Clone, PartialEq)]
struct Change {
    /// `None` withdraws a service of the settings.
    offer: Option<Offer>,
    instead_of: Option<Offer>,
}

/// The changes, by the name of the service.
#[derive(Clone, PartialEq)]
pub struct Overrides {
    path: PathBuf,
    changes: BTreeMap<String, Change>,
}

impl Overrides {
    pub fn load(data_dir: &Path) -> anyhow::Result<Self> {
        let path = data_dir.join(FILE);
        let changes = match text::read_file(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(BTreeMap::new()),
            text => text.map_err(Into::into).and_then(|text| parse(&text)),
        };
        let changes = changes.map_err(|problem| {
            let path = path.display();
            anyhow!("cannot use {path}: {problem}; move it away, and expose its services again")
        })?;
        Ok(Self { path, changes })
    }

    pub async fn save(&self) -> anyhow::Result<()> {
        let services = self.changes.iter().map(|(name, change)| {
            let parts = [("offer", &change.offer), ("instead-of", &change.instead_of)];
            let parts = (parts.into_iter())
                .filter_map(|(key, offer)| Some((key.to_owned(), put_offer(offer.as_ref()?))));
            (name.clone(), Value::Table(parts.collect()))
        });
        let mut file = Table::new();
        file.insert("version".into(), VERSION.into());
        file.insert("services".into(), Value::Table(services.collect()));
        let text = format!("# Written by `laslinctl expose` and `laslinctl unexpose`.\n{file}");
        let path = self.path.clone();
        let write = move || match text.len() as u64 <= laslin_node::limits::SMALL_FILE {
            true => text::replace_file(&path, text.as_bytes()),
            false => Err(io::Error::other("its allow lists would exceed 1 MiB")),
        };
        let written = tokio::task::spawn_blocking(write).await?;
        written.with_context(|| format!("cannot write {}", self.path.display()))
    }

    /// These changes, and one that offers `name` so, or withdraws it.
    pub fn with(&self, name: &str, offer: Option<Offer>, settings: &Offers) -> Self {
        let (mut next, instead_of) = (self.clone(), settings.get(name).cloned());
        if offer.is_none() && instead_of.is_none() {
            next.changes.remove(name);
        } else {
            next.changes
                .insert(name.into(), Change { offer, instead_of });
        }
        next
    }

    /// The changes that `settings` have not overtaken.
    pub fn in_force(&self, settings: &Offers) -> Self {
        let mut next = self.clone();
        next.changes
            .retain(|name, change| match settings.get(name) {
                Some(offer) => change.instead_of.as_ref() == Some(offer),
                None => change.offer.is_some(),
            });
        next
    }

    /// The offers of `settings`, as changed.
    pub fn apply(&self, settings: &Offers) -> Offers {
        let mut offers = settings.clone();
        for (name, change) in &self.changes {
            offers.remove(name);
            offers.extend(change.offer.clone().map(|offer| (name.clone(), offer)));
        }
        offers
    }
}

fn parse(text: &str) -> anyhow::Result<BTreeMap<String, Change>> {
    const DAMAGED: &str = "it is damaged";
    let file: Table = text.parse().ok().context(DAMAGED)?;
    match file.get("version").and_then(Value::as_integer) {
        Some(VERSION) => {}
        Some(later @ VERSION..) => bail!("it has version {later}, which needs a later release"),
        _ => bail!(DAMAGED),
    }
    let change = |(name, change): (&String, &Value)| {
        let offer = |key| match change.as_table()?.get(key) {
            Some(offer) => get_offer(name, offer).map(Some),
            None => Some(None),
        };
        let (offer, instead_of) = (offer("offer")?, offer("instead-of")?);
        Some((name.clone(), Change { offer, instead_of }))
    };
    let services = file.get("services").and_then(Value::as_table);
    (services.and_then(|services| services.iter().map(change).collect())).context(DAMAGED)
}

fn put_offer(offer: &Offer) -> Value {
    let mut table = Table::new();
    table.insert("address".into(), offer.address.as_str().into());
    table.insert("allow".into(), offer.allow.clone().into());
    table.into()
}

/// Checks a stored offer as its flags would be.
fn get_offer(name: &str, offer: &Value) -> Option<Offer> {
    let address = offer.get("address")?.as_str()?;
    let exposed: Expose = format!("{name}={address}").parse().ok()?;
    let lists = offer.get("allow")?.as_array()?.iter();
    let lists = lists.map(|node| allow_list(node.as_str()?).ok());
    Some(Offer {
        address: exposed.address,
        allow: lists.collect::<Option<Vec<_>>>()?.concat(),
    })
}
