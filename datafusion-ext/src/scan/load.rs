//! Finds each column of a split: on this node, on a peer, or else at the origin.

use std::sync::Arc;

use arrow::array::{Array, new_null_array};
use arrow::datatypes::FieldRef;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, ScalarValue, internal_datafusion_err};
use hangar_origin::ParquetFile;
use hangar_store::{Chunk, ChunkKey, Class, Store};

use super::reads::ScanMetrics;
use super::{Reads, ScanSpec};
use crate::block::{Decoding, Source};
use crate::error::Result;
use crate::filter::Condition;
use crate::{Fill, Hangar, Split};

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
        None => find(&split.chunk_key(spec.schema.field(column)))
            .filter(|chunk| chunk.rows() == split.rows())
            .map(Source::from),
    }
}

#[derive(Clone)]
pub(super) struct Loader {
    pub(super) hangar: Hangar,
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
                self.hangar.store()?.get(key)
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
            return Loading::Done(sources.into_iter().flatten().collect());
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
        self.take_from_peers(split, &mut sources).await;
        if sources.iter().all(Option::is_some) {
            return Ok(Some(sources.into_iter().flatten().collect()));
        }
        let footer = split.footer(self.hangar.origins()).await?;
        if split.file.footer.is_none() && self.footer_rules_out(&footer, split, wanted) {
            return Ok(None);
        }
        let (mut kept, mut streamed) = (Vec::new(), Vec::new());
        for (column, source) in sources
            .iter_mut()
            .enumerate()
            .filter(|(_, source)| source.is_none())
        {
            let field = &self.spec.schema.fields()[column];
            let bytes = footer.compressed_bytes(split.row_group() as usize, field.name());
            if !footer.has_column(field.name()) {
                *source = Some(Source::Constant(new_null_array(field.data_type(), 1)));
            } else if self
                .keeper()
                .is_some_and(|store| self.worth_keeping(store, split, field, bytes))
            {
                kept.push((source, Arc::clone(field)));
            } else {
                streamed.push(column);
            }
        }

        let mut reads = Reads::default();
        if let Some(store) = self.keeper().filter(|_| !kept.is_empty()) {
            let (places, fields): (Vec<_>, Vec<_>) = kept.into_iter().unzip();
            let filled = self
                .hangar
                .fill(store, &self.spec.table, split, &fields, Class::OnRead)
                .await?;
            reads = filled.reads;
            places
                .into_iter()
                .zip(filled.chunks)
                .for_each(|(place, chunk)| *place = Some(Source::from(chunk)));
        }
        if !streamed.is_empty() {
            self.stream(split, &streamed, &mut sources, &mut reads)
                .await?;
        }
        self.count(&reads);
        let sources = sources.into_iter().collect::<Option<_>>();
        let sources = sources
            .ok_or_else(|| internal_datafusion_err!("a column of {split:?} has no source"))?;
        Ok(Some(sources))
    }

    /// Fetches `columns`. Those that no filter tests are decoded apart, for blocks with rows left.
    async fn stream(
        &self,
        split: &Split,
        columns: &[usize],
        sources: &mut [Option<Source>],
        reads: &mut Reads,
    ) -> Result<()> {
        let fields = self.spec.schema.project(columns)?.fields;
        let bytes = split.fetch(self.hangar.origins(), &fields, reads).await?;
        for tested in [true, false] {
            let belongs = |column: &usize| self.tested.contains(column) == tested;
            let decoding = Arc::new(Decoding::new(
                bytes.select(|position| belongs(&columns[position])),
            ));
            for (position, column) in columns.iter().copied().filter(belongs).enumerate() {
                sources[column] = Some(Source::Streamed(Arc::clone(&decoding), position));
            }
        }
        Ok(())
    }

    async fn take_from_peers(&self, split: &Split, sources: &mut [Option<Source>]) {
        let (table, fields) = (&self.spec.table, self.spec.schema.fields());
        let mut reads = Reads::default();
        let sent = self
            .hangar
            .complete_from_peers(table, split, fields, sources, &mut reads)
            .await;
        self.count(&reads);

        let Some(store) = self.keeper() else { return };
        let kept: Vec<_> = sent
            .into_iter()
            .filter(|(field, chunk)| {
                self.worth_keeping(store, split, field, chunk.byte_len() as u64)
            })
            .map(|(field, chunk)| (split.chunk_key(&field), chunk))
            .collect();
        if !kept.is_empty() {
            let (store, table) = (store.clone(), Arc::clone(table));
            let _ = SpawnedTask::spawn_blocking(move || store.insert(&table, Class::OnRead, kept))
                .await;
        }
    }

    /// Whether a footer that is at hand shows that no row of `split` passes `wanted`.
    pub(super) fn rules_out(&self, split: &Split, wanted: &[Arc<Condition>]) -> bool {
        let footer = split.file.footer.as_deref();
        footer.is_some_and(|footer| self.footer_rules_out(footer, split, wanted))
    }

    fn footer_rules_out(
        &self,
        footer: &ParquetFile,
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
                    let bounds = footer.statistics(self.spec.schema.field(column));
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

    /// The store, if this scan keeps what it reads. One with a limit would encode far more than it returns.
    fn keeper(&self) -> Option<&Store> {
        let node = self.hangar.0.node.as_ref()?;
        (node.fill == Fill::OnRead && self.spec.limit.is_none()).then_some(&node.store)
    }

    /// A chunk that the plan gives to other nodes only is not held a second time here.
    fn worth_keeping(&self, store: &Store, split: &Split, field: &FieldRef, bytes: u64) -> bool {
        let state = self.hangar.control().state();
        let mut holders = split
            .column_holders(&state.plan, &self.spec.table, field.name())
            .peekable();
        let belongs_here = holders.peek().is_none()
            || holders.any(|holder| Some(&holder.node) == self.hangar.node_id());
        split.file().is_versioned()
            && belongs_here
            && store.admits(&split.chunk_key(field), bytes, Class::OnRead)
    }

    fn count(&self, reads: &Reads) {
        self.metrics.add(reads);
        self.hangar.0.reads.add(reads);
    }
}
