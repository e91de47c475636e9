//! The scan: splits are dealt to partitions, loaded from wherever their chunks are, then filtered
//! and decoded a block at a time.

mod load;
mod metrics;
mod node;
mod pieces;
mod sample;
mod stream;

use std::sync::Arc;

use arrow::datatypes::{Fields, SchemaRef};
use datafusion::physical_expr::PhysicalExprRef;

pub(crate) use node::HangarScanExec;

use crate::chunks::Split;

/// All that a scan needs, on the node that planned it or on another.
#[derive(Debug, Clone)]
pub(crate) struct ScanSpec {
    pub(crate) table: Arc<str>,
    /// The columns that are returned or tested.
    pub(crate) schema: SchemaRef,
    /// The same columns as files and chunks know them.
    pub(crate) keyed: Fields,
    /// For each of those that is a partition column, its place among a split's partition values.
    pub(crate) partition_positions: Vec<Option<usize>>,
    /// The columns to return, by position in `schema`.
    pub(crate) output: Vec<usize>,
    /// A row must pass all of these, which refer to `schema`.
    pub(crate) filters: Vec<PhysicalExprRef>,
    pub(crate) splits: Arc<[Split]>,
    /// The most rows to return from each partition.
    pub(crate) limit: Option<usize>,
    /// The most partitions to use.
    pub(crate) partitions: usize,
}
