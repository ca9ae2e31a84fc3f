//! What a job, a graph and a shard are known by. Checkpoints and folder names hold these digests, so each hashes
//! plain values in an order that must never change.

use crate::base::binary::Digest;
use crate::base::error::{At, Result};
use crate::collective::setup::LocalData;
use crate::data::Dialect;
use crate::data::{Cells, ColumnKind, Content, Data, RawRows, Values};
use crate::job::Job;
use crate::link::frame::PROTOCOL;
use crate::link::{Identity, OnFailure};
use crate::secure::{Credentials, JobHash, KeyBasis};
use crate::settings::JobFormat;
use libp2p::identity::{PublicKey, ed25519};

/// Hashes of what a node brings, which take a pass over its rows.
#[derive(Clone, Copy, Default)]
pub(crate) struct ShardDigests {
    /// The same in every release.
    pub(crate) lasting: Digest,
    /// Of all that can be read from the rows, if masks are to be bound to it.
    whole: Digest,
}

impl ShardDigests {
    pub(crate) fn of(local_data: &LocalData, is_masked: bool) -> Result<Self> {
        let lasting = local_digest(local_data)?;
        let whole = match local_data {
            LocalData::Rows(raw) if is_masked => raw.fingerprint()?,
            _ => lasting,
        };
        Ok(Self { lasting, whole })
    }

    /// Until format 2 a Parquet file was known by the values of all its columns.
    pub(crate) fn as_in_format_2(self, parquet: &RawRows) -> Result<Self> {
        parquet.decode_all().map(|()| Self { lasting: rows_digest(parquet), ..self })
    }
}

pub(crate) fn identity(job: &Job, node: usize, shard: ShardDigests, on_failure: OnFailure) -> Result<Identity> {
    let mut settings = job.table()?;
    // A node is given its shard, so how the shards were made is not its business.
    settings.remove("split");
    let text = |value: toml::Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let links: Vec<_> =
        (0..job.topology.len()).map(|node| (job.mixing.neighbours(node), job.mixing.weights(node))).collect();
    let graph = Digest::of(&(job.topology.names(), links, job.hub));
    Ok(Identity {
        name: job.name(node).to_owned(),
        settings: settings.into_iter().map(|(key, value)| (key, text(value))).collect(),
        topology: job.topology.arrows.as_ref().map_or(graph, |arrows| Digest::of(&(graph, &arrows[..]))),
        data: shard.lasting,
        on_failure: Some(on_failure),
    })
}

/// Under `--secure`. It also replaces the digest of the shard, which could confirm a guess at it, by a keyed one.
pub(crate) fn credentials(
    identity: &mut Identity,
    shard: ShardDigests,
    dialect: &Dialect,
    key: ed25519::Keypair,
    identities: Vec<PublicKey>,
    release: String,
) -> Credentials {
    let basis = KeyBasis { job: Digest::of(&(&identity.settings, identity.topology)), rows: shard.whole, release };
    let credentials = Credentials::new(key, identities, basis);
    identity.data = credentials.keyed(Digest::of(&(identity.data, dialect.decimal.map(|mark| mark.to_string()))));
    credentials
}

/// This release, as masks are bound to it.
pub(crate) fn release() -> String {
    format!("{} with protocol {PROTOCOL}", env!("CARGO_PKG_VERSION"))
}

/// It covers who takes part and how the rows are read, since either can change what a site gives away.
pub(crate) fn job_hash(job: &Job, dialect: &Dialect) -> Result<JobHash> {
    let peers: Vec<_> =
        job.topology.sites.iter().filter_map(|(node, site)| Some((node, site.peer_id.as_deref()?.trim()))).collect();
    let dialect = toml::Table::try_from(dialect).at("dialect")?.to_string();
    Ok(JobHash(Digest::of(&(job_only_digest(job)?, peers, dialect)).bytes()))
}

/// Short, and different for another job, topology or shard.
pub(crate) fn job_digest(identity: &Identity) -> Digest {
    let mut settings = identity.settings.clone();
    // Folders were named before an identity said its format.
    settings.remove(JobFormat::KEY);
    Digest::of(&(settings, identity.topology, identity.data))
}

/// What real nodes know a job and its topology by, apart from any rows.
pub(crate) fn job_only_digest(job: &Job) -> Result<Digest> {
    let identity = identity(job, 0, ShardDigests::default(), OnFailure::Wait)?;
    Ok(Digest::of(&(identity.settings, identity.topology)))
}

/// Whether a setting in an identity says what every job of format 1 did.
pub(super) fn is_meaning_of_format_1(key: &str, value: &str) -> bool {
    ["penalize-intercept", "keep-ids"].contains(&key) && value == "true"
}

/// The [`job_digest`] that the same job had in format 1.
pub(crate) fn format_1_digest(identity: &Identity) -> Digest {
    let mut earlier = identity.clone();
    earlier.settings.retain(|key, value| !is_meaning_of_format_1(key, value));
    job_digest(&earlier)
}

/// Only for files of this release.
pub(crate) fn data_digest(data: &Data) -> Result<Digest> {
    let shards = data.shards().iter().map(|shard| Ok((&shard.name, shard.rows.fingerprint()?)));
    Ok(Digest::of(&(data.pooled().map(RawRows::fingerprint).transpose()?, shards.collect::<Result<Vec<_>>>()?)))
}

fn local_digest(local_data: &LocalData) -> Result<Digest> {
    Ok(match local_data {
        LocalData::Rows(raw) => match raw.file_digest() {
            Some(digest) => Digest::of(&(3u32, digest?)),
            None => rows_digest(raw),
        },
        LocalData::Custom(objective) => {
            let origin = vec![0.0; objective.dimension()];
            let start = objective.start().filter(|start| start.len() == origin.len());
            let mut gradient = origin.clone();
            let value = objective.evaluate(start.as_ref().unwrap_or(&origin), &mut gradient);
            let digest = Digest::of(&(value, gradient));
            start.map_or(digest, |start| Digest::of(&(digest, start)))
        }
        LocalData::Nothing => Digest::default(),
    })
}

/// Each kind of content starts with a number of its own.
fn rows_digest(raw: &RawRows) -> Digest {
    match &raw.content {
        Content::Indexed(indexed) => {
            let rows = &indexed.rows;
            Digest::of(&(0u32, &indexed.labels, &rows.starts, &rows.indices, &rows.values, indexed.unlabelled))
        }
        Content::Table(table) => match &*table.cells {
            Cells::Written(records) => {
                let rows: Vec<Vec<&str>> = table.rows.iter().map(|&record| records.cells(record).collect()).collect();
                Digest::of(&(1u32, &table.names, rows))
            }
            Cells::Typed(columns) => {
                let column = |values: &Values| match values {
                    Values::Numbers(numbers) | Values::Codes(numbers) => {
                        Digest::of(&table.rows.iter().map(|&row| numbers[row]).collect::<Vec<_>>())
                    }
                    Values::Text(words) => Digest::of(&table.rows.iter().map(|&row| &words[row]).collect::<Vec<_>>()),
                };
                let read = || (0..table.names.len()).filter(|&place| table.kinds[place] != ColumnKind::Lists);
                let names: Vec<&String> = read().map(|place| &table.names[place]).collect();
                Digest::of(&(2u32, names, read().map(|place| column(columns.column(place))).collect::<Vec<_>>()))
            }
        },
    }
}
