//! What a node tells a survey.

use laslin_overlay::limits::{MAX_LEAVES, MAX_LINKS};
use laslin_overlay::{Height, Id};
use laslin_proto::wire as pb;

use super::codec::{Malformed, ensure, get_id, put_id};

/// A node's height, links and state. `link.proto` describes each field.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Description {
    pub height: Height,
    pub neighbors: Vec<(Id, Height)>,
    pub shortcuts: Vec<(Id, Height)>,
    pub bypasses: Vec<(Id, Height)>,
    pub leaves: Vec<Id>,
    pub leaf_shortcuts: Vec<Id>,
    pub is_leaf: bool,
    pub is_joining: bool,
    pub is_cut_off: bool,
}

impl Description {
    pub(super) fn get(own: pb::Description) -> Result<Self, Malformed> {
        let (leaves, rest) = own.leaves.as_chunks::<16>();
        ensure(rest.is_empty(), "part of an id")?;
        ensure(leaves.len() <= MAX_LEAVES, "too many leaves")?;
        ensure(own.leaf_shortcuts.len() <= MAX_LINKS, "too many links")?;
        let leaves = (leaves.iter())
            .map(|&bytes| Id::from_u128(u128::from_be_bytes(bytes)).ok_or(Malformed("invalid id")));
        let leaf_shortcuts = own.leaf_shortcuts.into_iter().map(Some).map(get_id);
        let state = own.state.unwrap_or_default();
        Ok(Self {
            height: Height::from_bits(own.height),
            neighbors: get_links(own.neighbors)?,
            shortcuts: get_links(own.shortcuts)?,
            bypasses: get_links(own.bypasses)?,
            leaves: leaves.collect::<Result<_, _>>()?,
            leaf_shortcuts: leaf_shortcuts.collect::<Result<_, _>>()?,
            is_leaf: state.leaf,
            is_joining: state.joining,
            is_cut_off: state.cut_off,
        })
    }

    /// The answer to the question `number`.
    pub(super) fn put(&self, number: u64) -> pb::Description {
        let leaves = self.leaves.iter().flat_map(|id| id.as_u128().to_be_bytes());
        pb::Description {
            number,
            height: self.height.to_bits(),
            neighbors: put_links(&self.neighbors),
            shortcuts: put_links(&self.shortcuts),
            bypasses: put_links(&self.bypasses),
            leaves: leaves.collect(),
            leaf_shortcuts: self.leaf_shortcuts.iter().copied().map(put_id).collect(),
            state: Some(pb::description::State {
                leaf: self.is_leaf,
                joining: self.is_joining,
                cut_off: self.is_cut_off,
            }),
        }
    }
}

fn put_links(links: &[(Id, Height)]) -> Vec<pb::description::Link> {
    let link = |&(id, height): &(Id, Height)| pb::description::Link {
        id: Some(put_id(id)),
        height: height.to_bits(),
    };
    links.iter().map(link).collect()
}

fn get_links(links: Vec<pb::description::Link>) -> Result<Vec<(Id, Height)>, Malformed> {
    ensure(links.len() <= MAX_LINKS, "too many links")?;
    links
        .into_iter()
        .map(|link| Ok((get_id(link.id)?, Height::from_bits(link.height))))
        .collect()
}

#[cfg(test)]
mod tests {
    use prost::Message;

    use super::*;

    #[test]
    fn a_full_member_fits_one_small_packet_and_a_longer_list_is_refused() {
        let derived = |n| Id::from_u128(u128::MAX - n).unwrap();
        let mut full = Description {
            height: Height::new(1, 0),
            neighbors: Vec::new(),
            shortcuts: Vec::new(),
            bypasses: Vec::new(),
            leaves: (0..MAX_LEAVES as u128).map(derived).collect(),
            leaf_shortcuts: Vec::new(),
            is_leaf: false,
            is_joining: false,
            is_cut_off: false,
        };
        assert!(full.put(1).encoded_len() < 16_500);
        assert_eq!(Description::get(full.put(1)).as_ref(), Ok(&full));
        full.leaves.push(Id::assigned(1));
        assert!(Description::get(full.put(1)).is_err());
    }
}
