//! The job file: TOML whose keys are the flags' names.

use crate::base::error::{At, Result, bail, ensure, input};
use crate::base::files::{self, FileKind};
use crate::base::text::{line_of, quoted, suggest};
use crate::base::toml_file::parse_toml;
use crate::data::{Data, Dialect, Words};
use crate::job::DESCRIPTION_KEYS;
use crate::settings::{Describe, EntryFile, JobFile, JobFormat, Settings};
use crate::topology::Topology;
use clap::Args;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use std::collections::BTreeMap;
use std::path::Path;
use toml::{Spanned, Table, Value};

const KIND: FileKind = FileKind { name: "job file", version: 2 };

fn keys_of<T: Args>() -> Vec<String> {
    T::augment_args(clap::Command::new(""))
        .get_arguments()
        .filter_map(|flag| flag.get_long().map(str::to_owned))
        .collect()
}

/// Sets one key of a struct. A number may come in quotes, a whole number as `1e4`, and a list of `COLUMN=…` as a table.
fn assign<T: Serialize + DeserializeOwned>(target: &mut T, key: &str, value: &Value) -> Result<()> {
    let with = |value: Value| {
        let mut table = Table::try_from(&*target).at(key)?;
        table.insert(key.to_owned(), value);
        table.try_into::<T>().map_err(|error| input!("{key}: {}", error.message().trim()))
    };
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let list = |value: &Value| {
        value.as_array().map_or_else(|| text(value), |items| items.iter().map(text).collect::<Words>().to_string())
    };
    let respelled = match value {
        Value::Table(by_column) => {
            by_column.iter().map(|(column, value)| format!("{column}={}", list(value))).collect::<Vec<_>>().into()
        }
        Value::Array(_) => Value::String(list(value)),
        Value::String(text) => text.trim().to_lowercase().parse().unwrap_or_else(|_| value.clone()),
        &Value::Float(number) if number.fract() == 0.0 && number.abs() < 1e18 => Value::Integer(number as i64),
        _ => value.clone(),
    };
    *target = with(value.clone()).or_else(|first| with(respelled).map_err(|_| first))?;
    Ok(())
}

type Keys = BTreeMap<Spanned<String>, Value>;

/// Gives `set` each key in its plain form, and names the line of an error.
fn each_key(text: &str, keys: Keys, mut set: impl FnMut(&str, &Value) -> Result<()>) -> Result<()> {
    let mut seen = Vec::new();
    for (key, value) in keys {
        let place = format!("line {}", line_of(text, key.span().start));
        let name = JobFile::plain_key(key.get_ref());
        ensure!(!seen.contains(&name), "{place}: {} is set twice", quoted(&name));
        ensure!(
            name != "model" || key.get_ref() == "model" && value.as_array().is_some_and(|all| !all.is_empty()),
            "{place}: each entry of a study starts with a line [[model]]"
        );
        set(&name, &value).at(place)?;
        seen.push(name);
    }
    Ok(())
}

fn entries(text: &str) -> Result<Vec<EntryFile>> {
    #[derive(Deserialize)]
    struct Study {
        #[serde(default)]
        model: Vec<Spanned<Keys>>,
    }

    parse_toml::<Study>(text)?.model.into_iter().map(|keys| entry(text, keys)).collect()
}

fn entry(text: &str, keys: Spanned<Keys>) -> Result<EntryFile> {
    const OF_THE_STUDY: [&str; 7] = [JobFormat::KEY, "topology", "undirected", "data", "split", "secure", "min-count"];
    let place = format!("line {}", line_of(text, keys.span().start));
    let mut own = JobFile::default();
    let (mut name, mut columns, mut by) = (None, None, None);
    each_key(text, keys.into_inner(), |key, value| {
        let word = |value: &Value| {
            let word = value.as_str().map(str::trim).filter(|word| !word.is_empty());
            word.map(str::to_owned).ok_or_else(|| input!("{key}: expected a name in quotes"))
        };
        match key {
            "name" => name = Some(word(value)?),
            "by" => by = Some(word(value)?),
            "describe" => {
                let items = value.as_array().filter(|items| !items.is_empty());
                let items =
                    items.ok_or_else(|| input!("describe: expected a list of columns, as in [\"age\", \"sex\"]"))?;
                columns = Some(items.iter().map(word).collect::<Result<Vec<_>>>()?);
            }
            _ if OF_THE_STUDY.contains(&key) || keys_of::<Dialect>().iter().any(|known| known == key) => {
                bail!("{} belongs to the whole study; put it above the first [[model]]", quoted(key))
            }
            _ => own.set(key, value, Path::new(""), &["name", "describe", "by"])?,
        }
        Ok(())
    })?;
    let name = name.ok_or_else(|| input!("{place}: this [[model]] needs a `name`"))?;
    ensure!(
        by.is_none() || columns.is_some(),
        "{place}: `by` is for an entry with `describe`; for a model of one group, use `where`"
    );
    if let Some(key) = own.settings.keys().into_iter().find(|key| columns.is_some() && !DESCRIPTION_KEYS.contains(key))
    {
        bail!("{place}: {} is a description, and takes no {key}", quoted(&name));
    }
    Ok(EntryFile { name, settings: own.settings, describe: columns.map(|columns| Describe { columns, by }) })
}

