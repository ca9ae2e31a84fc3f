//! Which of a table's columns is the label, and which are features.

use super::extras::ExtraKind;
use super::level_index::LevelIndex;
use crate::base::error::{Result, bail, ensure, input};
use crate::base::text::{quoted, suggest};
use crate::data::cell::folded;
use crate::data::formula::{Condition, Formula, Frame, SITE};
use crate::data::missing::MissingWords;
use crate::data::table::{ColumnKind, UNTITLED};
use crate::data::words::Words;
use std::collections::{BTreeMap, HashMap};

/// The settings that say what the cells mean. All sites share them.
#[derive(Clone, Debug, Default)]
pub(crate) struct ColumnOptions {
    pub(crate) features: Option<usize>,
    pub(crate) index_base: Option<u32>,
    pub(crate) label: Option<Words>,
    pub(crate) offset: Option<Words>,
    pub(crate) exposure: Option<Words>,
    pub(crate) row_weights: Option<Words>,
    pub(crate) probability_weights: Option<Words>,
    pub(crate) positive: Option<Words>,
    pub(crate) columns: Option<Words>,
    pub(crate) ignore: Option<Words>,
    pub(crate) categorical: Option<Words>,
    pub(crate) verbatim: Option<Words>,
    pub(crate) levels: Vec<Words>,
    pub(crate) missing: MissingWords,
    pub(crate) drop_incomplete: bool,
    pub(crate) keep_ids: bool,
    pub(crate) formula: Option<Formula>,
    pub(crate) condition: Option<Condition>,
    pub(crate) cluster: Option<Words>,
}

impl ColumnOptions {
    /// Whether the job names all the columns that it uses, so that the others may differ between sites.
    pub(crate) fn names_its_columns(&self) -> bool {
        self.columns.is_some() || self.formula.as_ref().is_some_and(|formula| !formula.has_dot)
    }

    /// Those that the formula and the condition name.
    pub(crate) fn columns_in_expressions(&self) -> Vec<String> {
        let of_formula = self.formula.iter().flat_map(|formula| formula.columns.clone());
        of_formula.chain(self.condition.iter().flat_map(Condition::columns)).collect()
    }
}

/// A formula, and what it means for the agreed columns.
#[derive(Clone, Debug)]
pub(crate) struct BoundFormula {
    pub(crate) formula: Formula,
    /// The columns that `.` stands for.
    pub(crate) dot: Vec<String>,
    pub(crate) frame: Frame,
}

