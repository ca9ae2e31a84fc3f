//! The page of one run, from the files in its folder.

use super::deviations::Deviations;
use super::excerpt::Excerpt;
use super::folder::{COEFFICIENTS, CURVES, GRAPH, MODEL, SUMMARY, TRACE};
use super::model_section;
use super::{Axis, Chart, Measure, Page, Series, Summary, TracePoint, bytes, drawing, figure, trace};
use crate::algorithm::{Family, method};
use crate::base::error::{At, Result};
use crate::base::files;
use crate::model::Model;
use crate::topology::{Topology, TopologyOptions};
use std::path::{Path, PathBuf};

pub(crate) fn write(folder: &Path) -> Result<PathBuf> {
    // A folder from the first release has no coefficients.
    let deviations = Deviations::open(folder)?;
    let excerpt = folder.join(COEFFICIENTS).exists().then(|| Excerpt::open(folder, deviations.as_ref())).transpose()?;
    write_with(folder, excerpt.as_ref())
}

pub(super) fn write_with(folder: &Path, excerpt: Option<&Excerpt>) -> Result<PathBuf> {
    let summary = Summary::open(&folder.join(SUMMARY))?;
    let trace = trace::read(&folder.join(TRACE))?;
    let mut page = Page::new(&format!("{} on {} nodes", summary.algorithm, summary.nodes));
    let lines = summary.lines();
    let shown = |wanted: &dyn Fn(&str) -> bool| {
        lines
            .iter()
            .filter(|(heading, _)| wanted(heading))
            .map(|(heading, text)| vec![(*heading).to_owned(), text.clone()])
            .collect::<Vec<_>>()
    };
    // What says whether the model can be trusted stands above it.
    let is_about_model =
        |heading: &str| ["run", "classes", "positive", "fit", "reference", "warning"].contains(&heading);
    let is_about_convergence = |heading: &str| ["rounds", "objective", "nodes"].contains(&heading);
    page.table(&[], shown(&is_about_model));
    // A tree method ends at the optimum. Of the others, the first question is how near they came.
    let leads_with_model = method(summary.algorithm).family == Family::Tree;
    if leads_with_model {
        model(&mut page, &summary, folder, excerpt)?;
    }
    page.heading("Convergence");
    page.table(&[], shown(&is_about_convergence));
    if trace.len() > 1 {
        convergence(&mut page, &summary, &TracePoint::thinned(&trace));
    } else if summary.settings.loss.is_none_or(|loss| loss.is_sum_over_rows()) {
        page.paragraph("This run has no trace. `peeropt simulate --job job.toml` on all the rows gives the same model, with plots of the way there.");
    }
    if !leads_with_model {
        model(&mut page, &summary, folder, excerpt)?;
    }
    page.heading("Run");
    page.table(&[], shown(&|heading| !is_about_model(heading) && !is_about_convergence(heading)));

    page.heading("Network");
    let graph = Topology::open(&folder.join(GRAPH).display().to_string(), &TopologyOptions::default())?;
    let drawn = drawing::graph(&graph);
    if drawn.is_none() {
        page.paragraph("The graph is too large to draw.");
    }
    page.figure("topology", drawn, "The links that the method used.");
    if let Some(hub) = &summary.hub {
        let events = drawing::upload_events("Uploads by worker", &hub.workers, summary.rounds);
        page.figure(
            "uploads",
            Some(events),
            "A mark for each upload, over the first 1,000 rounds and 100 workers at most.",
        );
        page.figure(
            "entries",
            drawing::entries_by_coordinate("Entries by worker and coordinate", &hub.workers),
            "How often each entry was sent.",
        );
        let rows = hub.workers.iter().take(1000).map(|worker| {
            let smoothness = worker.smoothness.map(figure).unwrap_or_default();
            vec![
                worker.name.clone(),
                smoothness,
                worker.uploads.to_string(),
                worker.entries.to_string(),
                bytes(worker.bytes as f64),
            ]
        });
        page.table(&["worker", "smoothness", "uploads", "entries", "bytes"].map(String::from), rows);
    }
    page.write(folder)
}

