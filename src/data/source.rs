use super::content::Content;
use super::folder::Folder;
use super::guesses::Guesses;
use super::raw::RawRows;
use super::split::deal_by;
use super::synthetic::Synthetic;
use super::{ColumnOptions, Dialect, Split};
use crate::base::error::{At, Result, bail, ensure};
use crate::base::files::{self, Access};
use crate::base::parallel;
use crate::base::text::{listed, natural_order, quoted};
use crate::topology::Topology;
use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::time::Instant;

/// Rows to train on or to predict: one file, a folder with a file for each node, a synthetic set, or rows from memory.
#[derive(Clone, Debug)]
pub struct Data {
    parts: Parts,
    /// A path or a synthetic set; for rows from memory, words that say so.
    pub(crate) source: String,
    pub(crate) in_memory: bool,
    /// Shards from memory go to the nodes of their names, and not in order.
    has_named_shards: bool,
    pub(crate) dialect: Dialect,
    pub(crate) load_seconds: f64,
}

#[derive(Clone, Debug)]
#[expect(clippy::large_enum_variant, reason = "the large variant is the usual one")]
enum Parts {
    Pooled(RawRows),
    /// A folder's in natural order, or those from memory in node order.
    Shards(Vec<NamedShard>),
}

#[derive(Clone, Debug)]
pub(crate) struct NamedShard {
    /// The file's stem.
    pub(crate) name: String,
    pub(crate) rows: RawRows,
}

const IN_MEMORY: &str = "the data in memory";
const SYNTHETIC: &str = "synthetic:";

impl Data {
    /// Reads a LIBSVM file or a table (text, Parquet or xlsx), plain or compressed; a folder of them; or `synthetic:rows=…,features=…,rho2=…`.
    pub fn open(source: impl AsRef<Path>, dialect: &Dialect) -> Result<Self> {
        let started = Instant::now();
        let path = source.as_ref();
        let source = path.display().to_string();
        let parts = if let Some(description) = source.strip_prefix(SYNTHETIC) {
            let rows = description.parse().and_then(|wanted: Synthetic| wanted.generate()).at(&source)?;
            Parts::Pooled(RawRows {
                content: Content::Indexed(rows),
                origin: source.clone(),
                guesses: Guesses::default(),
                dealt: false,
            })
        } else if path.is_dir() {
            let read =
                |(stem, file): (String, PathBuf)| Ok(NamedShard { name: stem, rows: RawRows::open(&file, dialect)? });
            let Folder { tables, passed_over } = Folder::list(path)?;
            let mut shards: Vec<NamedShard> = parallel::map(tables, read).into_iter().collect::<Result<_>>()?;
            if !passed_over.is_empty() {
                shards[0].rows.guesses.warnings.push(format!(
                    "{source}: passed over {} file(s) or folder(s) that are not named as tables are ({}); if one holds rows, end its name in .csv or the like",
                    passed_over.len(),
                    listed(&passed_over, 8)
                ));
            }
            Parts::Shards(shards)
        } else {
            Parts::Pooled(RawRows::open(path, dialect)?)
        };
        Ok(Self {
            parts,
            source,
            in_memory: false,
            has_named_shards: false,
            dialect: dialect.clone(),
            load_seconds: started.elapsed().as_secs_f64(),
        })
    }

    pub(super) fn from_content(content: Content) -> Result<Self> {
        Ok(Self::from_memory(Parts::Pooled(RawRows::new(content, IN_MEMORY.into(), Guesses::default()).at(IN_MEMORY)?)))
    }

    fn from_memory(parts: Parts) -> Self {
        Self {
            parts,
            source: IN_MEMORY.into(),
            in_memory: true,
            has_named_shards: false,
            dialect: Dialect::default(),
            load_seconds: 0.0,
        }
    }

    /// One shard for each node that holds data, in node order. Each is a single file's rows, or rows from memory.
    pub fn from_shards(shards: impl IntoIterator<Item = Self>) -> Result<Self> {
        let shard = |(place, data): (usize, Self)| {
            let Parts::Pooled(mut rows) = data.parts else { bail!("shard {place} is itself a set of shards") };
            if data.in_memory {
                rows.origin = format!("shard {place}");
            }
            Ok(NamedShard { name: place.to_string(), rows })
        };
        let shards: Vec<NamedShard> = shards.into_iter().enumerate().map(shard).collect::<Result<_>>()?;
        ensure!(!shards.is_empty(), "there are no shards");
        Ok(Self::from_memory(Parts::Shards(shards)))
    }

