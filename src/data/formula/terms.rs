//! The algebra of a formula's right side, on variables by their numbers.

use crate::base::error::{Result, ensure};
use crate::base::limits;
use std::collections::{BTreeSet, HashSet};

/// The variables that are multiplied together.
pub(super) type Term = BTreeSet<usize>;

/// Distinct terms, in the order of their first mention.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Terms(pub(super) Vec<Term>);

impl Terms {
    pub(super) fn of(variables: impl IntoIterator<Item = usize>) -> Result<Self> {
        Self::distinct(variables.into_iter().map(|variable| Term::from([variable])))
    }

    fn distinct(terms: impl Iterator<Item = Term>) -> Result<Self> {
        let mut seen = HashSet::new();
        let kept: Vec<Term> =
            terms.filter(|term| seen.insert(term.clone())).take(limits::FORMULA_COLUMNS + 1).collect();
        ensure!(kept.len() <= limits::FORMULA_COLUMNS, "it makes more than {} terms", limits::FORMULA_COLUMNS);
        Ok(Self(kept))
    }

    /// `a + b`
    pub(super) fn with(mut self, others: Self) -> Result<Self> {
        if let [only] = &others.0[..]
            && self.0.len() < limits::FORMULA_COLUMNS
        {
            self.0.extend((!self.0.contains(only)).then(|| only.clone()));
            return Ok(self);
        }
        Self::distinct(self.0.into_iter().chain(others.0))
    }

    /// `a - b`
    pub(super) fn without(mut self, others: &Self) -> Self {
        let others: HashSet<&Term> = others.0.iter().collect();
        self.0.retain(|term| !others.contains(term));
        self
    }

    /// `a:b`
    pub(super) fn interacting(&self, others: &Self) -> Result<Self> {
        ensure!(
            self.0.len() * others.0.len() <= limits::FORMULA_COLUMNS,
            "it makes more than {} terms",
            limits::FORMULA_COLUMNS
        );
        let product = Self::distinct(self.0.iter().flat_map(|term| others.0.iter().map(move |other| term | other)))?;
        ensure!(
            product.0.iter().all(|term| term.len() <= MOST_FACTORS),
            "a term has more than {MOST_FACTORS} variables"
        );
        Ok(product)
    }

    /// `a * b`
    pub(super) fn crossed(self, others: Self) -> Result<Self> {
        let product = self.interacting(&others)?;
        self.with(others)?.with(product)
    }

    /// Main effects first, then pairs, and so on.
    pub(super) fn by_degree(mut self) -> Vec<Term> {
        self.0.sort_by_key(Term::len);
        self.0
    }
}

const MOST_FACTORS: usize = 12;

/// One variable of a term.
#[derive(Clone, Copy)]
pub(crate) struct Coded {
    pub(crate) variable: usize,
    /// If it holds categories: whether the reference has no column, since the terms before stand for it.
    pub(crate) has_reference: bool,
}

/// R's rule, from Chambers and Hastie, "Statistical Models in S": a factor drops its reference if the term without it lies
/// within an earlier term. With no intercept, the first factor keeps all its levels.
pub(super) fn codings(terms: &[Term], has_intercept: bool, is_factor: &[bool]) -> Vec<Vec<Coded>> {
    let mut lacks_constant = !has_intercept;
    let mut coded = |place: usize, variable: usize| {
        let rest = || terms[place].iter().filter(|&&other| other != variable);
        let is_covered =
            rest().next().is_none() || terms[..place].iter().any(|earlier| rest().all(|other| earlier.contains(other)));
        let stands_for_constant = is_factor[variable] && std::mem::take(&mut lacks_constant);
        Coded { variable, has_reference: is_covered && !stands_for_constant }
    };
    (0..terms.len()).map(|place| terms[place].iter().map(|&variable| coded(place, variable)).collect()).collect()
}
