//! Loads the columns of a split for a scan, unless its filters rule the split out.

use std::sync::Arc;

use arrow::array::Array;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, ScalarValue, internal_datafusion_err};
use hangar_origin::seam::DataFile;
use hangar_store::{Chunk, ChunkKey};

use super::ScanSpec;
use super::metrics::ScanMetrics;
use crate::base::error::Result;
use crate::chunks::{ChunkSource, Keep, Need, Reads, Source, Split};
use crate::exec::filter::Condition;

/// A split whose columns can all be read without waiting.
type Loaded = Vec<Source>;

pub(super) enum Loading {
    Done(Loaded),
    /// A task, so that it goes on while the scan is busy or paused, and ends when the scan does.
    Running(SpawnedTask<Result<Option<Loaded>>>),
}

impl Loading {
    /// `None` if the footer showed that no row of the split is wanted.
    pub(super) async fn finish(self) -> Result<Option<Loaded>> {
        match self {
            Self::Done(loaded) => Ok(Some(loaded)),
            Self::Running(task) => task
                .await
                .map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?,
        }
    }
}

/// The source of `column` if it is a partition column, or `find` gives its chunk.
pub(super) fn at_hand(
    spec: &ScanSpec,
    split: &Split,
    column: usize,
    find: impl FnOnce(&ChunkKey) -> Option<Chunk>,
) -> Option<Source> {
    match spec.partition_positions[column] {
        Some(position) => split
            .file
            .partition_values
            .get(position)
            .cloned()
            .map(Source::Constant),
        None if !split.file().is_versioned() => None,
        None => find(&split.chunk_key(&spec.keyed[column]))
            .filter(|chunk| chunk.rows() == split.rows())
            .map(Source::from),
    }
}

/// The sources of the scan's keyed columns, made to give the types that the table shows.
pub(super) fn as_shown(spec: &ScanSpec, sources: impl IntoIterator<Item = Source>) -> Loaded {
    let fields = spec.keyed.iter().zip(spec.schema.fields());
    let sources = sources.into_iter().zip(fields);
    sources
        .map(
            |(source, (keyed, shown))| match keyed.data_type() == shown.data_type() {
                true => source,
                false => Source::Relabelled(Box::new(source), shown.data_type().clone()),
            },
        )
        .collect()
}

#[derive(Clone)]
pub(super) struct Loader {
    pub(super) chunks: ChunkSource,
    pub(super) spec: Arc<ScanSpec>,
    /// The columns of the spec that a filter looks at.
    pub(super) tested: Arc<[usize]>,
    pub(super) metrics: ScanMetrics,
}

impl Loader {
    /// Starts on a split. Before it reads the origin it asks `wanted` which values are still of use.
    pub(super) fn start(
        &self,
        split: &Split,
        wanted: impl FnOnce() -> Vec<Arc<Condition>>,
    ) -> Loading {
        let columns = 0..self.spec.schema.fields().len();
        let held = columns.map(|column| {
            at_hand(&self.spec, split, column, |key| {
                self.chunks.store()?.get(key)
            })
        });
        let sources: Vec<_> = held.collect();
        let mut reads = Reads::default();
        sources
            .iter()
            .flatten()
            .filter_map(Source::chunk)
            .for_each(|chunk| reads.add_local(chunk));
        self.count(&reads);
        if sources.iter().all(Option::is_some) {
            return Loading::Done(as_shown(&self.spec, sources.into_iter().flatten()));
        }
        let (loader, split, wanted) = (self.clone(), split.clone(), wanted());
        Loading::Running(SpawnedTask::spawn(async move {
            loader.complete(&split, sources, &wanted).await
        }))
    }

    async fn complete(
        &self,
        split: &Split,
        mut sources: Vec<Option<Source>>,
        wanted: &[Arc<Condition>],
    ) -> Result<Option<Loaded>> {
        // On a worker the footer is itself a read of the origin, which peers may spare.
        if self.rules_out(split, wanted) {
            return Ok(None);
        }
        let need = Need {
            table: &self.spec.table,
            split,
            fields: &self.spec.keyed,
            // A scan with a limit would encode far more than it returns.
            keep: match self.spec.limit {
                None => Keep::OnRead,
                Some(_) => Keep::Nothing,
            },
            tested: &self.tested,
            is_ruled_out: &|footer| {
                split.file.footer.is_none() && self.footer_rules_out(footer, split, wanted)
            },
        };
        let mut reads = Reads::default();
        let completed = self.chunks.complete(&need, &mut sources, &mut reads).await;
        self.count(&reads);
        if completed?.is_none() {
            return Ok(None);
        }
        let sources = sources.into_iter().collect::<Option<Vec<_>>>();
        let sources = sources
            .ok_or_else(|| internal_datafusion_err!("a column of {split:?} has no source"))?;
        Ok(Some(as_shown(&self.spec, sources)))
    }

    /// Whether a footer that is at hand shows that no row of `split` passes `wanted`.
    pub(super) fn rules_out(&self, split: &Split, wanted: &[Arc<Condition>]) -> bool {
        let footer = split.file.footer.as_deref();
        footer.is_some_and(|footer| self.footer_rules_out(footer, split, wanted))
    }

    fn footer_rules_out(
        &self,
        footer: &dyn DataFile,
        split: &Split,
        wanted: &[Arc<Condition>],
    ) -> bool {
        let rejects_all = |condition: &Condition| {
            let (column, interval) = condition.interval()?;
            let (min, max, row, no_nulls) = match self.spec.partition_positions[column] {
                Some(position) => {
                    let value = split.file.partition_values.get(position)?;
                    (
                        Arc::clone(value),
                        Arc::clone(value),
                        0,
                        value.null_count() == 0,
                    )
                }
                None => {
                    let bounds = footer.statistics(&self.spec.keyed[column]);
                    let row = split.row_group() as usize;
                    let no_nulls = bounds.null_count.iter().nth(row)? == Some(0);
                    (bounds.min, bounds.max, row, no_nulls)
                }
            };
            let at = |bounds| ScalarValue::try_from_array(bounds, row).ok();
            Some(
                (no_nulls || !condition.passes_nulls())
                    && interval.excludes(&at(&min)?, &at(&max)?),
            )
        };
        wanted
            .iter()
            .any(|condition| rejects_all(condition) == Some(true))
    }

    fn count(&self, reads: &Reads) {
        self.metrics.add(reads);
        self.chunks.reads().add(reads);
    }
}
