//! The overlays that are compared, and how each is run.

use std::time::Duration;

use anyhow::Result;
use clap::ValueEnum;
use laslin_client::Id;
use laslin_planner::cost;
use laslin_planner::demand::Demand;
use serde::Serialize;

use super::player::{Counts, Player};
use crate::output;
use crate::testnet::{Layout, Predictions};

/// A row of the comparison.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Setup {
    /// No predictions and no shortcuts: the paper's UNIFORM
    None,
    /// The heights of a plan
    Plan,
    /// The heights that a planner node learns from the traffic
    Learned,
    /// Shortcuts and bypasses alone, as daemons run by default
    Shortcuts,
    /// A plan, with shortcuts and bypasses
    #[value(name = "plan+shortcuts")]
    PlanAndShortcuts,
    /// A planner node, with shortcuts and bypasses
    #[value(name = "learned+shortcuts")]
    LearnedAndShortcuts,
}

impl Setup {
    pub fn name(self) -> String {
        let value = self.to_possible_value();
        value.map_or(String::new(), |value| value.get_name().to_owned())
    }

    pub fn follows_plan(self) -> bool {
        matches!(self, Self::Plan | Self::PlanAndShortcuts)
    }

    fn learns(self) -> bool {
        matches!(self, Self::Learned | Self::LearnedAndShortcuts)
    }

    fn has_shortcuts(self) -> bool {
        !matches!(self, Self::None | Self::Plan | Self::Learned)
    }
}

/// What one setup gave.
#[derive(Serialize)]
pub struct Row {
    pub setup: String,
    pub mean_hops: f64,
    pub mean_links: f64,
    /// Those of the links that are bypasses.
    pub mean_bypasses: f64,
    /// The share of the traffic that the busiest node forwards, from 0 to 1.
    pub busiest_share: f64,
    /// The expected hops over all draws of the random fractions. Unknown when shortcuts are on.
    pub expected_hops: Option<f64>,
    pub delivered: u64,
    pub failed: u64,
}

/// What the setups share.
pub struct Stage {
    /// The traffic that is measured.
    pub demand: Demand,
    /// Other traffic between the same nodes, to learn from.
    pub training: Option<Demand>,
    /// The plan's height for each node.
    pub planned: Vec<u32>,
    pub max_height: u32,
    pub shortcuts: u32,
    pub shortcut_threshold: u64,
    pub warm_up: Duration,
    pub rounds: u32,
}

impl Stage {
    pub async fn run(&self, setup: Setup) -> Result<Row> {
        let (name, mut counts) = (setup.name(), Counts::default());
        let shortcuts = if setup.has_shortcuts() {
            self.shortcuts
        } else {
            0
        };
        let learns_live = setup.learns() && self.training.is_none();
        let predictions = match &self.training {
            // Restart with the learned heights fixed, so the planner cannot adapt to the measured demand.
            Some(training) if setup.learns() => {
                let layout = self.layout(Predictions::Learned, 0);
                let mut player = Player::start(layout, &mut counts).await?;
                self.adapt(&mut player, training, &name).await?;
                self.fixed(&player.predictions().await?)
            }
            _ if learns_live => Predictions::Learned,
            _ if setup.follows_plan() => self.fixed(&self.planned),
            _ => Predictions::None,
        };
        let mut player = Player::start(self.layout(predictions, shortcuts), &mut counts).await?;
        if learns_live || shortcuts > 0 {
            self.adapt(&mut player, &self.demand, &name).await?;
        }
        let measured = player.measure(&self.demand, self.rounds, &name).await?;
        let predictions = player.predictions().await?;
        drop(player);
        if let Some(error) = counts.first_failure {
            output::note(format_args!("{name}: the first failed message: {error}"));
        }
        let expected = || cost::expected_hops(&self.demand.traffic(), &predictions);
        Ok(Row {
            setup: name,
            mean_hops: measured.hops,
            mean_links: measured.links,
            mean_bypasses: measured.bypasses,
            busiest_share: measured.busiest,
            expected_hops: (shortcuts == 0).then(expected),
            delivered: counts.delivered,
            failed: counts.failed,
        })
    }

    async fn adapt(&self, player: &mut Player<'_>, demand: &Demand, name: &str) -> Result<()> {
        if !player.warm_up(demand, self.warm_up, name).await? {
            output::note(format_args!(
                "{name}: the overlay was still changing when --warm-up ended"
            ));
        }
        Ok(())
    }

    /// Uses assigned ids, since a derived id needs its key. Only their order shapes the overlay.
    fn ids(&self) -> impl Iterator<Item = Id> {
        (1..=self.demand.nodes().len() as u64).map(Id::assigned)
    }

    fn fixed(&self, heights: &[u32]) -> Predictions {
        Predictions::Fixed(self.ids().zip(heights.iter().copied()).collect())
    }

    fn layout(&self, predictions: Predictions, shortcuts: u32) -> Layout {
        let flags = [
            format!("--max-height={}", self.max_height),
            format!("--shortcut-threshold={}", self.shortcut_threshold),
        ];
        Layout {
            ids: self.ids().collect(),
            predictions,
            shortcuts: Some(shortcuts),
            flags: flags.map(Into::into).into(),
            ..Layout::default()
        }
    }
}
