//! The experiments as SVG. No text from a demand file goes into a plot.

use plotters::coord::Shift;
use plotters::prelude::*;

use super::noise::Noise;
use super::outcome::{ALGORITHMS, Outcome, highlights};

/// From the palette of Okabe and Ito, which color-blind readers can tell apart.
const COLORS: [RGBColor; 5] = [
    RGBColor(0x99, 0x99, 0x99),
    RGBColor(0xe6, 0x9f, 0x00),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0xd5, 0x5e, 0x00),
];
const FONT: &str = "sans-serif";
const LEGEND_HEIGHT: u32 = 36;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

/// A plot could not be drawn.
#[derive(Debug, thiserror::Error)]
#[error("cannot draw a plot: {0}")]
pub struct PlotError(String);

struct Panel {
    title: String,
    x_label: &'static str,
    y_label: &'static str,
    /// Whether the vertical axis is logarithmic.
    log: bool,
    lines: [Vec<(f64, f64)>; 5],
}

/// Each plot that `outcomes` have data for, with its file name.
pub fn draw(outcomes: &[Outcome]) -> Result<Vec<(&'static str, String)>, PlotError> {
    let shown = highlights(outcomes);
    let noise = |noise| shown.iter().map(|o| noise_panel(o, noise)).collect();
    let figures: [(_, Vec<Panel>); 4] = [
        ("consistency.svg", vec![consistency_panel(outcomes)]),
        ("stale.svg", noise(Noise::Stale)),
        ("adversarial.svg", noise(Noise::Adversarial)),
        (
            "degrees.svg",
            shown.iter().map(|o| degree_panel(o)).collect(),
        ),
    ];
    let mut files = Vec::new();
    for (name, panels) in figures {
        if panels.first().is_some_and(|panel| panel.lines[0].len() > 1) {
            let mut svg = String::new();
            figure(&mut svg, &panels).map_err(|error| PlotError(error.to_string()))?;
            files.push((name, svg));
        }
    }
    Ok(files)
}

fn consistency_panel(outcomes: &[Outcome]) -> Panel {
    let point = |o: &Outcome, algorithm: usize| Some((o.alpha?, o.costs[0].hops[algorithm]));
    Panel {
        title: "Perfect predictions".to_owned(),
        x_label: "Pareto shape alpha (higher is more uniform)",
        y_label: "mean hops",
        log: false,
        lines: std::array::from_fn(|a| outcomes.iter().filter_map(|o| point(o, a)).collect()),
    }
}

fn noise_panel(outcome: &Outcome, noise: Noise) -> Panel {
    let (x_label, y_label, log) = match noise {
        Noise::Adversarial => ("share of heights reset to 1", "mean hops (log scale)", true),
        _ => ("share of weights that are stale", "mean hops", false),
    };
    let line = |a: usize| outcome.under(noise).map(|c| (c.level, c.hops[a])).collect();
    Panel {
        title: outcome.title(),
        x_label,
        y_label,
        log,
        lines: std::array::from_fn(line),
    }
}

fn degree_panel(outcome: &Outcome) -> Panel {
    let line = |algorithm: usize| {
        let shares = (0..).zip(&outcome.degrees[algorithm].at_most);
        shares
            .map(|(d, share)| (f64::from(d), 100.0 * share))
            .collect()
    };
    Panel {
        title: outcome.title(),
        x_label: "links of a node",
        y_label: "% of nodes with at most that many",
        log: false,
        lines: std::array::from_fn(line),
    }
}

fn figure(svg: &mut String, panels: &[Panel]) -> Drawn {
    let width = (380 * panels.len() as u32).max(620);
    let root = SVGBackend::with_string(svg, (width, 400)).into_drawing_area();
    root.fill(&WHITE)?;
    let (legend, body) = root.split_vertically(LEGEND_HEIGHT);
    for (index, (name, color)) in (0..).zip(ALGORITHMS.into_iter().zip(COLORS)) {
        let x = width as i32 / 2 - 270 + 112 * index;
        legend.draw(&PathElement::new(
            [(x, 20), (x + 24, 20)],
            color.stroke_width(3),
        ))?;
        legend.draw(&Text::new(name, (x + 30, 14), (FONT, 17)))?;
    }
    // One scale for all panels, so that they can be compared by eye.
    let points = panels.iter().flat_map(|panel| panel.lines.iter().flatten());
    let top = points.map(|point| point.1).fold(1.0, f64::max);
    for (area, panel) in body.split_evenly((1, panels.len())).iter().zip(panels) {
        chart(area, panel, top)?;
    }
    root.present()
}

fn chart(area: &Area, panel: &Panel, top: f64) -> Drawn {
    let scale = |y: f64| if panel.log { y.log2() } else { y };
    let xs = || panel.lines.iter().flatten().map(|point| point.0);
    let across = xs().fold(f64::MAX, f64::min)..xs().fold(f64::MIN, f64::max);
    let mut chart = ChartBuilder::on(area)
        .caption(&panel.title, (FONT, 18))
        .margin(14)
        .x_label_area_size(44)
        .y_label_area_size(52)
        .build_cartesian_2d(across, 0.0..(scale(top) * 1.04).max(1.0))?;
    let plain = |value: &f64| ((value * 100.0).round() / 100.0).to_string();
    let unscaled = |y: &f64| plain(&if panel.log { y.exp2() } else { *y });
    chart
        .configure_mesh()
        .x_desc(panel.x_label)
        .y_desc(panel.y_label)
        .x_label_formatter(&plain)
        .y_label_formatter(&unscaled)
        .y_labels(8)
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.1))
        .label_style((FONT, 15))
        .draw()?;
    for (line, color) in panel.lines.iter().zip(COLORS) {
        let points = line.iter().map(|&(x, y)| (x, scale(y)));
        chart.draw_series(LineSeries::new(points, color.filled().stroke_width(2)).point_size(2))?;
    }
    Ok(())
}
