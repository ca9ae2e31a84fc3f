//! A past run, from the lines of its audit.

use super::wording::{Total, UNMASKED, all_quoted, totals, write_totals};
use crate::base::error::{At, Result, ensure};
use crate::base::files;
use crate::collective::Subject;
use crate::report::bytes;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::collections::BTreeSet;
use std::fmt;
use std::io::BufRead;
use std::path::Path;

#[derive(Deserialize)]
struct Line {
    time: String,
    /// Not recorded up to 0.2.
    job: Option<String>,
    to: String,
    kind: Subject,
    bytes: u64,
    masked: bool,
    #[serde(default)]
    content: Value,
}

/// Every run adds to the file, so it may hold several jobs.
#[derive(Serialize)]
pub(crate) struct AuditReview {
    jobs: Vec<PastJob>,
}

#[derive(Default, Serialize)]
struct PastJob {
    job: Option<String>,
    first_time: String,
    last_time: String,
    neighbours: BTreeSet<String>,
    messages: u64,
    masked_messages: u64,
    bytes: u64,
    /// Whether every greeting said so; None if the site refused the job before it greeted anyone.
    secure: Option<bool>,
    column_names: BTreeSet<String>,
    category_names: BTreeSet<String>,
    errors: BTreeSet<String>,
    totals: Vec<Total>,
    #[serde(skip)]
    kinds: BTreeSet<Subject>,
}

/// All the text in a message, but for its keys.
fn add_texts(value: &Value, texts: &mut BTreeSet<String>) {
    match value {
        Value::String(text) => _ = texts.insert(text.clone()),
        Value::Array(items) => items.iter().for_each(|item| add_texts(item, texts)),
        Value::Object(fields) => fields.values().for_each(|item| add_texts(item, texts)),
        _ => {}
    }
}

impl PastJob {
    fn add(&mut self, line: Line) {
        match line.kind {
            Subject::Greeting => {
                self.secure = Some(self.secure != Some(false) && line.content["settings"]["secure"] == "true")
            }
            Subject::ColumnNames => {
                let is_named = |name: &&str| line.content["kinds"][*name] != "withheld";
                let names = line.content["header"].as_array().into_iter().flatten().filter_map(Value::as_str);
                self.column_names.extend(names.filter(is_named).map(String::from));
            }
            Subject::CategoryNames => add_texts(&line.content, &mut self.category_names),
            Subject::Error => add_texts(&line.content, &mut self.errors),
            _ => {}
        }
        self.kinds.insert(line.kind);
        self.messages += 1;
        self.masked_messages += u64::from(line.masked);
        self.bytes = self.bytes.saturating_add(line.bytes);
        self.neighbours.insert(line.to);
        self.last_time = line.time;
    }
}

impl AuditReview {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let mut jobs: Vec<PastJob> = Vec::new();
        for (number, text) in (1..).zip(std::io::BufReader::new(files::open(path)?).lines()) {
            let text = text.at(path.display())?;
            if text.trim().is_empty() {
                continue;
            }
            let line: Line = serde_json::from_str(&text)
                .at(format_args!("{}: line {number} is not one of an audit", path.display()))?;
            let place = jobs.iter().position(|known| known.job == line.job).unwrap_or_else(|| {
                jobs.push(PastJob { job: line.job.clone(), first_time: line.time.clone(), ..PastJob::default() });
                jobs.len() - 1
            });
            jobs[place].add(line);
        }
        ensure!(!jobs.is_empty(), "{} is empty, so the node sent nothing", path.display());
        for job in jobs.iter_mut().filter(|job| job.secure == Some(true)) {
            // A model's scaling is not summed where it follows from the columns' totals.
            let is_learned = |kind| {
                job.kinds.contains(&kind) || kind == Subject::Scaling && job.kinds.contains(&Subject::StartingModel)
            };
            job.totals = totals(is_learned);
        }
        Ok(Self { jobs })
    }
}

impl fmt::Display for PastJob {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let plain = |text: &str| text.replace(char::is_control, " ");
        writeln!(f, "job       {}", plain(self.job.as_deref().unwrap_or("not recorded")))?;
        writeln!(f, "time      {} to {}", plain(&self.first_time), plain(&self.last_time))?;
        let size = bytes(self.bytes as f64);
        writeln!(
            f,
            "sent      {} messages of {size}, {} of them masked, to {}",
            self.messages,
            self.masked_messages,
            all_quoted(&self.neighbours)
        )?;
        if self.masked_messages == 0 && !self.totals.is_empty() {
            writeln!(
                f,
                "          This site was the root of the tree, which sends only totals and so needs no masks."
            )?;
        }
        writeln!(f, "\nNames that left this site, its own and those that it passed on")?;
        writeln!(f, "  - of columns: {}", all_quoted(&self.column_names))?;
        writeln!(f, "  - of categories and classes: {}", all_quoted(&self.category_names))?;
        match self.secure {
            Some(true) => write_totals(
                f,
                "Totals over all sites that others learned; this site's own part was masked",
                &self.totals,
            )?,
            Some(false) => writeln!(f, "\n{UNMASKED}")?,
            None => writeln!(f, "\nThe site took no part, and sent nothing about its rows.")?,
        }
        self.errors.iter().try_for_each(|error| writeln!(f, "\nIt told its neighbours of an error: {}", plain(error)))
    }
}

impl fmt::Display for AuditReview {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.jobs.iter().map(PastJob::to_string).collect::<Vec<_>>().join("\n"))
    }
}