fn model(page: &mut Page, summary: &Summary, folder: &Path, excerpt: Option<&Excerpt>) -> Result<()> {
    let Some(excerpt) = excerpt else { return Ok(()) };
    page.heading("Model");
    model_section::coefficients(page, "coefficients", summary, excerpt, Deviations::open(folder)?.as_ref());
    if summary.test.is_some() && folder.join(CURVES).exists() {
        let curves = serde_json::from_str(&files::read_text(&folder.join(CURVES))?).at(CURVES)?;
        let classes = Model::open(folder.join(MODEL))?.classes();
        let named: Vec<&str> = classes.iter().map(String::as_str).filter(|_| classes.len() > 2).collect();
        model_section::test(page, summary, &curves, &named);
    }
    Ok(())
}

fn convergence(page: &mut Page, summary: &Summary, trace: &[&TracePoint]) {
    let series = |name: &str, x: Measure, y: &dyn Fn(&TracePoint) -> Option<f64>| {
        Series::new(name, trace.iter().filter_map(|point| Some([x.of(point)?, y(point)?])))
    };
    let gaps = |x: Measure| {
        let mut lines = vec![series("the model", x, &|point| point.gap)];
        lines.extend((summary.disagreement > 0.0).then(|| series("the worst node", x, &TracePoint::worst_gap)));
        lines
    };
    let gap_axis = || Axis::log("objective − optimum");
    if trace.iter().all(|point| point.gap.is_none()) {
        let x = Measure::Rounds;
        let values = vec![series("", x, &|point| Some(point.objective))];
        let chart = Chart { title: "Objective".into(), x: x.axis(), y: Axis::linear("objective"), series: values };
        page.figure("objective", chart.svg(), "The optimum is not known, so there is no gap.");
    }
    // Where every round costs the same, a plot against any cost is the one against rounds.
    let saves = summary.hub.as_ref().is_some_and(|hub| hub.uploads_saved > 0.0 || hub.uplink_saved > 0.0)
        || summary.vectors < summary.messages;
    let costs = if summary.hub.is_some() {
        &[Measure::Rounds, Measure::Uploads, Measure::UplinkBytes][..]
    } else {
        &[Measure::Rounds, Measure::Bytes]
    };
    for &x in &costs[..if saves { costs.len() } else { 1 }] {
        let chart = Chart { title: format!("Gap against {}", x.words()), x: x.axis(), y: gap_axis(), series: gaps(x) };
        page.figure(&format!("gap-{x}"), chart.svg(), "");
    }
    let x = Measure::Rounds;
    let apart = vec![series("", x, &|point| Some(point.disagreement))];
    let chart =
        Chart { title: "Disagreement".into(), x: x.axis(), y: Axis::log("distance from the mean"), series: apart };
    page.figure("disagreement", chart.svg(), "The root mean square distance of the nodes' results from their mean.");

    let Some(theory) = summary.theory.as_ref().filter(|theory| theory.bound.is_some() && theory.papers_method) else {
        return;
    };
    let bound = series("Theorem 1's bound", x, &|point| Some(theory.bound_at(point.round)));
    let series = gaps(x).into_iter().chain([Series { dashed: true, ..bound }]).collect();
    let mut caption = format!(
        "An upper bound on a node's expected gap, with ρ² = {} and λ₂ = {:.4}.",
        figure(theory.rho2),
        theory.lambda2
    );

    if !theory.conditions_hold {
        caption += &format!(" Its conditions do not hold: {}.", theory.unmet.join("; "));
    }
    page.figure(
        "bound",
        Chart { title: "The gap beside the theorem's bound".into(), x: x.axis(), y: gap_axis(), series }.svg(),
        &caption,
    );
}