/// The part that each of the agreed columns plays, by position.
#[derive(Clone, Debug)]
pub(crate) struct Layout {
    pub(crate) names: Vec<String>,
    /// None where the columns are only described.
    pub(crate) label: Option<usize>,
    pub(crate) features: Vec<usize>,
    pub(crate) extras: Vec<ExtraColumn>,
    pub(crate) categorical: Vec<usize>,
    pub(crate) verbatim: Vec<usize>,
    /// From `--levels`.
    pub(crate) levels: BTreeMap<usize, Vec<String>>,
    /// With one, `label` and `features` are the columns that it reads.
    pub(crate) formula: Option<BoundFormula>,
    pub(crate) condition: Option<Condition>,
    /// Those that the condition reads.
    selectors: Vec<usize>,
    pub(crate) cluster: Option<usize>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct ExtraColumn {
    pub(crate) kind: ExtraKind,
    pub(crate) column: usize,
}

/// A column's position from its name, or from its number counting from 1.
pub(crate) fn find_column(names: &[String], wanted: &str, flag: &str) -> Result<usize> {
    let by_name = names.iter().position(|name| folded(name) == folded(wanted));
    let by_number =
        || wanted.parse::<usize>().ok().filter(|number| (1..=names.len()).contains(number)).map(|number| number - 1);
    by_name.or_else(by_number).ok_or_else(|| {
        let hint = suggest(wanted, names.iter().map(String::as_str));
        input!("{flag}: there is no column {} (positions run from 1 to {}); {hint}", quoted(wanted), names.len())
    })
}

pub(crate) fn cluster_column(names: &[String], wanted: &str) -> Result<usize> {
    find_column(names, wanted, "--cluster").map_err(|error| match folded(wanted) == SITE {
        true => input!(
            "--cluster is for repeated measures within a site, and cannot be the site itself; add `+ {SITE}` to --formula for site effects"
        ),
        false => error,
    })
}

/// The positions of the columns that an expression names. `site` needs none.
fn named_in(names: &[String], wanted: Vec<String>, flag: &str) -> Result<Vec<usize>> {
    let places: HashMap<String, usize> = names.iter().map(|name| folded(name)).zip(0..names.len()).rev().collect();
    let place = |name: &String| match places.get(&folded(name)) {
        None if folded(name) == SITE => None,
        found => Some(found.copied().ok_or_else(|| {
            input!("{flag}: there is no column {}; {}", quoted(name), suggest(name, names.iter().map(String::as_str)))
        })),
    };
    wanted.iter().filter_map(place).collect()
}

/// The names that pandas, pyarrow and readr give to the row numbers that they saved or read back.
pub(super) fn names_row_numbers(name: &str) -> bool {
    let name = folded(name);
    ["unnamed: 0", "...1", &format!("{UNTITLED}1")].contains(&name.as_str())
        || name.starts_with("unnamed: 0.")
        || name.starts_with("__index_level_")
}

/// Each of `given` is `COLUMN=A,B,C`.
fn declared_levels(names: &[String], given: &[Words]) -> Result<BTreeMap<usize, Vec<String>>> {
    let mut declared = BTreeMap::new();
    for text in given.iter().map(Words::to_string) {
        // A name may hold the sign itself.
        let mut ways =
            text.match_indices('=').map(|(place, _)| (text[..place].trim().trim_matches('"'), &text[place + 1..]));
        let known = ways.clone().find(|(name, _)| find_column(names, name, "--levels").is_ok());
        let (name, list) =
            known.or(ways.next()).ok_or_else(|| input!("--levels takes COLUMN=A,B,C, not {}", quoted(&text)))?;
        let levels = Words::from(list).each();
        let index = LevelIndex::new(&levels);
        let are_distinct = levels.iter().enumerate().all(|(place, level)| index.find(level) == Some(place));
        ensure!(!levels.is_empty() && are_distinct, "--levels must name each level of column {} once", quoted(name));
        let earlier = declared.insert(find_column(names, name, "--levels")?, levels);
        ensure!(earlier.is_none(), "--levels names column {} twice", quoted(name));
    }
    Ok(declared)
}

impl Layout {
    /// `kinds` are what the files say of the columns, if anything.
    pub(crate) fn decide(
        names: &[String],
        kinds: &[ColumnKind],
        options: &ColumnOptions,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let kind = |column: usize| kinds.get(column).copied().unwrap_or(ColumnKind::Plain);
        let all = |words: &Option<Words>, flag| -> Result<Vec<usize>> {
            words.iter().flat_map(|words| words.among(names)).map(|word| find_column(names, &word, flag)).collect()
        };
        let chosen = all(&options.columns, "--columns")?;
        let ignored = match kinds.contains(&ColumnKind::Withheld) {
            // A name that is not there may be that of a column that is withheld, and so left out already.
            true => (options.ignore.iter().flat_map(|words| words.among(names)))
                .filter_map(|word| find_column(names, &word, "--ignore").ok())
                .collect(),
            false => all(&options.ignore, "--ignore")?,
        };
        let categorical = all(&options.categorical, "--categorical")?;
        let verbatim = all(&options.verbatim, "--verbatim")?;
        let mut extras = Vec::new();
        for (kind, wanted) in [
            (ExtraKind::Offset, &options.offset),
            (ExtraKind::Exposure, &options.exposure),
            (ExtraKind::Weight, &options.row_weights),
            (ExtraKind::ProbabilityWeight, &options.probability_weights),
        ] {
            if let Some(wanted) = wanted {
                extras.push(ExtraColumn { kind, column: find_column(names, &wanted.whole(), kind.flag())? });
            }
        }
        let cluster = options.cluster.as_ref().map(|name| cluster_column(names, &name.whole())).transpose()?;
        let response = options.formula.iter().flat_map(|formula| formula.response.columns()).collect();
        let response = named_in(names, response, "--formula")?;
        let set_aside: Vec<usize> = extras
            .iter()
            .map(|extra| extra.column)
            .chain(ignored.iter().copied())
            .chain(cluster)
            .chain(response.iter().copied())
            .collect();
        let is_free = |column: &usize| {
            let is_data =
                matches!(kind(*column), ColumnKind::Plain | ColumnKind::Codes) && !names_row_numbers(&names[*column]);
            is_data && !set_aside.contains(column) && !chosen.contains(column)
        };
        let label = match &options.label {
            _ if let Some(formula) = &options.formula => {
                let is_site_alone = response.is_empty() && !formula.response.columns().is_empty();
                ensure!(!is_site_alone, "--formula: the response must be made of columns");
                response.first().copied()
            }
            Some(label) => Some(find_column(names, &label.whole(), "--label")?),
            None => {
                let last = (0..names.len())
                    .rfind(is_free)
                    .ok_or_else(|| input!("no column is left to be the label; name it with --label"))?;
                notes.push(format!("the label is the last column, {}; --label names another", quoted(&names[last])));
                Some(last)
            }
        };
        let of_extras = extras.iter().map(|extra| (extra.kind.flag(), std::slice::from_ref(&extra.column)));
        for (flag, columns) in [("--ignore", &ignored[..]), ("--columns", &chosen)].into_iter().chain(of_extras) {
            if let Some(label) = label.filter(|label| columns.contains(label)) {
                bail!("the label column {} is also in {flag}", quoted(&names[label]));
            }
        }
        let mut layout = Self {
            names: names.to_vec(),
            label,
            features: Vec::new(),
            extras,
            categorical,
            verbatim,
            levels: declared_levels(names, &options.levels)?,
            formula: None,
            condition: options.condition.clone(),
            selectors: named_in(names, options.condition.iter().flat_map(Condition::columns).collect(), "--where")?,
            cluster,
        };
        if options.columns.is_some() {
            layout.take_chosen(chosen, &ignored)?;
        } else if !options.names_its_columns() {
            layout.take_the_rest(&set_aside, &kind, options.keep_ids, notes);
        }
        if let Some(formula) = &options.formula {
            layout.bind(formula)?;
        }
        layout
            .categorical
            .extend((0..names.len()).filter(|&column| kind(column) == ColumnKind::Codes && Some(column) != label));
        for &column in layout.levels.keys().filter(|&&column| Some(column) != label) {
            ensure!(
                layout.features.contains(&column),
                "--levels: column {} is not one that the job uses",
                quoted(&names[column])
            );
        }
        layout.categorical.extend(layout.levels.keys());
        layout.categorical.extend(layout.verbatim.iter().filter(|&&column| Some(column) != label));
        if let Some(withheld) = layout.read().find(|&column| kind(column) == ColumnKind::Withheld) {
            bail!("the job uses column {}, which a site withholds", withheld + 1);
        }
        ensure!(
            !layout.features.is_empty() || layout.formula.is_some(),
            "the table has no column but the label; if its cells run together, pass --delimiter"
        );
        Ok(layout)
    }