    /// [`Self::from_shards`], with each shard going to the node of its name.
    pub fn from_named_shards(shards: impl IntoIterator<Item = (impl Into<String>, Self)>) -> Result<Self> {
        let (names, shards): (Vec<String>, Vec<Self>) =
            shards.into_iter().map(|(name, shard)| (name.into(), shard)).unzip();
        ensure!(names.iter().collect::<HashSet<_>>().len() == names.len(), "two shards have the same name");
        let mut data = Self::from_shards(shards)?;
        if let Parts::Shards(shards) = &mut data.parts {
            for (shard, name) in shards.iter_mut().zip(names) {
                if shard.rows.origin == format!("shard {}", shard.name) {
                    shard.rows.origin = format!("shard {}", quoted(&name));
                }
                shard.name = name;
            }
            shards.sort_by(|a, b| natural_order(&a.name, &b.name));
        }
        Ok(Self { has_named_shards: true, ..data })
    }

    /// Reads the text of a table from memory by the dialect's decimal mark.
    pub(crate) fn with_decimal(mut self, dialect: &Dialect) -> Self {
        if let Parts::Pooled(raw) = self.parts {
            self.parts = Parts::Pooled(raw.with_decimal(dialect));
        }
        self
    }

    /// Counts each row of a matrix from memory so many times.
    pub(crate) fn weighted(mut self, weights: &[f64]) -> Result<Self> {
        let Parts::Pooled(RawRows { content: Content::Indexed(indexed), .. }) = &mut self.parts else {
            bail!("only a matrix takes its weights apart from its rows; a table names a column with --row-weights")
        };
        let are_valid =
            weights.len() == indexed.labels.len() && weights.iter().all(|&weight| weight.is_finite() && weight > 0.0);
        ensure!(are_valid, "each row needs one weight, finite and above 0");
        indexed.weights = weights.to_vec();
        Ok(self)
    }

