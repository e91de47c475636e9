//! Keeps a filter above an operator that has two columns of one name (DataFusion issue 21246).
//!
//! In a physical plan, `a.id` and `b.id` are both `id`. DataFusion moves a filter down by the names
//! of its columns, so a condition on the second ends up testing the first.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::filter::FilterExec;

use crate::base::Rule;

type Plan = Arc<dyn ExecutionPlan>;

/// Wraps DataFusion's `FilterPushdown`, and gives it the parts of the plan where it is safe.
#[derive(Debug)]
pub(super) struct AvoidTwinColumns(pub Rule);

impl PhysicalOptimizerRule for AvoidTwinColumns {
    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        let is_risky = |node: &Plan| Ok(node.is::<FilterExec>() && node.exists(has_twins)?);
        let optimized = plan.transform_down(|node| {
            if node.exists(is_risky)? {
                return Ok(Transformed::no(node));
            }
            let node = self.0.optimize(node, config)?;
            Ok(Transformed::new(node, true, TreeNodeRecursion::Jump))
        });
        optimized.data()
    }

    fn name(&self) -> &str {
        self.0.name()
    }

    fn schema_check(&self) -> bool {
        self.0.schema_check()
    }
}

fn has_twins(node: &Plan) -> Result<bool> {
    let (schema, mut names) = (node.schema(), HashSet::new());
    Ok(!schema.fields().iter().all(|it| names.insert(it.name())))
}
