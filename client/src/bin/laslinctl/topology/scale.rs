//! Where ids and heights fall in the SVG, in pixels.

use super::graph::Graph;

pub const MARGIN: f64 = 24.0;
/// The left and top edges of the plot.
pub const LEFT: f64 = 68.0;
pub const TOP: f64 = 88.0;
/// The plot is this wide until its nodes would stand closer than `MIN_SPACING`.
const PLOT_WIDTH: f64 = 808.0;
const MIN_SPACING: f64 = 12.0;
/// A member can claim any height. Above this one, bars are cut off.
const MAX_DRAWN_HEIGHT: f64 = 256.0;
/// A unit of height is stretched once it holds the tops of more bars than this.
const STRETCH_THRESHOLD: f64 = 12.0;

pub struct Scale {
    pub width: f64,
    /// The y of the line of ids.
    pub base: f64,
    /// The y of each whole height, from 0 up.
    pub levels: Vec<f64>,
    /// The width of a bar.
    pub bar: f64,
    /// Whether ids fit side by side without being turned.
    pub upright_labels: bool,
    /// Whether there is room to write each height under its id.
    pub shows_heights: bool,
    pub below_labels: f64,
    step: f64,
}

impl Scale {
    pub fn new(graph: &Graph) -> Self {
        let count = graph.nodes.len().max(1) as f64;
        let step = (PLOT_WIDTH / count).max(MIN_SPACING);
        let plot_height = (260.0 + 2.0 * count).min(640.0);
        let base = TOP + plot_height;

        // Equal predictions put every link within one unit, which then needs most of the room.
        let mut tops = vec![0.0];
        for node in graph.members() {
            let unit = bounded(node.height) as usize;
            tops.resize(tops.len().max(unit + 1), 0.0);
            tops[unit] += 1.0;
        }
        let weights = tops
            .iter()
            .map(|tops| f64::max(tops / STRETCH_THRESHOLD, 1.0));
        let unit = plot_height / weights.clone().sum::<f64>();
        let mut levels = vec![base];
        for weight in weights {
            levels.push(levels[levels.len() - 1] - weight * unit);
        }

        let labels = graph.nodes.iter().map(|node| graph.label(node.id).len());
        let longest = labels.max().unwrap_or(1) as f64;
        let upright_labels = longest * 7.6 + 5.0 <= step;
        let shows_heights = upright_labels && step >= 32.0;
        let labels_height = match (upright_labels, shows_heights) {
            (_, true) => 48.0,
            (true, false) => 32.0,
            (false, false) => 16.0 + longest * 6.4,
        };
        Self {
            width: (LEFT + step * count + MARGIN).round(),
            base,
            levels,
            bar: (step / 4.0).clamp(3.0, 10.0),
            upright_labels,
            shows_heights,
            below_labels: base + labels_height,
            step,
        }
    }

    pub fn x(&self, position: usize) -> f64 {
        LEFT + (position as f64 + 0.5) * self.step
    }

    /// The y of a height, which must be that of a node in the graph.
    pub fn y(&self, height: f64) -> f64 {
        let height = bounded(height);
        let (low, high) = (
            self.levels[height as usize],
            self.levels[height as usize + 1],
        );
        low + (high - low) * height.fract()
    }
}

fn bounded(height: f64) -> f64 {
    if height.is_nan() {
        0.0
    } else {
        height.clamp(0.0, MAX_DRAWN_HEIGHT)
    }
}