impl Settings {
    /// Fills in the defaults that have changed since.
    pub(super) fn keep_meaning_of_format_1(&mut self) {
        self.penalize_intercept.get_or_insert(true);
        self.keep_ids.get_or_insert(true);
    }
}

impl JobFile {
    /// Reads the file of one job. Relative paths in it start from its own folder.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_any(path.as_ref())?.single()
    }

    /// It may be a study's.
    pub(crate) fn open_any(path: &Path) -> Result<Self> {
        Self::parse(&files::read_text(path)?, path.parent().unwrap_or(Path::new(""))).at(path.display())
    }

    pub(crate) fn parse(text: &str, folder: &Path) -> Result<Self> {
        let mut job = Self::default();
        each_key(text, parse_toml(text)?, |key, value| match key {
            "model" => Ok(()),
            "describe" | "by" | "name" => bail!("{} belongs to a [[model]] entry", quoted(key)),
            _ => job.set(key, value, folder, &["model"]),
        })?;
        job.entries = entries(text)?;
        Ok(job)
    }

    /// Keys are the flags' names, whatever their case and with `_` for `-`. `family` is another name for `loss`.
    pub(crate) fn plain_key(key: &str) -> String {
        let key = key.trim().to_lowercase().replace('_', "-");
        if key == "family" { "loss".into() } else { key }
    }

    /// Sets one key. An unknown one is compared with ours and with `other_keys`, the caller's own.
    pub(crate) fn set(&mut self, key: &str, value: &Value, folder: &Path, other_keys: &[&str]) -> Result<()> {
        let text = || value.as_str().map(str::trim).ok_or_else(|| input!("{key}: expected a string"));
        let truth = || value.as_bool().ok_or_else(|| input!("{key}: expected true or false"));
        let beside = |path: &str| folder.join(path).display().to_string();
        let dialect_keys = keys_of::<Dialect>();
        let setting_keys = keys_of::<Settings>();
        match key {
            JobFormat::KEY => {
                let format = value.clone().try_into().at(key)?;
                KIND.check(format)?;
                if format == 1 {
                    self.settings.format = Some(JobFormat::FIRST);
                    self.settings.keep_meaning_of_format_1();
                }
            }
            "topology" if Topology::is_generator(text()?) && !folder.join(text()?).is_file() => {
                self.topology = Some(text()?.to_owned())
            }
            "topology" => self.topology = Some(beside(text()?)),
            "data" if Data::is_synthetic(text()?) => self.data = Some(text()?.to_owned()),
            "data" => self.data = Some(beside(text()?)),
            "undirected" => self.undirected = truth()?,
            "no-intercept" => self.settings.intercept = Some(!truth()?),
            "header" if value.is_bool() => assign(&mut self.dialect, key, &if truth()? { "yes" } else { "no" }.into())?,
            _ if dialect_keys.iter().any(|known| known == key) => assign(&mut self.dialect, key, value)?,
            _ if setting_keys.iter().any(|known| known == key) => {
                assign(&mut self.settings, key, value)?;
                self.settings.check_ranges()?;
            }
            "out" | "json" | "threads" | "eval-every" | "target-gap" | "test" | "on-failure" | "peer-timeout"
            | "start-timeout" | "fresh" | "require-secure" | "policy" | "audit" | "checkpoint-every" => {
                bail!("{} belongs to one run, not to the job; pass it as --{key}", quoted(key))
            }
            _ => {
                let known = setting_keys.iter().chain(&dialect_keys).map(String::as_str).chain([
                    "topology",
                    "data",
                    "undirected",
                ]);
                bail!("unknown key {}; {}", quoted(key), suggest(key, known.chain(other_keys.iter().copied())))
            }
        }
        Ok(())
    }

    /// The file's text, with absolute paths so that it runs from anywhere.
    pub(crate) fn to_toml(&self) -> Result<String> {
        let absolute = |source: &String, is_path: bool| match std::path::absolute(source) {
            Ok(path) if is_path => path.display().to_string(),
            _ => source.clone(),
        };
        let mut table = Table::from_iter([(JobFormat::KEY.to_owned(), KIND.version.into())]);
        table.extend(
            self.topology
                .iter()
                .map(|source| ("topology".into(), absolute(source, !Topology::is_generator(source)).into())),
        );
        table.extend(self.undirected.then(|| ("undirected".into(), true.into())));
        table.extend(
            self.data.iter().map(|source| ("data".into(), absolute(source, !Data::is_synthetic(source)).into())),
        );
        table.extend(Table::try_from(&self.dialect).at("dialect")?);
        table.extend(self.settings.table()?);
        Ok(table.to_string())
    }
}
