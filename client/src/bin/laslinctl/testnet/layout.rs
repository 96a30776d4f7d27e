//! Which daemons a testnet has, and their flags.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;
use laslin_client::Id;

use crate::exit;

/// The most daemons in one testnet.
pub const MAX_NODES: usize = 1000;
/// The daemon's `--max-height` unless told otherwise.
const DEFAULT_MAX_HEIGHT: u32 = 7;
/// Daemon flags that the testnet sets, and that keep it on loopback.
const OWN_FLAGS: [&str; 7] = [
    "--role",
    "--id",
    "--data-dir",
    "--api",
    "--listen",
    "--advertise",
    "--bootstrap",
];

/// What to start.
#[derive(Default)]
pub struct Layout {
    /// Assigned ids. The lowest member is everyone's bootstrap peer.
    pub ids: Vec<Id>,
    /// Those of the ids that are leaves.
    pub leaves: Vec<Id>,
    pub predictions: Predictions,
    /// The daemons' `--shortcuts`, unless it is their default.
    pub shortcuts: Option<u32>,
    /// A directory that is kept; else a temporary one.
    pub dir: Option<PathBuf>,
    /// More flags for every daemon.
    pub flags: Vec<OsString>,
}

/// Where the nodes' predictions come from.
#[derive(Default)]
pub enum Predictions {
    /// Every prediction is 1.
    #[default]
    None,
    /// A fixed one for each id.
    Fixed(BTreeMap<Id, u32>),
    /// Everyone's `--prediction`.
    Source(OsString),
    /// The lowest id is a planner, which everyone asks each second and which plans every two.
    Learned,
}

impl Layout {
    pub(super) fn check(&mut self) -> Result<()> {
        self.ids.sort();
        self.ids.dedup();
        let problem = if !(1..=MAX_NODES).contains(&self.ids.len()) {
            format!(
                "a testnet has 1 to {MAX_NODES} nodes, not {}",
                self.ids.len()
            )
        } else if let Some(id) = self.ids.iter().find(|id| id.is_derived()) {
            format!("only the holder of a key can have the id {id}; a testnet needs ids below 2^64")
        } else if let Some(id) = self.leaves.iter().find(|id| !self.ids.contains(id)) {
            format!("--leaves names {id}, which is no node of this testnet")
        } else if self.ids.iter().all(|id| self.leaves.contains(id)) {
            "--leaves names every node; leaves need a member to link to".to_owned()
        } else if let Some(flag) = OWN_FLAGS.iter().find(|flag| self.has_flag(flag)) {
            format!("the testnet sets {flag} itself; leave it out")
        } else {
            return Ok(());
        };
        Err(exit::bad_input(problem))
    }

    fn has_flag(&self, name: &str) -> bool {
        let mut flags = self.flags.iter().filter_map(|flag| flag.to_str());
        flags.any(|flag| flag.split('=').next() == Some(name))
    }

    pub(super) fn add_flags(&self, id: Id, command: &mut Command) {
        // On a busy host a late dial-back would make a leaf of a member for a while. This is a
        // variable, which a daemon from before leaves ignores.
        let is_leaf = self.leaves.contains(&id);
        command.env("LASLIN_ROLE", if is_leaf { "leaf" } else { "member" });
        let mut unless_given = |name: &str, value: &dyn AsRef<OsStr>| {
            if !self.has_flag(name) {
                command.arg(name).arg(value);
            }
        };
        if let Some(shortcuts) = self.shortcuts {
            unless_given("--shortcuts", &shortcuts.to_string());
        }
        match &self.predictions {
            Predictions::None => {}
            Predictions::Fixed(heights) => {
                unless_given("--prediction", &heights.get(&id).unwrap_or(&1).to_string());
                let tallest = heights.values().max().unwrap_or(&1);
                if *tallest > DEFAULT_MAX_HEIGHT {
                    unless_given("--max-height", &tallest.to_string());
                }
            }
            Predictions::Source(source) => unless_given("--prediction", source),
            Predictions::Learned => {
                unless_given("--prediction", &format!("node:{}", self.ids[0]));
                unless_given("--prediction-refresh", &"1s");
                if id == self.ids[0] {
                    unless_given("--plan-every", &"2s");
                    command.arg("--planner");
                }
            }
        }
        command.args(&self.flags);
    }
}
