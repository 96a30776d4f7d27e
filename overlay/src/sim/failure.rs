//! What the oracle can find.

use crate::State;

/// What is wrong with a simulated overlay. Hosts are named by index.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    /// A host is still joining or leaving.
    #[error("host {0} is {1:?}")]
    NotJoined(usize, State),
    /// Two running hosts hold one id.
    #[error("hosts {0} and {1} hold one id")]
    Duplicate(usize, usize),
    /// A host's working links to neighbors are not those of Definition 1.
    #[error("host {0} has the neighbors {1:?}, not {2:?}")]
    Neighbors(usize, Vec<Option<usize>>, Vec<usize>),
    /// A packet does not arrive, or not by the path of Definition 2.
    #[error("the path from host {0} to host {1} is {2:?}")]
    Path(usize, usize, Option<Vec<usize>>),
    /// A host would report that a member does not exist.
    #[error("host {0} says that there is no such node as host {1}")]
    FalseDeadEnd(usize, usize),
    /// The overlay does not come to rest.
    #[error("host {0} is not at rest: {1}")]
    Restless(usize, String),
}
