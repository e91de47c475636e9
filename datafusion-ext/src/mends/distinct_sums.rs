//! Beside `count(DISTINCT …)`, DataFusion computes a `sum` as a sum of sums. For decimals that has
//! ten more digits than the rest of the plan expects, and a comparison with it fails.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::single_distinct_to_groupby::SingleDistinctToGroupBy;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

pub(super) fn install(builder: &mut SessionStateBuilder) {
    for rule in &mut builder.optimizer().get_or_insert_default().rules {
        if rule.name() == SingleDistinctToGroupBy::new().name() {
            *rule = Arc::new(KeepingTypes(Arc::clone(rule)));
        }
    }
}

#[derive(Debug)]
struct KeepingTypes(Arc<dyn OptimizerRule + Send + Sync>);

impl OptimizerRule for KeepingTypes {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        self.0.apply_order()
    }

    fn rewrite(
        &self,
        node: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        if !matches!(node, LogicalPlan::Aggregate(_)) {
            return Ok(Transformed::no(node));
        }
        let rewritten = self.0.rewrite(node.clone(), config)?;
        let mut fields = (rewritten.data.schema().fields().iter()).zip(node.schema().fields());
        match fields.all(|(new, old)| new.data_type() == old.data_type()) {
            true => Ok(rewritten),
            false => Ok(Transformed::no(node)),
        }
    }
}