    /// The features so far are what `.` stands for.
    fn bind(&mut self, formula: &Formula) -> Result<()> {
        let dot: Vec<String> = self.features.iter().map(|&column| self.names[column].clone()).collect();
        let frame = formula.frame(&dot)?;
        self.features = named_in(&self.names, frame.columns(), "--formula")?;
        self.features.retain(|&column| Some(column) != self.label);
        self.formula = Some(BoundFormula { formula: formula.clone(), dot, frame });
        Ok(())
    }

    /// Whether `site` is a column, and not the node's name.
    pub(crate) fn has_site_column(&self) -> bool {
        self.place_of(SITE).is_some()
    }

    pub(crate) fn place_of(&self, name: &str) -> Option<usize> {
        self.names.iter().position(|own| folded(own) == folded(name))
    }

    /// All that are read: those that are used, and those that only choose or group rows.
    pub(crate) fn read(&self) -> impl Iterator<Item = usize> + '_ {
        self.used().chain(self.selectors.iter().copied()).chain(self.cluster)
    }

    fn take_chosen(&mut self, chosen: Vec<usize>, ignored: &[usize]) -> Result<()> {
        for column in chosen {
            let name = quoted(&self.names[column]);
            ensure!(!ignored.contains(&column), "column {name} is in both --columns and --ignore");
            ensure!(!self.features.contains(&column), "--columns names {name} twice");
            self.features.push(column);
        }
        for &column in self.categorical.iter().filter(|&&column| Some(column) != self.label) {
            ensure!(
                self.features.contains(&column),
                "column {} is in --categorical, and not in --columns",
                quoted(&self.names[column])
            );
        }
        Ok(())
    }

    fn take_the_rest(
        &mut self,
        ignored: &[usize],
        kind: &dyn Fn(usize) -> ColumnKind,
        keep_ids: bool,
        notes: &mut Vec<String>,
    ) {
        for (column, name) in self.names.iter().enumerate() {
            if Some(column) == self.label || ignored.contains(&column) || kind(column) == ColumnKind::Withheld {
                continue;
            } else if column == 0 && name.starts_with(UNTITLED) {
                notes.push("the first column has no name in the header and is ignored as row numbers".into());
            } else if kind(column) == ColumnKind::Lists {
                notes.push(format!("column {} holds lists, and is left out", quoted(name)));
            } else if (names_row_numbers(name) || kind(column) == ColumnKind::Index)
                && !keep_ids
                && !self.categorical.contains(&column)
            {
                let what = if names_row_numbers(name) { "row numbers" } else { "the frame's index" };
                notes.push(format!("column {} is ignored as {what}; --columns can name it", quoted(name)));
            } else {
                self.features.push(column);
            }
        }
    }

    /// The feature columns, the extras, and last the label.
    pub(crate) fn used(&self) -> impl Iterator<Item = usize> + '_ {
        self.features.iter().copied().chain(self.extras.iter().map(|extra| extra.column)).chain(self.label)
    }
}
