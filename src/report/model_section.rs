//! The part of a run's page that shows the model: its coefficients, and how it does on the test file.

use super::chart::{Axis, COLOURS, Chart, INK, Series, clipped, font, frame, svg};
use super::coefficients::{for_people, label, tests_for_people};
use super::deviations::Deviations;
use super::excerpt::{Excerpt, MOST_PLOTTED, is_slope, strength};
use super::page::Page;
use super::summary::Summary;
use crate::model::{Coefficient, Curves};
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

const MOST_LISTED: usize = 200;
const PER_UNIT: &str = "For one unit of each column, in the file's units.";
const PER_DEVIATION: &str = "For one standard deviation of each column of numbers, and for each level of a category.";

/// In the table's order: all, or the `most` that stand out most.
fn strongest<'a>(rows: impl Iterator<Item = &'a Coefficient>, most: usize) -> Vec<&'a Coefficient> {
    let mut rows: Vec<(usize, &Coefficient)> = rows.enumerate().collect();
    rows.sort_by(|a, b| strength(b.1).total_cmp(&strength(a.1)));
    rows.truncate(most);
    rows.sort_by_key(|(place, _)| *place);
    rows.into_iter().map(|(_, row)| row).collect()
}

/// A ratio beyond e to this power, or its inverse, says only that the column's unit is far too large.
const EXTREME_LOG_RATIO: f64 = 9.0;

/// The plot is also written under the name `plot`.
pub(super) fn coefficients(
    page: &mut Page,
    plot: &str,
    summary: &Summary,
    excerpt: &Excerpt,
    deviations: Option<&Deviations>,
) {
    let Excerpt { rows: table, terms, slopes, .. } = excerpt;
    let comparable: Vec<Coefficient> =
        table.iter().map(|row| deviations.map_or_else(|| row.clone(), |deviations| deviations.rescaled(row))).collect();
    let is_slope = |row: &&Coefficient| is_slope(row);
    let plotted = strongest(comparable.iter().filter(is_slope), MOST_PLOTTED);
    let mut caption = deviations.map_or(PER_UNIT, |_| PER_DEVIATION).to_owned();
    if summary.fit.is_some() {
        caption += " The bars are 95% confidence intervals.";
    }
    if plotted.len() < *slopes {
        caption += &format!(" These are the {MOST_PLOTTED} of {slopes} terms that stand out most.");
    }
    let ratio = summary.settings.loss.and_then(|loss| loss.description().ratio_name);
    page.figure(plot, forest(&plotted, ratio), &caption);

    // A table with standard errors is published in the file's units, if its ratios can be read.
    let is_extreme =
        |row: &Coefficient| ratio.is_some() && row.estimate.is_some_and(|weight| weight.abs() > EXTREME_LOG_RATIO);
    let keeps_units = deviations.is_none() || summary.fit.is_some() && !table.iter().filter(is_slope).any(is_extreme);
    let most = if summary.fit.is_some() { MOST_LISTED } else { MOST_PLOTTED };
    let listed = for_people(summary, strongest(if keeps_units { table } else { &comparable }.iter(), most).into_iter());
    page.figures(&listed);
    page.remark(if keeps_units { PER_UNIT } else { PER_DEVIATION });
    if listed.len() <= *terms || !keeps_units {
        page.remark(&format!("coefficients.csv has all {terms} terms, in the file's units."));
    }
    if let Some(tests) = summary.fit.as_ref().and_then(|fit| tests_for_people(&fit.wald_tests)) {
        page.figures(&tests);
    }
}

/// A dot and a bar for each term, as ratios on a log axis if the loss has them.
fn forest(rows: &[&Coefficient], ratio: Option<&str>) -> Option<String> {
    let ends =
        |row: &Coefficient| [row.conf_low, row.estimate, row.conf_high].map(|end| end.or(row.estimate).unwrap_or(0.0));
    let ratio = ratio.filter(|_| rows.iter().flat_map(|row| ends(row)).all(|end| end.abs() < 200.0));
    let on_scale = |value: f64| if ratio.is_some() { value.exp() } else { value };
    let x = ratio.map_or_else(|| Axis::linear("estimate"), Axis::log);
    let x = x.fitted(rows.iter().flat_map(|row| ends(row)).chain([0.0]).map(on_scale));
    let count = rows.len() as f64;
    let y = Axis::linear("").spanning(0.0..count);
    rows.first()?;
    Some(svg("Coefficients", 96 + 24 * rows.len().max(4) as u32, |canvas| {
        let plot = canvas.margin(0, 0, 130, 0);
        let mut chart = frame(&plot, &x, &y, false)?;
        chart.draw_series([PathElement::new([(on_scale(0.0), 0.0), (on_scale(0.0), count)], INK.mix(0.6))])?;
        for (place, row) in rows.iter().enumerate() {
            let level = count - place as f64 - 0.5;
            let [low, estimate, high] = ends(row).map(on_scale);
            chart.draw_series([PathElement::new([(low, level), (high, level)], COLOURS[0].stroke_width(2))])?;
            chart.draw_series([Circle::new((estimate, level), 4, COLOURS[0].filled())])?;
            let height = chart.backend_coord(&(estimate, level)).1 - canvas.get_base_pixel().1;
            canvas.draw_text(
                &clipped(&label(row), 28),
                &font(15.0).pos(Pos::new(HPos::Right, VPos::Center)),
                (198, height),
            )?;
        }
        Ok(())
    }))
}

/// `classes` is empty unless there are three or more.
pub(super) fn test(page: &mut Page, summary: &Summary, curves: &Curves, classes: &[&str]) {
    page.heading("On the test file");
    summary.test.iter().for_each(|metrics| page.paragraph(&format!("{metrics}.")));
    let beside_diagonal = |title: &str, [x, y]: [&str; 2], lines: &[Vec<[f64; 2]>], diagonal: &str| {
        lines.iter().flatten().next()?;
        let line = |(place, points): (usize, &Vec<[f64; 2]>)| {
            Series::new(*classes.get(place).unwrap_or(&"the model"), points.clone())
        };
        let diagonal =
            Series { dashed: true, ..Series::new(diagonal, (0..=20).map(|step| [f64::from(step) / 20.0; 2])) };
        let series = lines.iter().enumerate().map(line).chain([diagonal]).collect();
        Chart { title: title.into(), x: Axis::linear(x), y: Axis::linear(y), series }.svg()
    };
    page.figure(
        "roc",
        beside_diagonal("ROC curve", ["false positive rate", "true positive rate"], &curves.roc, "chance"),
        "",
    );
    let calibration =
        beside_diagonal("Calibration", ["predicted probability", "share observed"], &curves.calibration, "perfect");
    page.figure("calibration", calibration, "Each point is a tenth of the rows, in the order of their predictions.");
    page.figure(
        "residuals",
        residuals(&curves.residuals),
        "A trend or a funnel means that the model's form does not fit. At most 600 rows are shown.",
    );
}

fn residuals(points: &[[f64; 2]]) -> Option<String> {
    points.first()?;
    let x = Axis::linear("prediction").fitted(points.iter().map(|point| point[0]));
    let y = Axis::linear("label − prediction").fitted(points.iter().map(|point| point[1]).chain([0.0]));
    Some(svg("Residuals", 376, |canvas| {
        let mut chart = frame(canvas, &x, &y, true)?;
        chart.draw_series([PathElement::new([(x.range().start, 0.0), (x.range().end, 0.0)], INK.mix(0.6))])?;
        chart.draw_series(points.iter().map(|&[x, y]| Circle::new((x, y), 2, COLOURS[0].mix(0.55).filled())))?;
        Ok(())
    }))
}
