//! Under `--secure`: refusing a formula whose expressions or products would carry a few rows' numbers into a total.

use super::combinations;
use super::guards::{check_counts, limits, too_few};
use super::totals::ColumnTotals;
use crate::base::error::{Result, ensure};
use crate::base::limits::FORMULA_COLUMNS;
use crate::base::parallel;
use crate::base::text::quoted;
use crate::collective::Group;
use crate::data::schema::{Indicators, Lit, Recipe, SiteRows};
use crate::data::{Probes, Schema};
use crate::job::Secure;

const PART: &str = "a part of an expression in --formula";

/// Before the variables are summed. A part that marks few rows could carry their values into a column that looks harmless.
pub(super) async fn check_parts(group: &mut Group<'_>, sites: &[SiteRows]) -> Result<()> {
    let counts: Vec<Vec<f64>> = sites.iter().map(|site| site.formula_probes().counts(&|_| true)).collect();
    let Some(limits) = limits(group.job).filter(|_| !counts[0].is_empty()) else { return Ok(()) };
    check_counts(group, limits, counts, &|_| format!("{PART} sets apart {}", too_few(limits)), &|_| None).await?;

    let why = format!("{PART}, in which fewer than {} rows (--min-count) dwarf all others", limits.min_count);
    let check = |_, site: &SiteRows| {
        let has_spike = site.formula_probes().has_spike(limits.min_count as usize);
        ensure!(!has_spike, "{}: there is {why}, so that its sum would give them away", site.origin());
        Ok(())
    };
    group.discreetly(&why, sites, check).await?;

    let conditions = two_valued_parts(sites[0].formula_probes()).count();
    ensure!(conditions < FORMULA_COLUMNS, "--formula has too many comparisons and products for the guards of --secure");
    let rows = parallel::map(sites, |site| with_parts(vec![vec![Lit::one(0)]; site.rows()], 1, site.formula_probes()));
    combinations::check_indicators(group, limits, &rows, &Vec::from_iter(0..conditions), &condition_name).await
}

fn condition_name(place: usize) -> String {
    format!("condition {} of --formula", place + 1)
}

fn two_valued_parts(probes: &Probes) -> impl Iterator<Item = &Vec<f64>> {
    probes.conditions.iter().chain(&probes.switches)
}

/// Adds to the `rows` an indicator for each condition and switch, from the place `first` on.
fn with_parts(mut rows: Vec<Vec<Lit>>, first: usize, probes: &Probes) -> Vec<Vec<Lit>> {
    for (place, values) in (first..).zip(two_valued_parts(probes)) {
        rows.iter_mut().zip(values).filter(|(_, value)| **value == 1.0).for_each(|(lit, _)| lit.push(Lit::one(place)));
    }
    rows
}

/// Before the products are summed. `variables` and `totals` are of the sites' columns as they are until then.
///
/// [`check_parts`] has tested the conditions among themselves. Only now are the categories known that they must also be tested with.
pub(super) async fn check_products(
    group: &mut Group<'_>,
    sites: &[SiteRows],
    recipe: &Recipe,
    variables: &Schema,
    totals: &[ColumnTotals],
) -> Result<()> {
    let terms = recipe.terms();
    let probes = sites[0].formula_probes();
    let has_products = !probes.switches.is_empty() || terms.iter().any(|term| term.variables().count() > 1);
    let Some(limits) = limits(group.job).filter(|_| has_products) else { return Ok(()) };
    let values = parallel::map(sites, |site| site.few_values(&variables.input));
    let indicators = combinations::indicators(group, &values, variables, totals).await?;
    let roles = &sites[0].roles;
    let name = |column: usize| {
        roles.get(column).map_or_else(|| condition_name(column - roles.len()), |role| quoted(&role.name))
    };

    let mut columns: Vec<usize> = indicators.iter().flat_map(|own| vec![own.column; own.cut.width()]).collect();
    let first_part = 1 + columns.len();
    columns.extend((roles.len()..).take(two_valued_parts(probes).count()));
    let rows = parallel::map(sites, |site| {
        with_parts(site.indicator_rows(&variables.input, &indicators), first_part, site.formula_probes())
    });
    combinations::check_indicators(group, limits, &rows, &columns, &name).await?;

    let factors = Factor::all(&indicators);
    let mut divisions = Vec::new();
    for term in terms.iter().filter(|term| term.variables().count() > 1) {
        let factor_of = |variable: usize| indicators.iter().position(|own| own.column == variable);
        let own: Vec<Factor> = term.variables().filter_map(factor_of).map(|place| factors[place]).collect();
        let carries_numbers = own.len() < term.variables().count();
        divisions.extend((!own.is_empty()).then(|| Division {
            name: quoted(&term.name),
            factors: own,
            carries_numbers,
        }));
    }
    for (own, &factor) in indicators.iter().zip(&factors) {
        divisions.push(Division { name: name(own.column), factors: vec![factor], carries_numbers: false });
    }
    for first in (first_part + probes.conditions.len()..).take(probes.switches.len()) {
        divisions.push(Division {
            name: PART.into(),
            factors: vec![Factor { first, width: 1 }],
            carries_numbers: true,
        });
    }
    check_meetings(group, limits, &rows, &divisions).await
}

