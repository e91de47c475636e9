//! The library polls a stream in a task of its own, and takes a panic there for the end of the
//! rows. This node makes it an error, so that a result is never cut short in silence.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::{StreamExt, TryStreamExt, stream};

use crate::base::Plan;
use crate::base::sql_error::SqlError;

#[derive(Debug)]
pub(super) struct CatchPanicExec(Plan);

impl CatchPanicExec {
    pub(super) fn over(input: &Plan) -> Plan {
        Arc::new(Self(Arc::clone(input)))
    }
}

impl DisplayAs for CatchPanicExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for CatchPanicExec {
    fn name(&self) -> &str {
        "CatchPanicExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.0.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.0]
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        let input = children
            .first()
            .ok_or_else(|| internal_datafusion_err!("{} needs an input", self.name()))?;
        Ok(Self::over(input))
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&PhysicalExprRef) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let input = Arc::clone(&self.0);
        let batches = stream::once(async move { input.execute(partition, context) }).try_flatten();
        let batches = AssertUnwindSafe(batches).catch_unwind();
        let batches = batches
            .map(|batch| batch.unwrap_or_else(|panic| Err(SqlError::panicked(&*panic).into())));
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        )))
    }
}