    /// Writes the rows of a synthetic set or a single file, as LIBSVM or as CSV like the source.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let Parts::Pooled(raw) = &self.parts else { bail!("{} is a folder, not one file", self.source) };
        let path = path.as_ref();
        ensure!(
            raw.is_table() || !["csv", "tsv"].contains(&&*files::extension(path)),
            "these rows are written in LIBSVM format; name the file .svm, not {}",
            path.display()
        );
        if let Content::Table(table) = &raw.content {
            table.clone().settle(&(0..table.names.len()).collect::<Vec<_>>()).at(&raw.origin)?;
        }
        let write = |out: &mut dyn std::io::Write| match &raw.content {
            Content::Table(table) if files::extension(path) != "parquet" => table.write_csv(out, &self.dialect),
            _ => raw.write(out, &self.dialect),
        };
        files::write_with(path, Access::Shared, |file| match path.extension().is_some_and(|last| last == "gz") {
            true => {
                let mut packed = std::io::BufWriter::new(flate2::write::GzEncoder::new(file, Default::default()));
                write(&mut packed)?;
                packed.into_inner()?.finish().map(drop)
            }
            false => write(file),
        })
    }

    pub(crate) fn is_synthetic(source: &str) -> bool {
        source.starts_with(SYNTHETIC)
    }

    /// The rows, unless they come as shards.
    pub(crate) fn pooled(&self) -> Option<&RawRows> {
        if let Parts::Pooled(raw) = &self.parts { Some(raw) } else { None }
    }

    pub(crate) fn shards(&self) -> &[NamedShard] {
        if let Parts::Shards(shards) = &self.parts { shards } else { &[] }
    }

    /// With a shard for each of a column's values. A folder has its shards already.
    pub(crate) fn dealt_by(self, column: &str, column_options: &ColumnOptions) -> Result<Self> {
        let Parts::Pooled(raw) = self.parts else { return Ok(self) };
        let shards = deal_by(raw, column, column_options)?.into_iter().map(|(name, rows)| NamedShard { name, rows });
        Ok(Self { parts: Parts::Shards(shards.collect()), in_memory: false, ..self })
    }

    pub(crate) fn into_files(self) -> Vec<RawRows> {
        match self.parts {
            Parts::Pooled(raw) => vec![raw],
            Parts::Shards(shards) => shards.into_iter().map(|shard| shard.rows).collect(),
        }
    }

    /// The number of files.
    pub(crate) fn files(&self) -> usize {
        self.shards().len().max(1)
    }

    /// Each node's rows. A hub gets none from a single file, and needs none in a folder.
    ///
    /// A folder's files go to the nodes of their names. With a `split` and a whole multiple of nodes, each is dealt
    /// to that many nodes in a row instead.
    pub(crate) fn into_shards(
        self,
        topology: &Topology,
        split: Option<Split>,
        seed: u64,
        column_options: &ColumnOptions,
    ) -> Result<Vec<Option<RawRows>>> {
        if let Some(Split::By(column)) = split {
            let dealt = self.dealt_by(column, column_options)?;
            let data_nodes = topology.len() - usize::from(topology.hub.is_some());
            ensure!(
                dealt.files() == data_nodes,
                "--split by:{column} makes {} sites, and the topology has {data_nodes} nodes with data; leave --topology out",
                dealt.files()
            );
            return dealt.into_shards(topology, None, seed, column_options);
        }
        let nodes = 0..topology.len();
        let data_nodes = topology.len() - usize::from(topology.hub.is_some());
        let files = self.files();
        ensure!(data_nodes > 0, "the topology's only node is its hub, which holds no data");
        let mut shards = match self.parts {
            Parts::Shards(shards) if split.is_none() || data_nodes <= files || !data_nodes.is_multiple_of(files) => {
                shards
            }
            _ => {
                let deal = |raw| split.unwrap_or(Split::Random).apply(raw, data_nodes / files, seed, column_options);
                let mut shards =
                    self.into_files().into_iter().map(deal).collect::<Result<Vec<_>>>()?.into_iter().flatten();
                return Ok(nodes.map(|node| if Some(node) == topology.hub { None } else { shards.next() }).collect());
            }
        };
        let is_named = |shard: &NamedShard| topology.find(&shard.name).is_ok();
        let renamed = !self.in_memory && files == data_nodes && topology.is_numbered() && !shards.iter().all(is_named);
        if renamed {
            let names = nodes.clone().filter(|&node| Some(node) != topology.hub).map(|node| &topology.names()[node]);
            let pairs =
                listed(shards.iter().zip(names).map(|(shard, node)| format!("{} is node {node}", shard.name)), 8);
            shards[0]
                .rows
                .guesses
                .notes
                .insert(0, format!("the files are not named for the nodes, and are taken in natural order: {pairs}"));
        }
        if self.in_memory && !self.has_named_shards || renamed {
            ensure!(
                files == data_nodes || files == topology.len(),
                "there are {files} shards for {data_nodes} nodes that hold data"
            );
            let mut shards = shards.into_iter().map(|shard| shard.rows);
            return Ok(nodes
                .map(|node| if files == data_nodes && Some(node) == topology.hub { None } else { shards.next() })
                .collect());
        }
        let mut by_stem: HashMap<String, RawRows> = shards.into_iter().map(|shard| (shard.name, shard.rows)).collect();
        let mut take =
            |node| by_stem.remove(&topology.file_stem(node)).or_else(|| by_stem.remove(&topology.names()[node]));
        let found: Vec<Option<RawRows>> = nodes.clone().map(&mut take).collect();
        let missing: Vec<_> = nodes.filter(|&node| found[node].is_none() && Some(node) != topology.hub).collect();
        ensure!(
            missing.is_empty(),
            "{} has no shard for node {}; a folder holds one NAME.svm or NAME.csv for each node",
            self.source,
            listed(missing.iter().map(|&node| &topology.names()[node]), 8)
        );
        let mut spare: Vec<String> = by_stem.into_values().map(|raw| raw.origin).collect();
        spare.sort();
        ensure!(spare.is_empty(), "no node is named for {}, whose rows would be left out", listed(&spare, 8));
        Ok(found)
    }
}
