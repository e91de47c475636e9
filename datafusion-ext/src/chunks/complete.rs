//! Gets the columns of a split that this node lacks: from peers, and then from the origin.

use std::sync::Arc;

use arrow::array::new_null_array;
use arrow::datatypes::FieldRef;
use datafusion::common::exec_datafusion_err;
use hangar_origin::seam::DataFile;
use hangar_store::{Class, Store};

use super::ChunkSource;
use super::block::{Decoding, Source};
use super::fill::Built;
use super::node::Fill;
use super::reads::Reads;
use super::split::Split;
use crate::base::error::Result;

/// Some columns of one split, and what they are wanted for.
pub(crate) struct Need<'a> {
    pub(crate) table: &'a Arc<str>,
    pub(crate) split: &'a Split,
    pub(crate) fields: &'a [FieldRef],
    pub(crate) keep: Keep,
    /// The positions in `fields` that a filter tests. If they are not kept, they are decoded apart
    /// from the others, which are then decoded only for blocks with rows left.
    pub(crate) tested: &'a [usize],
    /// Asked before the origin is read: whether the file's footer shows that no row is wanted.
    pub(crate) is_ruled_out: &'a (dyn Fn(&dyn DataFile) -> bool + Sync),
}

/// Which of the chunks go into this node's store.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Keep {
    /// All, because the plan gives them to this node.
    Planned,
    /// Those that the store has room for, if the node keeps what it reads.
    OnRead,
    Nothing,
}

impl ChunkSource {
    /// Caches `fields` of `split` on this node as planned chunks.
    pub(crate) async fn build(
        &self,
        table: &Arc<str>,
        split: &Split,
        fields: &[FieldRef],
    ) -> Result<Built> {
        let store = self.store().ok_or_else(|| {
            exec_datafusion_err!("only a node can build chunks: this process has no cache")
        })?;
        if !split.file().is_versioned() {
            let url = &split.file().url;
            let refused = format!(
                "the store gives {url} no ETag or time of change, so a copy could go stale"
            );
            return Ok(Built {
                refused: Some(refused),
                ..Built::default()
            });
        }
        let held = |field: &FieldRef| store.peek(&split.chunk_key(field)).map(Source::from);
        let mut sources: Vec<_> = fields.iter().map(held).collect();
        let need = Need {
            table,
            split,
            fields,
            keep: Keep::Planned,
            tested: &[],
            is_ruled_out: &|_| false,
        };
        let mut reads = Reads::default();
        let built = self.complete(&need, &mut sources, &mut reads).await?;
        Ok(built.unwrap_or_default())
    }

    /// Fills each empty one of `sources`, which go with the fields of `need`, and returns what was
    /// kept. It returns `None`, and leaves them empty, if the split is ruled out.
    pub(crate) async fn complete(
        &self,
        need: &Need<'_>,
        sources: &mut [Option<Source>],
        reads: &mut Reads,
    ) -> Result<Option<Built>> {
        let Need { split, fields, .. } = *need;
        // A planned chunk is put in the store even if it is there, so that it counts as planned.
        let mut kept = match need.keep {
            Keep::Planned => Vec::from_iter(0..fields.len()),
            Keep::OnRead | Keep::Nothing => Vec::new(),
        };
        for (column, bytes) in self.take_from_peers(need, sources, reads).await {
            if self.keeps_on_read(need, column, bytes) {
                kept.push(column);
            }
        }

        let mut streamed = Vec::new();
        let missing = missing(sources);
        if need.keep != Keep::Planned && !missing.is_empty() {
            let footer = split.footer(self.origins()).await?;
            if (need.is_ruled_out)(&*footer) {
                return Ok(None);
            }
            for column in missing {
                let field = &fields[column];
                let bytes = footer.stored_bytes(split.row_group() as usize, field.name());
                if !footer.has_column(field.name()) {
                    sources[column] = Some(Source::Constant(new_null_array(field.data_type(), 1)));
                } else if self.keeps_on_read(need, column, bytes) {
                    kept.push(column);
                } else {
                    streamed.push(column);
                }
            }
        }

        let built = match self.store().filter(|_| !kept.is_empty()) {
            Some(store) => self.keep(store, need, &kept, sources, reads).await?,
            None => Built::default(),
        };
        if !streamed.is_empty() {
            self.stream(need, &streamed, sources, reads).await?;
        }
        Ok(Some(built))
    }

