use super::raw::{Content, Raw};
use super::synthetic::Synthetic;
use super::{Dialect, Meaning, Split};
use crate::base::binary::Digest;
use crate::base::error::{At, Result, bail, ensure};
use crate::base::files::{self, Access};
use crate::base::spelling::{listed, natural_order};
use crate::topology::Topology;
use rayon::prelude::*;
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::Instant;

/// Rows to train on or to predict: one file, a folder with a file for each node, or a synthetic set.
#[derive(Clone, Debug)]
pub struct Data {
    parts: Parts,
    pub(crate) source: String,
    pub(crate) dialect: Dialect,
    pub(crate) load_seconds: f64,
}

#[derive(Clone, Debug)]
enum Parts {
    Pooled(Raw),
    /// By file stem, in natural order.
    Shards(Vec<(String, Raw)>),
}

const SYNTHETIC: &str = "synthetic:";
const SHARD_EXTENSIONS: [&str; 7] = ["svm", "libsvm", "svmlight", "csv", "tsv", "txt", "data"];

impl Data {
    /// Reads a LIBSVM file or a table, plain or compressed; a folder of them; or `synthetic:rows=…,features=…,rho2=…`.
    pub fn open(source: impl AsRef<Path>, dialect: &Dialect) -> Result<Self> {
        let (started, path) = (Instant::now(), source.as_ref());
        let source = path.display().to_string();
        let parts = if let Some(description) = source.strip_prefix(SYNTHETIC) {
            let rows = description.parse().and_then(|wanted: Synthetic| wanted.generate()).at(&source)?;
            Parts::Pooled(Raw { content: Content::Indexed(rows), origin: source.clone(), notes: Vec::new() })
        } else if path.is_dir() {
            let read = |(stem, file): (String, PathBuf)| Ok((stem, Raw::open(&file, dialect)?));
            let shards: Vec<Result<_>> = shard_files(path)?.into_par_iter().map(read).collect();
            Parts::Shards(shards.into_iter().collect::<Result<_>>()?)
        } else {
            Parts::Pooled(Raw::open(path, dialect)?)
        };
        Ok(Self { parts, source, dialect: dialect.clone(), load_seconds: started.elapsed().as_secs_f64() })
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
        files::write_with(path, Access::Shared, |file| match path.extension().is_some_and(|last| last == "gz") {
            true => {
                let mut packed = std::io::BufWriter::new(flate2::write::GzEncoder::new(file, Default::default()));
                raw.write(&mut packed, &self.dialect)?;
                packed.into_inner()?.finish().map(drop)
            }
            false => raw.write(file, &self.dialect),
        })
    }

    pub(crate) fn is_synthetic(source: &str) -> bool {
        source.starts_with(SYNTHETIC)
    }

    pub(crate) fn is_pooled(&self) -> bool {
        matches!(self.parts, Parts::Pooled(_))
    }

    pub(crate) fn into_files(self) -> Vec<Raw> {
        match self.parts {
            Parts::Pooled(raw) => vec![raw],
            Parts::Shards(shards) => shards.into_iter().map(|(_, raw)| raw).collect(),
        }
    }

    /// The number of files.
    pub(crate) fn files(&self) -> usize {
        if let Parts::Shards(shards) = &self.parts { shards.len() } else { 1 }
    }

    pub(crate) fn digest(&self) -> Digest {
        match &self.parts {
            Parts::Pooled(raw) => raw.digest(),
            Parts::Shards(shards) => {
                Digest::of(&shards.iter().map(|(stem, raw)| (stem, raw.digest())).collect::<Vec<_>>())
            }
        }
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
        meaning: &Meaning,
    ) -> Result<Vec<Option<Raw>>> {
        let (nodes, holders, files) =
            (0..topology.len(), topology.len() - usize::from(topology.hub.is_some()), self.files());
        ensure!(holders > 0, "the topology's only node is its hub, which holds no data");
        let shards = match self.parts {
            Parts::Shards(shards) if split.is_none() || holders <= files || !holders.is_multiple_of(files) => shards,
            _ => {
                let deal = |raw| split.unwrap_or(Split::Random).apply(raw, holders / files, seed, meaning);
                let mut shards =
                    self.into_files().into_iter().map(deal).collect::<Result<Vec<_>>>()?.into_iter().flatten();
                return Ok(nodes.map(|node| if Some(node) == topology.hub { None } else { shards.next() }).collect());
            }
        };
        let mut by_stem: HashMap<String, Raw> = shards.into_iter().collect();
        let mut take =
            |node| by_stem.remove(&topology.file_stem(node)).or_else(|| by_stem.remove(&topology.names()[node]));
        let found: Vec<Option<Raw>> = nodes.clone().map(&mut take).collect();
        let lacking: Vec<_> = nodes.filter(|&node| found[node].is_none() && Some(node) != topology.hub).collect();
        ensure!(
            lacking.is_empty(),
            "{} has no shard for node {}; a folder holds one NAME.svm or NAME.csv for each node",
            self.source,
            listed(lacking.iter().map(|&node| &topology.names()[node]), 8)
        );
        let mut spare: Vec<String> = by_stem.into_values().map(|raw| raw.origin).collect();
        spare.sort();
        ensure!(spare.is_empty(), "no node is named for {}, whose rows would be left out", listed(&spare, 8));
        Ok(found)
    }
}

fn shard_files(folder: &Path) -> Result<Vec<(String, PathBuf)>> {
    let mut found = Vec::new();
    for entry in std::fs::read_dir(folder).at(folder.display())? {
        let path = entry.at(folder.display())?.path();
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let is_shard = SHARD_EXTENSIONS.contains(&&*files::extension(&path)) && !name.starts_with('.');
        if let Some((stem, _)) =
            files::uncompressed(&name).rsplit_once('.').filter(|(stem, _)| is_shard && *stem != "README")
        {
            found.push((stem.to_owned(), path));
        }
    }
    found.sort_by(|a, b| natural_order(&a.0, &b.0));
    ensure!(!found.is_empty(), "{} holds no shards (NAME.svm, NAME.csv, …)", folder.display());
    if let Some(pair) = found.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        bail!("{} and {} are both shards of one node; remove one", pair[0].1.display(), pair[1].1.display());
    }
    Ok(found)
}
