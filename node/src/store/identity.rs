//! `identity.toml`: the key and the fraction.

use libp2p::identity::ed25519::SecretKey;

use super::directory::{DAMAGED, Store, StoreError, VERSION, check_version};
use crate::identity::Identity;
use crate::text;

const NAME: &str = "identity.toml";

impl Store {
    /// The stored identity, or a new one if there is no file. A damaged file is never replaced.
    pub fn identity(&self) -> Result<Identity, StoreError> {
        let path = self.dir.join(NAME);
        if path.symlink_metadata().is_ok() {
            let text = text::read_file(&path).map_err(StoreError::io("read", &path))?;
            return parse(&text).map_err(|problem| StoreError::Identity { path, problem });
        }
        let identity = Identity::generate();
        let text = format!(
            "# This node's identity. Keep it secret, and never use it on two hosts.\n\
             version = {VERSION}\npeer_id = \"{}\"\nsecret_key = \"{}\"\nfraction = {}\n",
            identity.peer_id(),
            hex::encode(identity.key.secret()),
            identity.fraction
        );
        self.replace(NAME, text.as_bytes())?;
        Ok(identity)
    }
}

/// No error quotes the text, which holds the key.
fn parse(text: &str) -> Result<Identity, String> {
    let table: toml::Table = text.parse().map_err(|_| DAMAGED)?;
    let damaged = |field| format!("its {field} is missing or damaged");
    let number = |field| {
        let value = table
            .get(field)
            .and_then(|value| u32::try_from(value.as_integer()?).ok());
        value.ok_or_else(|| damaged(field))
    };
    let text = |field| table.get(field).and_then(toml::Value::as_str);
    check_version(number("version")?)?;
    let key =
        text("secret_key").and_then(|key| SecretKey::try_from_bytes(hex::decode(key).ok()?).ok());
    let identity = Identity {
        key: key.ok_or_else(|| damaged("secret_key"))?.into(),
        fraction: number("fraction")?,
    };
    if text("peer_id") != Some(&identity.peer_id().to_string()) {
        return Err(format!(
            "{DAMAGED}: its secret_key does not match its peer_id"
        ));
    }
    Ok(identity)
}
