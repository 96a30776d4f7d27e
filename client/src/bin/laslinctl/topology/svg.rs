//! The overlay as the paper draws it: ids along a line, a bar for each height, and a level line for
//! each link, at the top of its lower end. A leaf is a ring on the line, with a curve up to each of its
//! members. Shortcuts hang below the line.

use std::fmt::{self, Formatter};

use laslin_client::Id;

use super::gaps;
use super::graph::Graph;
use super::scale::{LEFT, MARGIN, Scale, TOP};
use crate::output::{self, counted};

pub const LINK: &str = "#3b82c4";
pub const SHORTCUT: &str = "#0f9276";
pub const ATTACHMENT: &str = "#8a63c9";
pub const PATH: &str = "#e4572e";
const BAR: &str = "#26364d";
const INK: &str = "#1b2533";
const FAINT: &str = "#667385";
const BAND: &str = "#f2f5f9";
const NOTE_HEIGHT: f64 = 20.0;
/// An upper estimate of the mean width of a character in 13 px text.
const CHARACTER_WIDTH: f64 = 7.4;

pub struct Svg<'a> {
    graph: &'a Graph,
    scale: Scale,
}

impl<'a> Svg<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        let scale = Scale::new(graph);
        Self { graph, scale }
    }

    /// The top of a node's bar.
    fn top(&self, id: Id) -> Option<(f64, f64)> {
        let position = self.graph.position(id)?;
        let height = self.graph.nodes[position].height;
        Some((self.scale.x(position), self.scale.y(height)))
    }

    fn ends(&self, (a, b): (Id, Id)) -> Option<(f64, f64, f64)> {
        let ((x1, y1), (x2, y2)) = (self.top(a)?, self.top(b)?);
        Some((x1, x2, y1.max(y2)))
    }

    fn heading(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let summary = self.graph.summary();
        writeln!(
            f,
            r#"<text x="{MARGIN}" y="38" font-size="18" font-weight="600">LASLiN overlay</text>"#
        )?;
        writeln!(
            f,
            r#"<text x="{MARGIN}" y="59" fill="{FAINT}">{summary}</text>"#
        )?;
        let keys = [
            (
                !self.graph.path.is_empty(),
                "traced path",
                PATH,
                3.5,
                "none",
            ),
            (
                !self.graph.shortcuts.is_empty(),
                "shortcut",
                SHORTCUT,
                2.0,
                "6 4",
            ),
            (
                !self.graph.attachments.is_empty(),
                "leaf's link",
                ATTACHMENT,
                1.5,
                "none",
            ),
            (true, "link", LINK, 2.0, "none"),
        ];
        let mut x = self.scale.width - MARGIN;
        for (_, name, color, width, dashes) in keys.into_iter().filter(|key| key.0) {
            x -= name.len() as f64 * CHARACTER_WIDTH;
            writeln!(f, r#"<text x="{x:.1}" y="59" fill="{FAINT}">{name}</text>"#)?;
            writeln!(
                f,
                r#"<path d="M{:.1} 54.5h-26" stroke="{color}" stroke-width="{width}" stroke-dasharray="{dashes}"/>"#,
                x - 8.0
            )?;
            x -= 54.0;
        }
        Ok(())
    }

    fn axes(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (scale, width) = (&self.scale, self.scale.width - MARGIN - LEFT);
        let mut last_label = f64::INFINITY;
        for (level, band) in (1..).zip(scale.levels.windows(2)) {
            let (low, high) = (band[0], band[1]);
            if level % 2 == 0 {
                let height = low - high;
                writeln!(
                    f,
                    r#"<rect x="{LEFT}" y="{high:.1}" width="{width:.1}" height="{height:.1}" fill="{BAND}"/>"#
                )?;
            }
            if last_label - high >= 14.0 {
                let (x, y) = (LEFT - 10.0, high + 4.5);
                writeln!(
                    f,
                    r#"<text x="{x}" y="{y:.1}" text-anchor="end" fill="{FAINT}">{level}</text>"#
                )?;
                last_label = high;
            }
        }
        let (base, middle) = (scale.base, (scale.base + TOP) / 2.0);
        writeln!(
            f,
            r#"<path d="M{LEFT} {base}h{width:.1}" stroke="{FAINT}"/>"#
        )?;
        writeln!(
            f,
            r#"<text transform="translate({} {middle}) rotate(-90)" text-anchor="middle" fill="{FAINT}">height</text>"#,
            MARGIN + 8.0
        )?;
        writeln!(
            f,
            r#"<text x="{}" y="{}" text-anchor="end" fill="{FAINT}">id</text>"#,
            LEFT - 10.0,
            base + 20.0
        )
    }

    fn links(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let width = if self.scale.shows_heights { 2.0 } else { 1.3 };
        writeln!(
            f,
            r#"<g class="links" stroke="{LINK}" stroke-width="{width}">"#
        )?;
        for (x1, x2, y) in self.graph.links.iter().filter_map(|&link| self.ends(link)) {
            writeln!(f, r#"<path d="M{x1:.1} {y:.1}H{x2:.1}"/>"#)?;
        }
        writeln!(f, "</g>")
    }

    /// The curve of a link between a leaf and a member, and the y at which it meets the member's bar.
    fn curve(&self, (a, b): (Id, Id)) -> Option<(String, f64)> {
        let (leaf, member) = if self.graph.is_leaf(a) {
            (a, b)
        } else {
            (b, a)
        };
        let ((x1, base), (x2, top)) = (self.top(leaf)?, self.top(member)?);
        let y = base - Self::arc_depth(x2 - x1).min(0.8 * (base - top));
        let curve = format!("M{x1:.1} {base:.1}Q{x1:.1} {y:.1} {x2:.1} {y:.1}");
        Some((curve, y))
    }

    fn attachments(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.graph.attachments.is_empty() {
            return Ok(());
        }
        writeln!(
            f,
            r#"<g class="attachments" fill="none" stroke="{ATTACHMENT}" stroke-width="1.5">"#
        )?;
        for (curve, _) in (self.graph.attachments.iter()).filter_map(|&link| self.curve(link)) {
            writeln!(f, r#"<path d="{curve}"/>"#)?;
        }
        writeln!(f, "</g>")
    }

    /// How far below the labels the arc of a shortcut reaches.
    fn arc_depth(span: f64) -> f64 {
        (2.2 * span.abs().sqrt()).clamp(14.0, 90.0)
    }

    fn shortcuts(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, r#"<g class="shortcuts" fill="none">"#)?;
        for &shortcut in &self.graph.shortcuts {
            let Some((x1, x2, _)) = self.ends(shortcut) else {
                continue;
            };
            let (color, width) = if self.graph.on_path(shortcut) {
                (PATH, 3)
            } else {
                (SHORTCUT, 2)
            };
            let (y, radius, arc_depth) = (
                self.scale.below_labels,
                (x2 - x1) / 2.0,
                Self::arc_depth(x2 - x1),
            );
            writeln!(
                f,
                r#"<path d="M{x1:.1} {y:.1}A{radius:.1} {arc_depth:.1} 0 0 0 {x2:.1} {y:.1}" stroke="{color}" stroke-width="{width}" stroke-dasharray="6 4"/>"#
            )?;
            for x in [x1, x2] {
                writeln!(
                    f,
                    r#"<circle cx="{x:.1}" cy="{y:.1}" r="3" fill="{color}"/>"#
                )?;
            }
        }
        writeln!(f, "</g>")
    }

    fn nodes(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (scale, base) = (&self.scale, self.scale.base);
        for (position, node) in self.graph.nodes.iter().enumerate() {
            let (id, height, label) = (node.id, node.height, self.graph.label(node.id));
            let (x, y, width) = (scale.x(position), scale.y(height), scale.bar);
            let traced = self.graph.path.contains(&id);
            let paint = match (node.answered, node.is_leaf) {
                (true, false) => format!(r#"fill="{BAR}""#),
                (true, true) => format!(r##"fill="#fff" stroke="{ATTACHMENT}" stroke-width="2""##),
                (false, _) => format!(r##"fill="#fff" stroke="{FAINT}" stroke-dasharray="3 2""##),
            };
            if node.is_leaf {
                let radius = (width / 2.0).max(3.0);
                writeln!(f, r#"<g class="leaf"><title>leaf {id}</title>"#)?;
                writeln!(
                    f,
                    r#"<circle cx="{x:.1}" cy="{base:.1}" r="{radius:.1}" {paint}/>"#
                )?;
            } else {
                writeln!(
                    f,
                    r#"<g class="node"><title>node {id}, height {}</title>"#,
                    output::height(height, 3)
                )?;
                let (left, tall) = (x - width / 2.0, base - y + 1.0);
                writeln!(
                    f,
                    r#"<rect x="{left:.1}" y="{:.1}" width="{width:.1}" height="{tall:.1}" rx="1.5" {paint}/>"#,
                    y - 1.0
                )?;
            }
            if scale.shows_heights {
                let brief = match node.is_leaf {
                    true => "leaf".to_owned(),
                    false => output::height(height, 2),
                };
                writeln!(
                    f,
                    r#"<text x="{x:.1}" y="{:.1}" font-size="11" text-anchor="middle" fill="{FAINT}">{brief}</text>"#,
                    base + 36.0
                )?;
            }
            let place = match scale.upright_labels {
                true => format!(r#"x="{x:.1}" y="{}" text-anchor="middle""#, base + 20.0),
                false => format!(
                    r#"transform="translate({:.1} {}) rotate(-90)" text-anchor="end" font-size="11""#,
                    x + 4.0,
                    base + 7.0
                ),
            };
            let stress = if traced {
                format!(r#" fill="{PATH}" font-weight="700""#)
            } else {
                String::new()
            };
            writeln!(f, "<text {place}{stress}>{label}</text></g>")?;
        }
        Ok(())
    }

    /// Draws the traced path: along each of its links, and up or down the bar between two links.
    fn path(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            r#"<g class="path" fill="{PATH}" stroke="{PATH}" stroke-width="3.5" stroke-linecap="round">"#
        )?;
        let mut arrived = None;
        for hop in self.graph.path.windows(2) {
            let link = (hop[0].min(hop[1]), hop[0].max(hop[1]));
            let ends = self.ends((hop[0], hop[1]));
            if self.graph.attachments.contains(&link)
                && let Some(((curve, y), (x, ..))) = self.curve(link).zip(ends)
            {
                let climb = arrived.replace(y);
                let climb = climb.map_or(String::new(), |from| format!("M{x:.1} {from:.1}V{y:.1}"));
                writeln!(f, r#"<path d="{climb}{curve}" fill="none"/>"#)?;
                continue;
            }
            let Some((x1, x2, y)) = ends.filter(|_| !self.graph.shortcuts.contains(&link)) else {
                arrived = None;
                continue;
            };
            let from = arrived.replace(y).unwrap_or(y);
            writeln!(
                f,
                r#"<path d="M{x1:.1} {from:.1}V{y:.1}H{x2:.1}" fill="none" stroke-linejoin="round"/>"#
            )?;
            if (x2 - x1).abs() > 30.0 {
                let (middle, back) = ((x1 + x2) / 2.0, 12.0_f64.copysign(x1 - x2));
                let tip = middle - back / 2.0;
                writeln!(
                    f,
                    r#"<path d="M{tip:.1} {y:.1}l{back} -6v12z" stroke="none"/>"#
                )?;
            }
        }
        writeln!(f, "</g>")
    }

    /// The lines of text under the drawing.
    fn notes(&self) -> Vec<String> {
        let path = &self.graph.path;
        let labels: Vec<_> = path.iter().map(|&id| self.graph.label(id)).collect();
        let route = (!path.is_empty())
            .then(|| format!("{}: {}", counted(path.len() - 1, "hop"), labels.join(" → ")));
        let columns = ((self.scale.width - 2.0 * MARGIN) / CHARACTER_WIDTH) as usize;
        let mut lines = Vec::new();
        for note in route.into_iter().chain(gaps::notes(self.graph)) {
            let mut line = String::new();
            for word in note.split_inclusive(' ') {
                if line.chars().count() + word.len() > columns {
                    lines.push(std::mem::take(&mut line));
                }
                line.push_str(word);
            }
            lines.push(line);
        }
        lines
    }
}

impl fmt::Display for Svg<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let spans = self
            .graph
            .shortcuts
            .iter()
            .filter_map(|&shortcut| self.ends(shortcut));
        let arc_depth = spans
            .map(|(x1, x2, _)| Self::arc_depth(x2 - x1))
            .fold(0.0, f64::max);
        let (notes, bottom) = (self.notes(), self.scale.below_labels + arc_depth + 4.0);
        let width = self.scale.width;
        let height = (bottom + notes.len() as f64 * NOTE_HEIGHT + 18.0).ceil();
        writeln!(
            f,
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" role="img" font-family="Helvetica, Arial, sans-serif" font-size="13" fill="{INK}">"#
        )?;
        writeln!(f, "<title>LASLiN overlay: {}</title>", self.graph.summary())?;
        writeln!(
            f,
            r##"<rect width="{width}" height="{height}" rx="8" fill="#fff"/>"##
        )?;
        self.heading(f)?;
        self.axes(f)?;
        self.links(f)?;
        self.attachments(f)?;
        self.shortcuts(f)?;
        self.nodes(f)?;
        self.path(f)?;
        for (row, note) in (1..).zip(notes) {
            let y = bottom + f64::from(row) * NOTE_HEIGHT;
            writeln!(
                f,
                r#"<text x="{MARGIN}" y="{y:.1}" fill="{FAINT}">{note}</text>"#
            )?;
        }
        write!(f, "</svg>")
    }
}