    /// Returns the columns that came, each with its size.
    async fn take_from_peers(
        &self,
        need: &Need<'_>,
        sources: &mut [Option<Source>],
        reads: &mut Reads,
    ) -> Vec<(usize, u64)> {
        let missing = missing(sources);
        let fields = need.fields_at(&missing);
        let found = self.peers().fetch(need.table, need.split, &fields).await;
        let mut came = Vec::new();
        for (column, chunk) in missing.into_iter().zip(found) {
            let Some(chunk) = chunk else { continue };
            let bytes = chunk.byte_len() as u64;
            reads.chunks_peer += 1;
            reads.peer_bytes += bytes;
            sources[column] = Some(chunk.into());
            came.push((column, bytes));
        }
        came
    }

    /// A chunk that the plan gives to other nodes only is not held a second time here.
    fn keeps_on_read(&self, need: &Need<'_>, column: usize, bytes: u64) -> bool {
        let node = self.node().filter(|node| node.fill == Fill::OnRead);
        let Some(node) = node.filter(|_| need.keep == Keep::OnRead) else {
            return false;
        };
        let (split, field) = (need.split, &need.fields[column]);
        let state = self.control().state();
        let mut holders = split
            .column_holders(&state.plan, need.table, field)
            .peekable();
        let belongs_here = holders.peek().is_none() || holders.any(|holder| holder.node == node.id);
        split.file().is_versioned()
            && belongs_here
            && node
                .store
                .admits(&split.chunk_key(field), bytes, Class::OnRead)
    }

    async fn keep(
        &self,
        store: &Store,
        need: &Need<'_>,
        columns: &[usize],
        sources: &mut [Option<Source>],
        reads: &mut Reads,
    ) -> Result<Built> {
        let class = match need.keep {
            Keep::Planned => Class::Planned,
            Keep::OnRead | Keep::Nothing => Class::OnRead,
        };
        let with_chunk = |&column: &usize| {
            let chunk = sources[column].as_ref().and_then(Source::chunk);
            (Arc::clone(&need.fields[column]), chunk.cloned())
        };
        let at_hand = columns.iter().map(with_chunk).collect();
        let fills = &self.0.fills;
        let filled = fills
            .fill((store, class), need.table, need.split, at_hand, reads)
            .await?;
        for (&column, chunk) in columns.iter().zip(filled.chunks) {
            sources[column].get_or_insert_with(|| chunk.into());
        }
        Ok(filled.built)
    }

    /// Fetches the bytes of `columns`, which are decoded as their blocks are asked for.
    async fn stream(
        &self,
        need: &Need<'_>,
        columns: &[usize],
        sources: &mut [Option<Source>],
        reads: &mut Reads,
    ) -> Result<()> {
        let fields = need.fields_at(columns);
        let bytes = need.split.fetch(self.origins(), &fields, reads).await?;
        for tested in [true, false] {
            let belongs = |column: &usize| need.tested.contains(column) == tested;
            let decoding = Arc::new(Decoding::new(
                bytes.select(&|position| belongs(&columns[position])),
            ));
            for (position, column) in columns.iter().copied().filter(belongs).enumerate() {
                sources[column] = Some(Source::Streamed(Arc::clone(&decoding), position));
            }
        }
        Ok(())
    }
}

impl Need<'_> {
    fn fields_at(&self, columns: &[usize]) -> Vec<FieldRef> {
        let field = |&column: &usize| Arc::clone(&self.fields[column]);
        columns.iter().map(field).collect()
    }
}

fn missing(sources: &[Option<Source>]) -> Vec<usize> {
    let is_missing = |&column: &usize| sources[column].is_none();
    (0..sources.len()).filter(is_missing).collect()
}
