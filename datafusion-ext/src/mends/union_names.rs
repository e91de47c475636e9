//! DataFusion's rules expect each input of a union to have the union's column names, but it renames
//! only those that end in a select list. With `… UNION ALL SELECT DISTINCT other_name …`, they fail.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::logical_expr::{Expr, LogicalPlan, Projection};

use super::rewriting::Pass;

/// Runs before type coercion, which does the renaming.
pub(super) const PASS: Pass = Pass {
    name: "hangar_union_names",
    run: add_select_lists,
};

fn add_select_lists(plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
    let named = plan.transform_up_with_subqueries(|mut node| {
        let mut changed = false;
        if let LogicalPlan::Union(union) = &mut node {
            for input in &mut union.inputs {
                let mut fields = input.schema().fields().iter().zip(union.schema.fields());
                if fields.any(|(own, wanted)| own.name() != wanted.name())
                    && !matches!(**input, LogicalPlan::Projection(_))
                {
                    let columns = input.schema().iter().map(Expr::from).collect();
                    let select = Projection::try_new(columns, Arc::clone(input))?;
                    *input = Arc::new(LogicalPlan::Projection(select));
                    changed = true;
                }
            }
        }
        Ok(Transformed::new_transformed(node, changed))
    });
    named.data()
}
