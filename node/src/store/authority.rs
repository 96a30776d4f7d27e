//! `authority.toml`, which never changes, and `invites.bin`.

use bytes::Bytes;
use laslin_proto::wire::StoredInvites;
use laslin_proto::wire::stored_invites::{self, ticket::State};
use prost::Message;

use super::directory::{DAMAGED, Store, StoreError, VERSION};
use crate::identity::{Authority, AuthorityKey, Ledger, Ticket, TicketState};
use crate::wire::network::{get_array, get_name};

pub const AUTHORITY_FILE: &str = "authority.toml";
const INVITES_FILE: &str = "invites.bin";

impl Store {
    /// The authority, if this node holds one.
    pub fn authority(&self) -> Result<Option<Authority>, StoreError> {
        let cure = "restore it from a backup, or move it away to run without inviting or revoking";
        self.read_fields(AUTHORITY_FILE, cure, |fields| {
            let authority = Authority(fields.secret_key()?);
            let public = fields.get("public_key", |text| hex::decode(text).ok())?;
            let whole = public == authority.public().to_bytes();
            whole.then_some(authority).ok_or(format!(
                "{DAMAGED}: its secret_key does not match its public_key"
            ))
        })
    }

    pub fn save_authority(&self, authority: &Authority) -> Result<(), StoreError> {
        let text = format!(
            "# The authority of a named network. Whoever has it can invite and revoke. Back it up.\n\
             version = {VERSION}\npublic_key = \"{}\"\nsecret_key = \"{}\"\n",
            hex::encode(authority.public().to_bytes()),
            hex::encode(authority.0.secret()),
        );
        self.replace(AUTHORITY_FILE, text.as_bytes())
    }

    /// The invites that `authority` has made on this node.
    pub fn ledger(&self, authority: &AuthorityKey) -> Result<Ledger, StoreError> {
        let stored = self.read::<StoredInvites>(INVITES_FILE).and_then(|stored| {
            let own = stored.filter(|stored| stored.authority[..] == authority.to_bytes());
            let tickets = own.unwrap_or_default().tickets;
            let tickets = tickets.iter().map(get_ticket).collect::<Option<_>>();
            tickets.map(Ledger).ok_or(DAMAGED.into())
        });
        let cure = "move it away, and make the pending invites again";
        stored.map_err(self.unreadable(INVITES_FILE, cure))
    }

    pub fn save_ledger(&self, authority: &AuthorityKey, ledger: &Ledger) -> Result<(), StoreError> {
        let stored = StoredInvites {
            version: VERSION,
            authority: Bytes::copy_from_slice(&authority.to_bytes()),
            tickets: ledger.0.iter().map(put_ticket).collect(),
        };
        self.replace(INVITES_FILE, &stored.encode_to_vec())
    }
}

fn get_ticket(ticket: &stored_invites::Ticket) -> Option<Ticket> {
    Some(Ticket {
        name: get_name(&ticket.name).ok()?,
        secret: get_array(&ticket.secret).ok()?,
        expires: ticket.expires_millis,
        state: match ticket.state.try_into().ok()? {
            State::Pending => TicketState::Pending,
            State::Spent => TicketState::Spent(get_array(&ticket.key).ok()?),
            State::Canceled => TicketState::Canceled,
            State::Replaced => TicketState::Replaced,
        },
    })
}

fn put_ticket(ticket: &Ticket) -> stored_invites::Ticket {
    let (state, key) = match &ticket.state {
        TicketState::Pending => (State::Pending, Bytes::new()),
        TicketState::Spent(key) => (State::Spent, Bytes::copy_from_slice(key)),
        TicketState::Canceled => (State::Canceled, Bytes::new()),
        TicketState::Replaced => (State::Replaced, Bytes::new()),
    };
    stored_invites::Ticket {
        name: ticket.name.to_string(),
        secret: Bytes::copy_from_slice(&ticket.secret),
        expires_millis: ticket.expires,
        state: state.into(),
        key,
    }
}
