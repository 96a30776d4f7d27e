//! Finding out why a node is not well connected.

use std::time::Duration;

use laslin_proto::api::{self, doctor_reply};

use crate::client::response;
use crate::{Client, Error};

/// The daemon gives each of its tests this long, and runs them at once.
const TESTS: Duration = Duration::from_secs(20);

/// How much a [`Finding`] matters.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Severity {
    /// All is well.
    Ok,
    /// The node works, and could work better.
    Warning,
    /// A setting is wrong, or the node is cut off.
    Problem,
}

/// The outcome of one check. Its text may quote another node.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// `overlay`, `listen`, `bootstrap`, `advertise`, `reachability`, `udp` or `nat`.
    pub check: String,
    /// How much it matters.
    pub severity: Severity,
    /// What was found.
    pub detail: String,
    /// What to do about it.
    pub cure: Option<String>,
}

impl Client {
    /// Checks the node's listeners, reachability, kind of NAT, UDP, and each bootstrap and advertised
    /// address.
    pub async fn doctor(&self) -> Result<Vec<Finding>, Error> {
        let reply = response(TESTS, self.api().doctor(api::DoctorRequest {})).await?;
        let findings = reply.findings.into_iter().map(|finding| Finding {
            severity: match finding.severity() {
                doctor_reply::Severity::Ok => Severity::Ok,
                doctor_reply::Severity::Warning => Severity::Warning,
                doctor_reply::Severity::Problem => Severity::Problem,
            },
            check: finding.check,
            detail: finding.detail,
            cure: Some(finding.cure).filter(|cure| !cure.is_empty()),
        });
        Ok(findings.collect())
    }
}
