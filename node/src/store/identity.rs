//! `identity.toml`: the key and the fraction.

use super::directory::{DAMAGED, Store, StoreError, VERSION};
use super::fields::Fields;
use crate::identity::Identity;
use crate::text;

const NAME: &str = "identity.toml";

impl Store {
    /// The stored identity, or a new one if there is no file. A damaged file is never replaced.
    pub fn identity(&self) -> Result<Identity, StoreError> {
        let path = self.dir.join(NAME);
        if path.symlink_metadata().is_ok() {
            let text = text::read_file(&path).map_err(StoreError::io("read", &path))?;
            let identity = Fields::parse(&text).and_then(|fields| parse(&fields));
            return identity.map_err(|problem| StoreError::Identity { path, problem });
        }
        let identity = Identity::generate();
        let text = format!(
            "# This node's identity. Keep it secret, and never use it on two hosts.\n\
             version = {VERSION}\n{}",
            lines(&identity)
        );
        self.replace(NAME, text.as_bytes())?;
        Ok(identity)
    }
}

/// The lines that [`parse`] reads.
pub(super) fn lines(identity: &Identity) -> String {
    format!(
        "peer_id = \"{}\"\nsecret_key = \"{}\"\nfraction = {}\n",
        identity.peer_id(),
        hex::encode(identity.key.secret()),
        identity.fraction
    )
}

pub(super) fn parse(fields: &Fields) -> Result<Identity, String> {
    let identity = Identity {
        key: fields.secret_key()?,
        fraction: fields.number("fraction")?,
    };
    let matches = |text: &str| (text == identity.peer_id().to_string()).then_some(());
    match fields.get("peer_id", matches) {
        Ok(()) => Ok(identity),
        Err(_) => Err(format!(
            "{DAMAGED}: its secret_key does not match its peer_id"
        )),
    }
}
