//! Line charts as SVG.

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter};
use plotters::coord::{Shift, cartesian::Cartesian2d};
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use std::ops::Range;

pub(super) const WIDTH: u32 = 560;
pub(super) const INK: RGBColor = RGBColor(34, 34, 34);
/// After Okabe and Ito, told apart with any colour vision.
pub(super) const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(70, 70, 70),
    RGBColor(140, 86, 75),
];

pub(super) type Canvas<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub(super) type Drawn = Result<(), Box<dyn std::error::Error>>;

pub(super) fn font(size: f64) -> TextStyle<'static> {
    ("sans-serif", size).into_font().color(&INK)
}

/// At most `most` characters, with none that XML forbids. The middle goes, since like names often differ at their ends.
pub(super) fn clipped(text: &str, most: usize) -> String {
    let mut kept: Vec<char> = text.chars().filter(|c| !c.is_control()).collect();
    if kept.len() > most {
        kept.splice(most / 2..kept.len() - most / 2, ['…']);
    }
    kept.into_iter().collect()
}

/// Draws under a title on white.
pub(super) fn svg(title: &str, height: u32, draw: impl FnOnce(&Canvas) -> Drawn) -> String {
    let mut text = String::new();
    let drawn = (|| -> Drawn {
        let root = SVGBackend::with_string(&mut text, (WIDTH, height)).into_drawing_area();
        root.fill(&WHITE)?;
        root.draw_text(
            &clipped(title, 70),
            &font(18.0).pos(Pos::new(HPos::Center, VPos::Center)),
            (WIDTH as i32 / 2, 18),
        )?;
        draw(&root.margin(34, 0, 0, 0))?;
        Ok(root.present()?)
    })();
    drawn.expect("drawing into a string cannot fail");
    text
}

#[derive(Clone)]
pub(crate) struct Axis {
    label: String,
    log: bool,
    /// In decades if `log`.
    span: Range<f64>,
}

impl Axis {
    pub(crate) fn log(label: impl Into<String>) -> Self {
        Self { label: label.into(), log: true, span: 0.0..1.0 }
    }

    pub(crate) fn linear(label: impl Into<String>) -> Self {
        Self { log: false, ..Self::log(label) }
    }

    fn place(&self, value: f64) -> f64 {
        if self.log { value.log10() } else { value }
    }

    fn shows(&self, value: f64) -> bool {
        self.place(value).abs() < 1e300
    }

    pub(super) fn spanning(mut self, span: Range<f64>) -> Self {
        self.span = span;
        self
    }

    pub(super) fn fitted(&self, values: impl Iterator<Item = f64>) -> Self {
        let places = values.filter(|&value| self.shows(value)).map(|value| self.place(value));
        let (low, high) = places.fold((f64::MAX, f64::MIN), |(low, high), place| (low.min(place), high.max(place)));
        let margin = if high - low > 1e-9 * high.abs() { 0.04 * (high - low) } else { 0.5 * high.abs().max(1.0) };
        self.clone().spanning(low - margin..high + margin)
    }

    fn ticks(&self) -> Vec<f64> {
        let Range { start, end } = self.span;
        let multiples = |step: f64, start: f64, end: f64| {
            ((start / step).ceil() as i64..=(end / step).floor() as i64).map(move |k| k as f64 * step)
        };
        let round = |start: f64, end: f64| {
            let unit = 10f64.powf(((end - start) / 6.0).log10().floor());
            let step = [1.0, 2.0, 5.0, 10.0]
                .map(|k| k * unit)
                .into_iter()
                .find(|step| (end - start) / step <= 7.0)
                .unwrap_or(10.0 * unit);
            multiples(step, start, end).collect()
        };
        match end - start {
            _ if !self.log => round(start, end),
            ..0.7 => round(10f64.powf(start), 10f64.powf(end)),
            ..2.3 => {
                let decades = multiples(1.0, start - 1.0, end).map(|power| 10f64.powf(power));
                decades
                    .flat_map(|decade| [decade, 2.0 * decade, 5.0 * decade])
                    .filter(|&tick| self.span.contains(&tick.log10()))
                    .collect()
            }
            decades => multiples((decades / 8.0).ceil(), start, end).map(|power| 10f64.powf(power)).collect(),
        }
    }
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        let share = (self.place(*value) - self.span.start) / (self.span.end - self.span.start);
        from + (f64::from(to - from) * share.clamp(0.0, 1.0)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() || hint.max_num_points() == 0 { Vec::new() } else { self.ticks() }
    }

    fn range(&self) -> Range<f64> {
        if self.log { 10f64.powf(self.span.start)..10f64.powf(self.span.end) } else { self.span.clone() }
    }
}

impl ValueFormatter<f64> for Axis {
    fn format(value: &f64) -> String {
        let scientific = format!("{value:.4e}");
        let (digits, power) = scientific.split_once('e').unwrap_or_default();
        if *value == 0.0 || (0.99e-2..0.99e4).contains(&value.abs()) {
            return scientific.parse::<f64>().unwrap_or(*value).to_string();
        }
        let raised: String = power
            .chars()
            .map(|c| c.to_digit(10).and_then(|d| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(d as usize)).unwrap_or('⁻'))
            .collect();
        match digits.trim_end_matches('0').trim_end_matches('.') {
            "1" => format!("10{raised}"),
            digits => format!("{digits}×10{raised}"),
        }
    }
}

