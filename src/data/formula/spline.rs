//! `ns`: natural cubic splines, in the basis that R's `splines::ns` gives.
//!
//! That is the cubic B-splines without the first, turned by two Householder reflections so that all but two have no second
//! derivative at the boundary knots. Beyond those knots each goes on as a line.

use crate::base::error::{Result, ensure};
use crate::kernel::{add_scaled, dot};

const ORDER: usize = 4;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Spline {
    /// One or more, rising.
    pub(super) knots: Vec<f64>,
    /// None for the range of the data.
    pub(crate) boundary: Option<[f64; 2]>,
}

impl Spline {
    pub(crate) fn width(&self) -> usize {
        self.knots.len() + 1
    }

    pub(crate) fn basis(&self, boundary @ [low, high]: [f64; 2]) -> Result<Basis> {
        ensure!(
            self.knots.iter().all(|&knot| low < knot && knot < high) && (high - low).is_finite(),
            "its knots must lie between its boundary knots, which are {low} and {high}"
        );
        let knots = [&[low; ORDER], &self.knots[..], &[high; ORDER]].concat();
        let mut basis = Basis { knots, boundary, reflections: Vec::new() };
        for (place, end) in boundary.into_iter().enumerate() {
            let mut curvatures = basis.reflected(basis.splines(end, 2));
            curvatures[..place].fill(0.0);
            let length = dot(&curvatures, &curvatures).sqrt() * if curvatures[place] < 0.0 { -1.0 } else { 1.0 };
            ensure!(length.is_normal(), "its knots are too close together or too far apart; change the column's units");
            curvatures.iter_mut().for_each(|entry| *entry /= length);
            curvatures[place] += 1.0;
            basis.reflections.push(curvatures);
        }
        Ok(basis)
    }
}

pub(crate) struct Basis {
    knots: Vec<f64>,
    boundary: [f64; 2],
    reflections: Vec<Vec<f64>>,
}

impl Basis {
    pub(crate) fn at(&self, x: f64) -> Vec<f64> {
        let inside = x.clamp(self.boundary[0], self.boundary[1]);
        let mut values = self.splines(inside, 0);
        if x != inside {
            add_scaled(&mut values, x - inside, &self.splines(inside, 1));
        }
        self.reflected(values).split_off(2)
    }

    fn reflected(&self, mut values: Vec<f64>) -> Vec<f64> {
        for (place, normal) in self.reflections.iter().enumerate() {
            let along = dot(normal, &values) / normal[place];
            add_scaled(&mut values, -along, normal);
        }
        values
    }

    /// This `derivative` of each B-spline but the first, by the recursion of Cox and de Boor.
    fn splines(&self, x: f64, derivative: usize) -> Vec<f64> {
        let t = &self.knots;
        let interval = t.partition_point(|&knot| knot <= x).clamp(ORDER, t.len() - ORDER) - 1;
        let mut values = vec![0.0; t.len() - 1];
        values[interval] = 1.0;
        for order in 2..=ORDER {
            let degree = (order - 1) as f64;
            let is_differentiated = order + derivative > ORDER;
            for i in interval + 1 - order..=interval {
                let share = |value: f64, span: f64| if value == 0.0 { 0.0 } else { value / span };
                let left = share(values[i], t[i + order - 1] - t[i]);
                let right = share(values[i + 1], t[i + order] - t[i + 1]);
                values[i] = if is_differentiated {
                    degree * (left - right)
                } else {
                    (x - t[i]) * left + (t[i + order] - x) * right
                };
            }
        }
        values[1..t.len() - ORDER].to_vec()
    }
}
