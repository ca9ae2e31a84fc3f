//! The pictures that are not line charts: the graph, and who uploaded when and what.

use super::WorkerSummary;
use super::chart::{Axis, COLOURS, Canvas, Drawn, INK, WIDTH, clipped, font, frame, svg};
use crate::topology::Topology;
use nalgebra::{DMatrix, Vector2};
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

const MOST_NODES: usize = 400;
const MOST_WORKERS: usize = 100;

/// Places nodes so that distances on the page follow distances in the graph: classical scaling, then stress majorization.
fn layout(topology: &Topology) -> Vec<Vector2<f64>> {
    let nodes = topology.len();
    let mut hops = DMatrix::from_fn(nodes, nodes, |a, b| if a == b { 0.0 } else { f64::MAX });
    topology.edges().for_each(|[a, b]| (hops[(a, b)], hops[(b, a)]) = (1.0, 1.0));
    for via in 0..nodes {
        for b in 0..nodes {
            (0..nodes).for_each(|a| hops[(a, b)] = f64::min(hops[(a, b)], hops[(a, via)] + hops[(via, b)]));
        }
    }
    let on_circle = |node: usize| {
        let angle = std::f64::consts::TAU * node as f64 / (nodes - usize::from(topology.hub.is_some())).max(1) as f64;
        if Some(node) == topology.hub { Vector2::zeros() } else { Vector2::new(angle.sin(), -angle.cos()) }
    };
    if hops.max() <= 2.0 {
        return (0..nodes).map(on_circle).collect();
    }
    let centring = DMatrix::identity(nodes, nodes).add_scalar(-1.0 / nodes as f64);
    let eigen = (-0.5 * &centring * hops.component_mul(&hops) * &centring).symmetric_eigen();
    let mut order: Vec<usize> = (0..nodes).collect();
    order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
    let along = |node: usize, axis: usize| {
        eigen.eigenvectors[(node, order[axis])] * eigen.eigenvalues[order[axis]].abs().sqrt()
    };
    let mut places: Vec<_> =
        (0..nodes).map(|node| Vector2::new(along(node, 0), along(node, 1)) + 0.01 * on_circle(node)).collect();
    for a in (0..60).flat_map(|_| 0..nodes) {
        let mut sum = Vector2::zeros();
        let mut total = 0.0;
        for b in (0..nodes).filter(|&b| b != a) {
            let apart = places[a] - places[b];
            let weight = hops[(a, b)].powi(-2);
            sum += weight * (places[b] + apart * hops[(a, b)] / apart.norm().max(1e-9));
            total += weight;
        }
        places[a] = sum / total;
    }
    places
}

/// None for a graph too large to make out.
pub(super) fn graph(topology: &Topology) -> Option<String> {
    let nodes = topology.len();
    let edges = topology.edges().count();
    let places = (nodes <= MOST_NODES && edges <= 10 * MOST_NODES).then(|| layout(topology))?;
    let (low, high) =
        places.iter().fold((places[0], places[0]), |(low, high), place| (low.inf(place), high.sup(place)));
    let scale = f64::min(440.0 / (high.x - low.x).max(1e-9), 290.0 / (high.y - low.y).max(1e-9));
    let pixel = |node: usize| {
        let place = (places[node] - (low + high) / 2.0) * scale;
        (WIDTH as i32 / 2 + place.x as i32, 180 + place.y as i32)
    };
    Some(svg(&format!("Topology: {nodes} nodes, {edges} links"), 396, |canvas| {
        let line = INK.mix(if edges > 300 { 0.15 } else { 0.4 });
        topology.edges().try_for_each(|[a, b]| canvas.draw(&PathElement::new([pixel(a), pixel(b)], line)))?;
        for node in 0..nodes {
            let ((x, y), colour) = (pixel(node), COLOURS[usize::from(Some(node) == topology.hub)]);
            canvas.draw(&Circle::new((x, y), if nodes > 64 { 3 } else { 6 }, colour.filled()))?;
            if nodes <= 40 {
                canvas.draw_text(
                    &clipped(&topology.names()[node], 16),
                    &font(14.0).pos(Pos::new(HPos::Center, VPos::Bottom)),
                    (x, y - 9),
                )?;
            }
        }
        Ok(())
    }))
}

/// A row for each worker, with `cells(worker)` giving each mark's ends along x and its strength.
fn by_worker(
    title: &str,
    x: Axis,
    workers: &[WorkerSummary],
    cells: impl Fn(&WorkerSummary) -> Vec<([f64; 2], f64)>,
) -> String {
    let workers = &workers[..workers.len().min(MOST_WORKERS)];
    let rows = workers.len() as f64;
    svg(title, 376, |canvas: &Canvas| -> Drawn {
        let plot = canvas.margin(0, 10, 0, 0);
        let mut chart = frame(&plot, &x, &Axis::linear("worker").spanning(0.0..rows), false)?;
        let base = plot.get_base_pixel();
        let label = font(14.0).pos(Pos::new(HPos::Right, VPos::Center));
        for (row, worker) in workers.iter().enumerate() {
            let middle = rows - row as f64 - 0.5;
            let marks = cells(worker).into_iter();
            chart.draw_series(marks.map(|([from, to], strength)| {
                Rectangle::new([(from, middle + 0.42), (to, middle - 0.42)], COLOURS[0].mix(strength).filled())
            }))?;
            if row % workers.len().div_ceil(18) == 0 {
                plot.draw_text(
                    &clipped(&worker.name, 8),
                    &label,
                    (70, chart.backend_coord(&(0.0, middle)).1 - base.1),
                )?;
            }
        }
        Ok(())
    })
}

/// A mark for each upload, over the first thousand rounds.
pub(crate) fn upload_events(title: &str, workers: &[WorkerSummary], rounds: u64) -> String {
    const PIXELS: f64 = 450.0;
    let shown = rounds.clamp(1, 1000) as f64;
    by_worker(title, Axis::linear("round").spanning(0.0..shown), workers, |worker| {
        let spans = worker
            .upload_rounds
            .iter()
            .map(|&[first, last]| (first as f64 - 1.0, last as f64))
            .filter(|span| span.0 < shown);
        spans.map(|(from, to)| ([from, to.max(from + shown / PIXELS).min(shown)], 1.0)).collect()
    })
}

/// Darker where a worker sent a coordinate more often. None if that was not counted.
pub(crate) fn entries_by_coordinate(title: &str, workers: &[WorkerSummary]) -> Option<String> {
    let most = workers.iter().flat_map(|worker| &worker.entries_by_coordinate).max().filter(|&&most| most > 0)?;
    let coordinates = workers[0].entries_by_coordinate.len();
    let group = coordinates.div_ceil(200);
    Some(by_worker(
        title,
        Axis::linear(format!("coordinate (darkest: {most} entries)")).spanning(0.0..coordinates as f64),
        workers,
        |worker| {
            let cell = |(place, counts): (usize, &[u64])| {
                let mean = counts.iter().sum::<u64>() as f64 / counts.len() as f64;
                ([place * group, place * group + counts.len()].map(|edge| edge as f64), mean / *most as f64)
            };
            worker.entries_by_coordinate.chunks(group).enumerate().map(cell).filter(|cell| cell.1 > 0.0).collect()
        },
    ))
}