/// The indicators of one variable. A row has one of them, or none.
#[derive(Clone, Copy)]
struct Factor {
    first: usize,
    width: usize,
}

impl Factor {
    fn all(indicators: &[Indicators]) -> Vec<Self> {
        let mut next = 1;
        let placed = |own: &Indicators| {
            next += own.cut.width();
            Self { first: next - own.cut.width(), width: own.cut.width() }
        };
        indicators.iter().map(placed).collect()
    }

    fn cells(self) -> usize {
        self.width.max(2)
    }

    fn cell_of(self, row: &[Lit]) -> usize {
        let lit = row.iter().find(|lit| (self.first..self.first + self.width).contains(&lit.place));
        lit.map_or(usize::from(self.width == 1), |lit| lit.place - self.first)
    }
}

/// The rows, divided into cells by the categories of a term.
struct Division {
    name: String,
    factors: Vec<Factor>,
    /// The term multiplies them by numbers.
    carries_numbers: bool,
}

impl Division {
    fn cells(&self) -> usize {
        self.factors.iter().map(|factor| factor.cells()).fold(1, usize::saturating_mul)
    }

    fn cell_of(&self, row: &[Lit]) -> usize {
        self.factors.iter().fold(0, |cell, factor| cell * factor.cells() + factor.cell_of(row))
    }
}

/// The Hessian's entry for `x:g` and `h` is a sum of x over the rows in which a category of g meets one of h.
async fn check_meetings(
    group: &mut Group<'_>,
    limits: Secure,
    rows: &[Vec<Vec<Lit>>],
    divisions: &[Division],
) -> Result<()> {
    let carriers = (0..divisions.len()).filter(|&place| divisions[place].carries_numbers);
    let pairs: Vec<[usize; 2]> = carriers.flat_map(|a| (0..divisions.len()).map(move |b| [a, b])).collect();
    let cells = |&[a, b]: &[usize; 2]| divisions[a].cells().saturating_mul(divisions[b].cells());
    let all_cells = pairs.iter().map(cells).fold(0, usize::saturating_add);
    ensure!(
        all_cells <= FORMULA_COLUMNS * FORMULA_COLUMNS,
        "--formula's interactions have too many cells for the guards of --secure"
    );
    if pairs.is_empty() {
        return Ok(());
    }
    let counts = |rows: &Vec<Vec<Lit>>| {
        let mut counts: Vec<Vec<f64>> = pairs.iter().map(|pair| vec![0.0; cells(pair)]).collect();
        for row in rows {
            let own: Vec<usize> = divisions.iter().map(|division| division.cell_of(row)).collect();
            for (&[a, b], counts) in pairs.iter().zip(&mut counts) {
                counts[own[a] * divisions[b].cells() + own[b]] += 1.0;
            }
        }
        counts.concat()
    };
    let told = |cell: usize| {
        let [a, b] = pairs.iter().flat_map(|pair| vec![*pair; cells(pair)]).nth(cell).unwrap_or_default();
        format!("a category of {} meets one of {} in {}", divisions[a].name, divisions[b].name, too_few(limits))
    };
    check_counts(group, limits, parallel::map(rows, counts), &told, &|_| None).await
}
