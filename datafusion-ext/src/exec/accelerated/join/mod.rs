//! A hash join of any kind, on keys of integers, decimals, times and strings.
//!
//! The left side is built into an index, and the right side probes it. Rows leave in the order of
//! the right side. When each right row matches exactly once, its columns are passed on uncopied.

mod probe;

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch};
use arrow::compute::concat_batches;
use arrow::datatypes::SchemaRef;
use datafusion::common::utils::memory::RecordBatchMemoryCounter;
use datafusion::common::{JoinSide, JoinType, NullEquality, Result};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr_common::utils::evaluate_expressions_to_arrays;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::utils::JoinFilter;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use futures::{StreamExt, TryStreamExt, stream};
use hangar_compute::{JoinIndex, KeyLayout};
use parking_lot::Mutex;

use self::probe::Probe;
use super::claim::Claim;
use super::node::{Algorithm, Batches, Once, Run, Task};
use crate::base::batch::batch_of;

pub(crate) struct Join {
    kind: JoinType,
    /// Of the left side, and of the right.
    keys: [Vec<PhysicalExprRef>; 2],
    layout: KeyLayout,
    nulls_match: bool,
    filter: Option<JoinFilter>,
    /// Where each output column comes from.
    columns: Vec<(JoinSide, usize)>,
    /// The output columns that may be dictionary codes.
    codes: Vec<usize>,
    /// Whether all partitions probe one index, and not each its own.
    shares_index: bool,
}

/// The left side.
struct Built {
    rows: RecordBatch,
    index: JoinIndex,
    /// The rows that the partitions which have ended found a match for, and how many those are.
    matched: Mutex<(Vec<bool>, usize)>,
    claim: Claim,
}

impl Join {
    /// `None` for a join that is left to DataFusion.
    pub(crate) fn of(
        stock: &HashJoinExec,
        columns: Vec<(JoinSide, usize)>,
        codes: &[usize],
    ) -> Option<Self> {
        let (left, right): (Vec<_>, Vec<_>) = stock.on().iter().cloned().unzip();
        let types = |keys: &[PhysicalExprRef], side: &dyn ExecutionPlan| {
            let types = keys.iter().map(|key| key.data_type(&side.schema()).ok());
            types.collect::<Option<Vec<_>>>()
        };
        let key_types = types(&left, &**stock.left())?;
        let is_plain = !stock.null_aware
            && stock.fetch().is_none()
            && *stock.partition_mode() != PartitionMode::Auto
            && key_types == types(&right, &**stock.right())?;
        Some(Self {
            kind: *stock.join_type(),
            keys: [left, right],
            layout: KeyLayout::new(key_types).filter(|_| is_plain)?,
            nulls_match: stock.null_equality() == NullEquality::NullEqualsNull,
            filter: stock.filter().cloned(),
            columns,
            codes: codes.to_vec(),
            shares_index: *stock.partition_mode() == PartitionMode::CollectLeft,
        })
    }

    /// The columns of the right side that may come as dictionary codes: those that are only passed on as such.
    pub(crate) fn taking_codes(&self) -> Vec<usize> {
        let outputs = self
            .columns
            .iter()
            .enumerate()
            .filter(|(_, (side, _))| *side == JoinSide::Right);
        let (coded, plain): (Vec<_>, Vec<_>) =
            outputs.partition(|(output, _)| self.codes.contains(output));
        let tested = self
            .filter
            .iter()
            .flat_map(|filter| filter.column_indices());
        let mut read: Vec<_> = tested
            .filter(|it| it.side == JoinSide::Right)
            .map(|it| it.index)
            .collect();
        read.extend(
            self.keys[1]
                .iter()
                .flat_map(collect_columns)
                .map(|column| column.index()),
        );
        read.extend(plain.iter().map(|(_, (_, column))| column));
        let coded = coded.iter().map(|(_, (_, column))| *column);
        coded.filter(|column| !read.contains(column)).collect()
    }

    async fn build(
        self: Arc<Self>,
        input: Result<Batches>,
        schema: SchemaRef,
        task: Task,
    ) -> Result<Built> {
        let mut claim = Claim::new("HashJoinInput", false, &task.context);
        let (mut input, mut batches, mut bytes) =
            (input?, Vec::new(), RecordBatchMemoryCounter::new());
        while let Some(batch) = input.try_next().await? {
            claim.resize(claim.bytes() + bytes.count_batch(&batch))?;
            batches.push(batch);
        }
        let _timer = task.time.timer();
        let (_, mut columns, count) = concat_batches(&schema, &batches)?.into_parts();
        drop(batches);
        for column in &mut columns {
            *column = with_few_buffers(column, &mut claim);
        }
        let rows = batch_of(&schema, columns, count)?;
        let keys = evaluate_expressions_to_arrays(&self.keys[0], &rows)?;
        let index = JoinIndex::new(&self.layout, &keys, self.nulls_match)?;
        claim.resize(claim.bytes() + index.bytes())?;
        Ok(Built {
            rows,
            index,
            matched: Mutex::default(),
            claim,
        })
    }
}

/// Each output batch lists all buffers of a column of views. So the next join's build side would list them
/// once for each batch, and the list would soon cost more than copying the strings does.
fn with_few_buffers(column: &ArrayRef, claim: &mut Claim) -> ArrayRef {
    const FEW: usize = 8;
    const LONGEST_WORTH_COPYING: usize = 256;
    if let Some(strings) = column
        .as_string_view_opt()
        .filter(|it| it.data_buffers().len() > FEW)
        && let bytes = strings.total_buffer_bytes_used()
        && bytes <= LONGEST_WORTH_COPYING * column.len()
        && claim.resize(claim.bytes() + bytes).is_ok()
    {
        return Arc::new(strings.gc());
    }
    Arc::clone(column)
}

impl Algorithm for Join {
    fn name(&self) -> &'static str {
        "HangarHashJoinExec"
    }

    fn execute(self: Arc<Self>, run: Run<'_>) -> Result<Batches> {
        let build = |partition| {
            let (input, schema) = (run.input(0, partition), run.inputs[0].schema());
            Once::new(Arc::clone(&self).build(input, schema, run.task.clone()))
        };
        let (built, probes) = match self.shares_index {
            true => (run.common(|| build(0))?, run.partitions),
            false => (build(run.partition), 1),
        };
        let (input, task) = (run.input(1, run.partition)?, run.task);
        let batches = async move {
            let probe = Probe::new(self, built.get().await?, input, probes, task)?;
            Result::<_>::Ok(stream::try_unfold(probe, |mut probe| async move {
                Result::<_>::Ok(probe.next_batch().await?.map(|batch| (batch, probe)))
            }))
        };
        Ok(stream::once(batches).try_flatten().boxed())
    }
}