/// Draws labelled axes with a light grid. `y_ticks` is false where the caller names the rows itself.
pub(super) fn frame<'a, 'b>(
    canvas: &'a Canvas<'b>,
    x: &Axis,
    y: &Axis,
    y_ticks: bool,
) -> Result<ChartContext<'a, SVGBackend<'b>, Cartesian2d<Axis, Axis>>, Box<dyn std::error::Error>> {
    let mut chart = ChartBuilder::on(canvas)
        .margin_right(26)
        .x_label_area_size(46)
        .y_label_area_size(76)
        .build_cartesian_2d(x.clone(), y.clone())?;
    let mut mesh = chart.configure_mesh();
    mesh.x_desc(&x.label).y_desc(&y.label).y_labels(usize::from(y_ticks) * 8);
    mesh.label_style(font(15.0))
        .axis_desc_style(font(16.0))
        .axis_style(INK)
        .bold_line_style(RGBColor(230, 230, 230))
        .draw()?;
    Ok(chart)
}

#[derive(Clone, Default)]
pub(crate) struct Series {
    pub(crate) name: String,
    pub(crate) points: Vec<[f64; 2]>,
    /// For each point, the least and the greatest y over seeds.
    pub(crate) band: Vec<[f64; 2]>,
    pub(crate) dashed: bool,
}

impl Series {
    pub(crate) fn new(name: impl Into<String>, points: impl IntoIterator<Item = [f64; 2]>) -> Self {
        Self { name: name.into(), points: points.into_iter().collect(), ..Self::default() }
    }
}

pub(crate) struct Chart {
    pub(crate) title: String,
    pub(crate) x: Axis,
    pub(crate) y: Axis,
    pub(crate) series: Vec<Series>,
}

impl Chart {
    /// None if no point can be shown. Points that a log axis has no place for are left out.
    pub(crate) fn svg(&self) -> Option<String> {
        let shown = |series: &Series| -> Vec<(usize, (f64, f64))> {
            let points = series.points.iter().enumerate().filter(|(_, [x, y])| self.x.shows(*x) && self.y.shows(*y));
            points.map(|(place, &[x, y])| (place, (x, y))).collect()
        };
        let lines: Vec<_> = self.series.iter().map(|series| (series, shown(series))).collect();
        let points = || lines.iter().flat_map(|(_, points)| points).map(|(_, point)| *point);
        points().next()?;
        let bands = lines
            .iter()
            .flat_map(|(series, points)| points.iter().filter_map(|(place, _)| series.band.get(*place)))
            .flatten()
            .copied();
        let x = self.x.fitted(points().map(|point| point.0));
        let y = self.y.fitted(points().map(|point| point.1).chain(bands));
        let longest = self.series.iter().map(|series| series.name.chars().count().min(70)).max().unwrap_or(0);
        let columns = (480 / (48 + 7 * longest)).max(1);
        let entries = if longest == 0 { 0 } else { lines.len() };
        Some(svg(&self.title, 376 + 20 * entries.div_ceil(columns) as u32, |canvas| {
            let (plot, legend) = canvas.split_vertically(332);
            let mut chart = frame(&plot, &x, &y, true)?;
            for (number, (series, points)) in lines.iter().enumerate() {
                let colour = COLOURS[number % COLOURS.len()];
                let edge = |side: usize| {
                    points.iter().filter_map(move |&(place, (x, _))| {
                        Some((x, series.band.get(place)?[side].max(f64::MIN_POSITIVE)))
                    })
                };
                if edge(0).ne(edge(1)) {
                    chart.draw_series([Polygon::new(
                        edge(0).chain(edge(1).rev()).collect::<Vec<_>>(),
                        colour.mix(0.16),
                    )])?;
                }
                let path = points.iter().map(|(_, point)| *point).collect::<Vec<_>>();
                let style = colour.stroke_width(2);
                let dashed = series.dashed || number / COLOURS.len() % 2 == 1;
                if path.len() <= 12 {
                    chart.draw_series(path.iter().map(|&point| Circle::new(point, 3, colour.filled())))?;
                }
                match dashed {
                    true => chart.draw_series(DashedLineSeries::new(path, 7, 4, style))?,
                    false => chart.draw_series(LineSeries::new(path, style))?,
                };
                if number < entries {
                    let left = 60 + (number % columns * 480 / columns) as i32;
                    let level = 14 + 20 * (number / columns) as i32;
                    for (from, to) in if dashed { vec![(0, 9), (14, 23)] } else { vec![(0, 23)] } {
                        legend.draw(&PathElement::new([(left + from, level), (left + to, level)], style))?;
                    }
                    legend.draw_text(
                        &clipped(&series.name, 70),
                        &font(15.0).pos(Pos::new(HPos::Left, VPos::Center)),
                        (left + 29, level),
                    )?;
                }
            }
            Ok(())
        }))
    }
}
