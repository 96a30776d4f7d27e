//! The invites that an authority has made, and what became of each.

use super::application::{Application, InviteSecret};
use super::authority::{AuthorityKey, Kind};
use super::key::NodeKey;
use super::name::Name;
use super::roster::Roster;
use crate::error::{Denial, Error};
use crate::limits;

/// The issuer's half of an invite.
#[derive(Clone, PartialEq, Eq)]
pub struct Ticket {
    pub name: Name,
    pub secret: InviteSecret,
    /// In milliseconds since 1970, like every time here.
    pub expires: u64,
    pub state: TicketState,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TicketState {
    Pending,
    Spent(NodeKey),
    Canceled,
    Replaced,
}

/// Tickets, the oldest first. Those that no longer work are kept, so that a denial can say why.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Ledger(pub Vec<Ticket>);

impl Ledger {
    /// Adds an invite in place of any that is pending for `name`, and returns its secret.
    pub fn add(&mut self, name: &Name, now: u64, expires: u64) -> Result<InviteSecret, Error> {
        self.end_pending(name, TicketState::Replaced);
        if self.0.len() >= limits::INVITES {
            let is_over = |it: &Ticket| it.state != TicketState::Pending || it.expires <= now;
            let oldest = self.0.iter().position(is_over);
            self.0.remove(oldest.ok_or(Error::TooManyInvites)?);
        }
        let secret = rand::random();
        self.0.push(Ticket {
            name: name.clone(),
            secret,
            expires,
            state: TicketState::Pending,
        });
        Ok(secret)
    }

    /// Cancels the invite that is pending for `name`, and says whether there was one.
    pub fn cancel(&mut self, name: &Name) -> bool {
        self.end_pending(name, TicketState::Canceled)
    }

    /// Whether `name` was ever invited.
    pub fn knows(&self, name: &Name) -> bool {
        self.0.iter().any(|ticket| ticket.name == *name)
    }

    /// The name and key of each invite that was spent.
    pub fn spent(&self) -> impl Iterator<Item = (&Name, NodeKey)> {
        self.0.iter().filter_map(|ticket| match ticket.state {
            TicketState::Spent(key) => Some((&ticket.name, key)),
            _ => None,
        })
    }

    /// Spends the invite that made `application`. The key that spent it may ask again, since it may
    /// have missed the answer.
    pub fn spend(
        &mut self,
        application: &Application,
        authority: &AuthorityKey,
        roster: &Roster,
        now: u64,
    ) -> Result<(), Denial> {
        let Application { name, key, .. } = application;
        let made_it =
            |it: &&mut Ticket| it.name == *name && application.is_made_with(authority, &it.secret);
        let ticket = self.0.iter_mut().find(made_it).ok_or(Denial::Unknown)?;
        // A ledger from a backup may not know that the name has been given out since.
        let is_taken = roster
            .members()
            .any(|it| it.name == *name && it.key != *key);
        // A key has one name, or revoking the second would shut out the holder of the first.
        let certified = roster.get(Kind::Certificate, key);
        let is_anothers = certified.is_some_and(|it| it.name != *name);
        match ticket.state {
            TicketState::Canceled => Err(Denial::Canceled),
            TicketState::Replaced => Err(Denial::Replaced),
            TicketState::Spent(spender) if spender != *key => Err(Denial::Spent),
            _ if roster.is_revoked(key) => Err(Denial::Revoked),
            _ if is_anothers => Err(Denial::Unknown),
            _ if is_taken => Err(Denial::Spent),
            TicketState::Pending if ticket.expires <= now => Err(Denial::Expired),
            _ => {
                ticket.state = TicketState::Spent(*key);
                Ok(())
            }
        }
    }

    fn end_pending(&mut self, name: &Name, state: TicketState) -> bool {
        let is_pending = |it: &&mut Ticket| it.name == *name && it.state == TicketState::Pending;
        let pending = self.0.iter_mut().find(is_pending);
        pending.map(|ticket| ticket.state = state).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::super::authority::Authority;
    use super::*;

    #[test]
    fn an_invite_serves_one_key_even_late_and_never_a_key_that_has_a_name() {
        let (authority, laptop) = (Authority::generate(), "laptop".parse().unwrap());
        let (public, hub) = (authority.public(), "hub".parse().unwrap());
        let (mut ledger, mut roster) = (Ledger::default(), Roster::default());
        let certificate = authority.record(Kind::Certificate, &hub, [9; 32]);
        roster.add(certificate, public.id_of(&hub));
        let secret = ledger.add(&laptop, 0, 100).unwrap();
        let mut spend = |key, now, roster: &Roster| {
            let application = Application::new(&public, &secret, 1, laptop.clone(), [key; 32]);
            ledger.spend(&application, &public, roster, now)
        };
        assert_eq!(spend(9, 0, &roster), Err(Denial::Unknown));
        assert_eq!(spend(1, 100, &roster), Err(Denial::Expired));
        assert_eq!(spend(1, 99, &roster), Ok(()));
        assert_eq!(spend(2, 99, &roster), Err(Denial::Spent));
        assert_eq!(spend(1, 500, &roster), Ok(()));
        let revocation = authority.record(Kind::Revocation, &laptop, [1; 32]);
        roster.add(revocation, public.id_of(&laptop));
        assert_eq!(spend(1, 500, &roster), Err(Denial::Revoked));
    }

    #[test]
    fn a_full_ledger_forgets_only_invites_that_no_longer_work() {
        let mut ledger = Ledger::default();
        let name = |number: usize| number.to_string().parse().unwrap();
        for number in 0..limits::INVITES {
            ledger.add(&name(number), 0, 100).unwrap();
        }
        let extra = name(limits::INVITES);
        assert_eq!(ledger.add(&extra, 0, 100), Err(Error::TooManyInvites));
        assert!(ledger.cancel(&name(5)));
        ledger.add(&extra, 0, 100).unwrap();
        assert!(ledger.knows(&name(0)) && !ledger.knows(&name(5)));
    }
}
