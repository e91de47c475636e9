//! The rows of a subplan that a query uses several times, computed once.
//!
//! They are kept in query memory, and those that do not fit there go to a spill file.

use std::sync::{Arc, OnceLock};

use arrow::array::RecordBatch;
use datafusion::common::utils::memory::RecordBatchMemoryCounter;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SpillFile;
use datafusion::physical_plan::ExecutionPlanProperties;
use futures::{StreamExt, TryStreamExt, stream};

use super::claim::Claim;
use super::node::{Algorithm, Batches, Once, Run, Task, in_parallel};
use crate::base::Plan;
use crate::base::batch::with_schema;

/// Its clones read the same rows.
#[derive(Clone)]
pub(crate) struct SharedRows {
    number: usize,
    plan: Plan,
    kept: Arc<OnceLock<Once<Vec<Kept>>>>,
}

/// One partition.
struct Kept {
    batches: Vec<RecordBatch>,
    /// The batches after those.
    spilled: Option<Arc<dyn SpillFile>>,
    _claim: Claim,
}

impl SharedRows {
    /// `number` tells it from the others in `EXPLAIN`.
    pub(crate) fn new(number: usize, plan: Plan) -> Self {
        Self {
            number,
            plan,
            kept: Arc::default(),
        }
    }

    pub(crate) fn plan(&self) -> &Plan {
        &self.plan
    }
}

impl Algorithm for SharedRows {
    fn name(&self) -> &'static str {
        "HangarSharedExec"
    }

    fn details(&self) -> Option<String> {
        Some(format!("subplan={}", self.number))
    }

    fn execute(self: Arc<Self>, run: Run<'_>) -> Result<Batches> {
        let (task, partition) = (run.task, run.partition);
        let work = || Once::new(keep_all(Arc::clone(&self.plan), task.clone()));
        let (all, schema) = (
            self.kept.get_or_init(work).clone(),
            Arc::clone(&task.schema),
        );
        let batches = async move {
            let all = all.get().await?;
            let kept = &all[partition];
            let read = |file| {
                task.spills(Arc::clone(&task.schema))
                    .read_spill_as_stream(file, None)
            };
            let spilled = kept.spilled.clone().map(read).transpose()?;
            let batches = stream::iter(kept.batches.clone()).map(Ok);
            // The closure keeps the memory claimed while the batches are read.
            let batches = batches.inspect(move |_| _ = all.len());
            Ok::<_, DataFusionError>(batches.chain(stream::iter(spilled).flatten()))
        };
        // Each use has its own names for the columns.
        let batches = stream::once(batches).try_flatten();
        Ok(batches
            .map(move |batch| with_schema(batch?, &schema))
            .boxed())
    }
}

async fn keep_all(plan: Plan, task: Task) -> Result<Vec<Kept>> {
    let mut partitions = Vec::new();
    for partition in 0..plan.output_partitioning().partition_count() {
        let batches = plan.execute(partition, Arc::clone(&task.context))?.boxed();
        partitions.push(keep(batches, task.clone()));
    }
    in_parallel(partitions).await
}

async fn keep(mut input: Batches, task: Task) -> Result<Kept> {
    let mut claim = Claim::new("HangarShared", true, &task.context);
    let (mut batches, mut bytes, mut file) = (Vec::new(), RecordBatchMemoryCounter::new(), None);
    while let Some(batch) = input.try_next().await? {
        if file.is_none()
            && claim
                .resize(claim.bytes() + bytes.count_batch(&batch))
                .is_err()
        {
            let spills = task.spills(batch.schema());
            file = Some(spills.create_in_progress_file("a shared subplan")?);
        }
        match &mut file {
            Some(file) => _ = file.append_batch(&batch)?,
            None => batches.push(batch),
        }
    }
    Ok(Kept {
        batches,
        spilled: file.map(|mut file| file.finish()).transpose()?.flatten(),
        _claim: claim,
    })
}
