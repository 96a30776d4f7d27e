//! The fields of a stored TOML file that holds a key. No error quotes the text.

use libp2p::identity::ed25519::{Keypair, SecretKey};

use super::directory::{DAMAGED, Store, StoreError, check_version};
use crate::text;

/// A file whose version this release reads.
pub struct Fields(toml::Table);

impl Fields {
    pub fn parse(text: &str) -> Result<Self, String> {
        let fields = Self(text.parse().map_err(|_| DAMAGED)?);
        check_version(fields.number("version")?)?;
        Ok(fields)
    }

    pub fn number(&self, field: &str) -> Result<u32, String> {
        let value = self.0.get(field).and_then(toml::Value::as_integer);
        let number = value.and_then(|value| value.try_into().ok());
        number.ok_or_else(|| damaged(field))
    }

    /// A text field, as `parse` reads it.
    pub fn get<T>(&self, field: &str, parse: impl FnOnce(&str) -> Option<T>) -> Result<T, String> {
        self.optional(field, parse)?.ok_or_else(|| damaged(field))
    }

    /// The same for one that may be left out.
    pub fn optional<T>(
        &self,
        field: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>, String> {
        let read = |value: &toml::Value| value.as_str().and_then(parse).ok_or(damaged(field));
        self.0.get(field).map(read).transpose()
    }

    pub fn secret_key(&self) -> Result<Keypair, String> {
        let parse = |text: &str| SecretKey::try_from_bytes(hex::decode(text).ok()?).ok();
        self.get("secret_key", parse).map(Into::into)
    }
}

impl Store {
    /// What `parse` makes of the file `name`; `None` if there is no such file.
    pub(super) fn read_fields<T>(
        &self,
        name: &str,
        cure: &'static str,
        parse: impl FnOnce(&Fields) -> Result<T, String>,
    ) -> Result<Option<T>, StoreError> {
        let path = self.path(name);
        if path.symlink_metadata().is_err() {
            return Ok(None);
        }
        let text = text::read_file(&path).map_err(StoreError::io("read", &path))?;
        let value = Fields::parse(&text).and_then(|fields| parse(&fields));
        value.map(Some).map_err(self.unreadable(name, cure))
    }
}

fn damaged(field: &str) -> String {
    format!("its {field} is missing or damaged")
}
