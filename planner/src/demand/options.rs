//! What the caller says about a demand file.

use super::columns::{Choice, Columns};
use super::number::Decimal;

/// What the file itself cannot say.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// What the columns are.
    pub columns: Option<Columns>,
    /// The decimal mark of the weights.
    pub decimal: Option<Decimal>,
    /// Whether a port is part of a node's label.
    pub ports: Option<Ports>,
}

/// What becomes of the port in a label such as `192.0.2.1:443`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ports {
    /// Each host is a node.
    Drop,
    /// Each port of each host is a node.
    Keep,
}

impl Options {
    pub(super) fn choice(&self) -> Option<&Choice> {
        self.columns.as_ref().map(|columns| &columns.0)
    }
}
