//! `network.toml` and `joining.toml`: who this node is in its named network, or has asked to be.

use super::directory::{DAMAGED, Store, StoreError, VERSION};
use super::fields::Fields;
use super::identity;
use crate::identity::{AuthorityKey, Identity, Kind, Name, Record, Signature};
use crate::wire::Invite;

/// Holds a certificate.
pub const MEMBER_FILE: &str = "network.toml";
/// Holds a key that has applied for one.
pub const APPLICANT_FILE: &str = "joining.toml";

/// A node's place in a named network. Its key is its own, so `identity.toml` is left as it is.
#[derive(Clone)]
pub struct Enrollment {
    pub identity: Identity,
    pub authority: AuthorityKey,
    pub name: Name,
    /// That of its certificate, once it has one.
    pub signature: Option<Signature>,
    /// What it came in by, unless it founded the network.
    pub invite: Option<Invite>,
}

impl Enrollment {
    pub fn certificate(&self) -> Option<Record> {
        Some(Record {
            kind: Kind::Certificate,
            name: self.name.clone(),
            key: self.identity.node_key(),
            signature: self.signature?,
        })
    }

    fn parse(fields: &Fields) -> Result<Self, String> {
        let enrollment = Self {
            identity: identity::parse(fields)?,
            authority: fields.get("authority", |text| {
                AuthorityKey::from_bytes(&hex::decode(text).ok()?)
            })?,
            name: fields.get("name", |text| text.parse().ok())?,
            signature: fields.optional("certificate", |text| {
                hex::decode(text).ok()?.try_into().ok()
            })?,
            invite: fields.optional("invite", |text| text.parse().ok())?,
        };
        match (enrollment.certificate(), &enrollment.invite) {
            (Some(certificate), _) if !enrollment.authority.signed(&certificate) => Err(format!(
                "{DAMAGED}: its certificate is not for its name and key, or not from its authority"
            )),
            (None, None) => Err(format!("{DAMAGED}: its certificate is missing")),
            _ => Ok(enrollment),
        }
    }
}

impl Store {
    /// The enrollment in [`MEMBER_FILE`] or [`APPLICANT_FILE`].
    pub fn enrollment(&self, file: &str) -> Result<Option<Enrollment>, StoreError> {
        let cure = "restore it from a backup, or delete it and join with a new invite";
        self.read_fields(file, cure, Enrollment::parse)
    }

    /// Stores a member in place of the applicant that it was, or an applicant beside any member.
    pub fn save_enrollment(&self, enrollment: &Enrollment) -> Result<(), StoreError> {
        let mut text = format!(
            "# This node in its named network. Keep it secret, and never use it on two hosts.\n\
             version = {VERSION}\nname = \"{}\"\nauthority = \"{}\"\n{}",
            enrollment.name,
            hex::encode(enrollment.authority.to_bytes()),
            identity::lines(&enrollment.identity),
        );
        if let Some(invite) = &enrollment.invite {
            text += &format!("invite = \"{}\"\n", invite.token());
        }
        let Some(signature) = enrollment.signature else {
            return self.replace(APPLICANT_FILE, text.as_bytes());
        };
        text += &format!("certificate = \"{}\"\n", hex::encode(signature));
        self.replace(MEMBER_FILE, text.as_bytes())?;
        self.forget_applicant()
    }

    pub fn forget_applicant(&self) -> Result<(), StoreError> {
        self.remove(APPLICANT_FILE)
    }
}
