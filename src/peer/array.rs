//! The caller's arrays, and what nodes must agree on about them.

use crate::base::text::listed;
use serde::{Deserialize, Serialize};
use std::collections::HashSet;
use std::fmt;

/// An array of 32- or 64-bit floats, lent to a [`Peer`](crate::Peer) for one call. Make one with `into()`.
#[derive(Debug)]
pub struct Array<'a> {
    pub(super) numbers: Numbers<'a>,
    dimensions: Vec<usize>,
    /// An address that tells, from call to call, whether this is the same array. Only a caller that keeps the array alive
    /// meanwhile can give one, since another could take its place.
    origin: Option<usize>,
}

#[derive(Debug)]
pub(super) enum Numbers<'a> {
    Single(&'a mut [f32]),
    Double(&'a mut [f64]),
}

macro_rules! array_from {
    ($float:ty, $variant:ident) => {
        impl<'a> From<&'a mut [$float]> for Array<'a> {
            fn from(slice: &'a mut [$float]) -> Self {
                Self { dimensions: vec![slice.len()], origin: None, numbers: Numbers::$variant(slice) }
            }
        }

        impl<'a> From<&'a mut Vec<$float>> for Array<'a> {
            fn from(vector: &'a mut Vec<$float>) -> Self {
                vector.as_mut_slice().into()
            }
        }
    };
}
array_from!(f32, Single);
array_from!(f64, Double);

impl Array<'_> {
    /// As the flat form, or a copy, of an array of these dimensions that lies at `origin`.
    pub(crate) fn standing_for(self, dimensions: Vec<usize>, origin: usize) -> Self {
        Self { dimensions, origin: Some(origin), ..self }
    }

    fn shape(&self) -> Shape {
        let (width, length) = match &self.numbers {
            Numbers::Single(numbers) => (Width::Single, numbers.len()),
            Numbers::Double(numbers) => (Width::Double, numbers.len()),
        };
        Shape { width, length, dimensions: self.dimensions.clone() }
    }
}

/// Where each of some arrays lies.
pub(super) struct Origins(Option<Vec<usize>>);

impl Origins {
    pub(super) fn of(arrays: &[Array]) -> Self {
        Self(arrays.iter().map(|array| array.origin).collect())
    }

    pub(super) fn have_any_of(&self, other: &Self) -> bool {
        let others: HashSet<&usize> = other.0.iter().flatten().collect();
        self.0.iter().flatten().any(|origin| others.contains(origin))
    }

    /// Whether both are known to be of the same arrays.
    pub(super) fn match_those(&self, other: &Self) -> bool {
        self.0.is_some() && self.0 == other.0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Width {
    Single,
    Double,
}

impl Width {
    pub(super) fn bytes(self) -> usize {
        match self {
            Self::Single => 4,
            Self::Double => 8,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Shape {
    pub(super) width: Width,
    pub(super) length: usize,
    dimensions: Vec<usize>,
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "float{} of shape ({})", 8 * self.width.bytes(), listed(&self.dimensions, 8))
    }
}

/// The types and shapes of a list of arrays.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Layout {
    pub(super) shapes: Vec<Shape>,
}

impl Layout {
    pub(super) fn of(arrays: &[Array]) -> Self {
        Self { shapes: arrays.iter().map(Array::shape).collect() }
    }

    /// The first way in which the two differ, with `here` and `there` saying whose each is.
    pub(super) fn difference(&self, other: &Self, here: &str, there: &str) -> Option<String> {
        let [ours, theirs] = [self, other].map(|layout| &layout.shapes);
        if ours.len() != theirs.len() {
            return Some(format!("the number of arrays is {} {here} and {} {there}", ours.len(), theirs.len()));
        }
        let place = ours.iter().zip(theirs).position(|(our, their)| our != their)?;
        Some(format!("array {place} is {} {here} and {} {there}", ours[place], theirs[place]))
    }
}

/// Shows the arrays of the last `mix` to a function, if it can fetch them.
pub type Lender = Box<dyn FnMut(&mut dyn FnMut(&[Array])) + Send>;
