//! What the mends that rewrite expressions share.

use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef, SchemaRef};
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchemaRef, ExprSchema, Result, plan_datafusion_err};
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan};
use datafusion::optimizer::{AnalyzerRule, OptimizerRule};

use super::node_rule::stop_if;

/// The columns that the expressions of one plan node can name.
#[derive(Debug, Default)]
pub(crate) struct Inputs {
    schemas: Vec<DFSchemaRef>,
    table: Option<SchemaRef>,
}

impl Inputs {
    pub(crate) fn of(node: &LogicalPlan) -> Self {
        let inputs = node.inputs().into_iter();
        Self {
            schemas: inputs.map(|input| Arc::clone(input.schema())).collect(),
            table: match node {
                LogicalPlan::TableScan(scan) => Some(scan.source.schema()),
                _ => None,
            },
        }
    }

    pub(crate) fn of_schema(schema: &DFSchemaRef) -> Self {
        Self {
            schemas: vec![Arc::clone(schema)],
            table: None,
        }
    }

    pub(crate) fn type_of(&self, expr: &Expr) -> Option<DataType> {
        expr.get_type(self).ok()
    }
}

impl ExprSchema for Inputs {
    fn field_from_column(&self, column: &Column) -> Result<&FieldRef> {
        let mut schemas = self.schemas.iter();
        schemas
            .find_map(|schema| schema.fields().get(schema.maybe_index_of_column(column)?))
            .or_else(|| Some(self.table.as_ref()?.fields().find(&column.name)?.1))
            .ok_or_else(|| plan_datafusion_err!("no input has the column {column}"))
    }
}

/// Whether `test` holds for `expr` or for a part of it.
pub(crate) fn has(expr: &Expr, test: impl Fn(&Expr) -> bool) -> bool {
    expr.exists(|part| Ok(test(part))).unwrap_or(true)
}

/// Whether `test` holds for a part of one of the expressions of `node`.
pub(crate) fn node_has(node: &LogicalPlan, test: impl Fn(&Expr) -> bool) -> bool {
    let search = node.apply_expressions(|expr| Ok(stop_if(has(expr, &test))));
    !matches!(search, Ok(TreeNodeRecursion::Continue))
}

/// The same for all of `plan`, with its subqueries.
pub(crate) fn plan_has(plan: &LogicalPlan, test: impl Fn(&Expr) -> bool) -> bool {
    let mut found = false;
    let search = plan.apply_with_subqueries(|node| {
        found |= node_has(node, &test);
        Ok(stop_if(found))
    });
    found || search.is_err()
}

/// Rewrites each expression of `node` that has a part of `concern`. Columns keep their names.
pub(crate) fn rewrite_node(
    node: LogicalPlan,
    concern: impl Fn(&Expr) -> bool,
    rewrite: impl Fn(Expr, &Inputs) -> Result<Transformed<Expr>>,
) -> Result<Transformed<LogicalPlan>> {
    if !node_has(&node, &concern) {
        return Ok(Transformed::no(node));
    }
    let (inputs, names) = (Inputs::of(&node), NamePreserver::new(&node));
    let named = |expr: Expr| {
        if !has(&expr, &concern) {
            return Ok(Transformed::no(expr));
        }
        let name = names.save(&expr);
        let rewritten = rewrite(expr, &inputs)?;
        Ok(match rewritten.transformed {
            true => Transformed::yes(name.restore(rewritten.data)),
            false => Transformed::no(rewritten.data),
        })
    };
    node.map_expressions(|expr| match expr {
        Expr::GroupingSet(_) => expr.map_children(named),
        _ => named(expr),
    })
}

/// Gives each part of each expression of `plan` to `rewrite`, innermost first.
pub(super) fn rewrite_parts(
    plan: LogicalPlan,
    concern: impl Fn(&Expr) -> bool,
    rewrite: impl Fn(Expr, &Inputs) -> Result<Transformed<Expr>>,
) -> Result<LogicalPlan> {
    if !plan_has(&plan, &concern) {
        return Ok(plan);
    }
    let whole = |expr: Expr, inputs: &Inputs| expr.transform_up(|part| rewrite(part, inputs));
    plan.transform_up_with_subqueries(|node| rewrite_node(node, &concern, whole))
        .data()
}

/// `replacement` if there is one, and otherwise `expr`.
pub(crate) fn replaced(expr: Expr, replacement: Option<Expr>) -> Transformed<Expr> {
    replacement.map_or(Transformed::no(expr), Transformed::yes)
}

/// A rule of the analyzer, which runs once for each query.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Pass {
    pub(crate) name: &'static str,
    pub(crate) run: fn(LogicalPlan, &ConfigOptions) -> Result<LogicalPlan>,
}

impl Pass {
    /// Runs before the rule named `next`, or last if there is none.
    pub(crate) fn install_before(self, builder: &mut SessionStateBuilder, next: Option<&str>) {
        let rules = &mut builder.analyzer().get_or_insert_default().rules;
        if rules.iter().all(|rule| rule.name() != self.name) {
            let position = rules.iter().position(|rule| Some(rule.name()) == next);
            rules.insert(position.unwrap_or(rules.len()), Arc::new(self));
        }
    }
}

impl AnalyzerRule for Pass {
    fn analyze(&self, plan: LogicalPlan, config: &ConfigOptions) -> Result<LogicalPlan> {
        (self.run)(plan, config)
    }

    fn name(&self) -> &str {
        self.name
    }
}

/// Has `rule` see the plan each time that constants are about to be folded.
pub(super) fn install_before_folding(
    builder: &mut SessionStateBuilder,
    rule: impl OptimizerRule + Send + Sync + 'static,
) {
    let rules = &mut builder.optimizer().get_or_insert_default().rules;
    let position = |name| rules.iter().position(|other| other.name() == name);
    if let (None, Some(folding)) = (position(rule.name()), position("simplify_expressions")) {
        rules.insert(folding, Arc::new(rule));
    }
}
