//! A condition that may fail stays above its joins, where it can neither prune splits nor run on
//! encoded chunks. This gives the scans below a copy of it as a *hint*, which never fails: it drops
//! the rows that it finds false, and leaves the others to the condition itself.

use datafusion::catalog::TableProvider;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, JoinType, Result};
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{
    Expr, LogicalPlan, Operator, TableProviderFilterPushDown, TableScan, lit,
};

use super::sources::hangar_table;
use crate::mends::guards::{hint, may_fail};
use crate::mends::rewriting::{Inputs, has};

pub(crate) fn add_scan_hints(plan: LogicalPlan) -> Result<LogicalPlan> {
    let hinted = plan.transform_up_with_subqueries(|mut node| {
        let inputs = Inputs::of(&node);
        let (conditions, sides) = match &node {
            LogicalPlan::Filter(filter) => (split_conjunction(&filter.predicate), (true, false)),
            LogicalPlan::Join(join) if !join.null_aware => (
                join.filter.iter().flat_map(split_conjunction).collect(),
                join.join_type.on_lr_is_preserved(),
            ),
            // An OR with a part that may fail is about to become a CASE, which prunes nothing.
            LogicalPlan::TableScan(scan) => {
                let branches = |it: &Expr| match it {
                    Expr::BinaryExpr(it) => it.op == Operator::Or,
                    other => matches!(other, Expr::Case(_)),
                };
                let filters = scan.filters.iter();
                let risky = filters.filter(|it| branches(it) && may_fail(it, &inputs));
                (risky.collect(), (false, false))
            }
            _ => return Ok(Transformed::no(node)),
        };
        let conditions: Vec<_> = conditions.into_iter().cloned().collect();
        let mut changed = false;
        for condition in conditions {
            let hint = Hint {
                was_held: may_fail(&condition, &inputs),
                condition,
            };
            let hinted = match &node {
                LogicalPlan::TableScan(_) => hint.give_to(&node),
                _ => hint.give_to_either(&node, sides),
            };
            if let Some(hinted) = hinted {
                (node, changed) = (hinted, true);
            }
        }
        Ok(Transformed::new_transformed(node, changed))
    });
    hinted.data()
}

struct Hint {
    condition: Expr,
    /// Whether the optimizer left it behind. Any other has already gone as far as it can, unless
    /// the part that may fail turns out to be in a projection.
    was_held: bool,
}

impl Hint {
    /// `plan` with this given to the scans that its rows come from, if there are any.
    #[recursive::recursive]
    fn give_to(&self, plan: &LogicalPlan) -> Option<LogicalPlan> {
        use JoinType::{Full, Inner, Left, LeftAnti, LeftMark, LeftSemi};
        let condition = implied(&self.condition, plan.schema(), plan)?;
        let by_position = |input: &LogicalPlan, value: &dyn Fn(usize) -> Option<Expr>| {
            let condition = substitute(&condition, plan.schema(), value)?;
            let was_held =
                self.was_held || may_fail(&condition, &Inputs::of_schema(input.schema()));
            let hint = Self {
                condition,
                was_held,
            };
            hint.give_to(input)
        };
        let renamed = |input: &LogicalPlan| {
            by_position(input, &|at| Some(input.schema().qualified_field(at).into()))
        };
        let inputs = match plan {
            LogicalPlan::TableScan(scan) => return self.add_to_scan(condition, scan, plan),
            LogicalPlan::Filter(_) => return self.give_to_either(plan, (true, false)),
            LogicalPlan::Join(join) => {
                let sides = match join.join_type {
                    Inner => (true, true),
                    Full => (false, false),
                    Left | LeftSemi | LeftAnti | LeftMark => (true, false),
                    _ => (false, true),
                };
                return self.give_to_either(plan, sides);
            }
            LogicalPlan::SubqueryAlias(alias) => vec![renamed(&alias.input)?],
            LogicalPlan::Projection(it) => {
                vec![by_position(&it.input, &|at| it.expr.get(at).cloned())?]
            }
            LogicalPlan::Aggregate(it) if !matches!(it.group_expr[..], [Expr::GroupingSet(_)]) => {
                vec![by_position(&it.input, &|at| {
                    it.group_expr.get(at).cloned()
                })?]
            }
            // All inputs or none, or an aggregate above would see a part of a group.
            LogicalPlan::Union(union) => {
                let inputs = union.inputs.iter();
                inputs.map(|it| renamed(it)).collect::<Option<_>>()?
            }
            _ => return None,
        };
        with_inputs(plan, inputs.into_iter().map(Some))
    }

    fn give_to_either(&self, plan: &LogicalPlan, sides: (bool, bool)) -> Option<LogicalPlan> {
        let inputs = plan.inputs().into_iter().zip([sides.0, sides.1]);
        let hinted: Vec<_> = inputs
            .map(|(input, allowed)| allowed.then(|| self.give_to(input)).flatten())
            .collect();
        let any = hinted.iter().any(Option::is_some);
        any.then(|| with_inputs(plan, hinted.into_iter()))?
    }

    fn add_to_scan(&self, it: Expr, scan: &TableScan, plan: &LogicalPlan) -> Option<LogicalPlan> {
        let table = hangar_table(scan).filter(|_| self.was_held && scan.fetch.is_none())?;
        let support = table.supports_filters_pushdown(&[&it]).ok()?;
        if support != [TableProviderFilterPushDown::Exact] || !it.any_column_refs() {
            return None;
        }
        let (mut scan, inputs) = (scan.clone(), Inputs::of(plan));
        for part in split_conjunction(&it) {
            let filter = match may_fail(part, &inputs) {
                true => hint(part.clone()),
                false => part.clone(),
            };
            if !scan.filters.contains(&filter) {
                scan.filters.push(filter);
            }
        }
        Some(LogicalPlan::TableScan(scan))
    }
}

/// `plan` with each input replaced for which there is another.
fn with_inputs(
    plan: &LogicalPlan,
    mut inputs: impl Iterator<Item = Option<LogicalPlan>>,
) -> Option<LogicalPlan> {
    let replace = |old| Ok(Transformed::yes(inputs.next().flatten().unwrap_or(old)));
    plan.clone().map_children(replace).data().ok()
}

/// A condition on the columns of `schema` alone that is true wherever `condition` is.
#[recursive::recursive]
fn implied(condition: &Expr, schema: &DFSchema, plan: &LogicalPlan) -> Option<Expr> {
    let part = |part: &Expr| implied(part, schema, plan);
    let both =
        |left: Option<Expr>, right: Option<Expr>| left.into_iter().chain(right).reduce(Expr::and);
    match condition {
        Expr::BinaryExpr(it) if it.op == Operator::And => both(part(&it.left), part(&it.right)),
        Expr::BinaryExpr(it) if it.op == Operator::Or => Some(part(&it.left)?.or(part(&it.right)?)),
        Expr::Case(case)
            if case.expr.as_deref().is_none_or(|base| *base == lit(true))
                && case.else_expr.as_deref().is_none_or(|it| *it == lit(false))
                && case.when_then_expr.len() == 1 =>
        {
            let (when, then) = &case.when_then_expr[0];
            both(part(when), part(then))
        }
        // A scan can test columns that it does not return.
        _ => {
            let has_column = |column: &datafusion::common::Column| match plan {
                LogicalPlan::TableScan(scan) => {
                    column.relation.as_ref() == Some(&scan.table_name) || schema.has_column(column)
                }
                _ => schema.has_column(column),
            };
            let is_foreign = |it: &Expr| it.try_as_col().is_some_and(|it| !has_column(it));
            (!has(condition, is_foreign)).then(|| condition.clone())
        }
    }
}

fn substitute(
    condition: &Expr,
    schema: &DFSchema,
    value: &dyn Fn(usize) -> Option<Expr>,
) -> Option<Expr> {
    let mut complete = true;
    let substituted = condition.clone().transform_up(|part| {
        let Expr::Column(column) = &part else {
            return Ok(Transformed::no(part));
        };
        let value = schema.maybe_index_of_column(column).and_then(value);
        complete &= value.is_some();
        Ok(Transformed::yes(
            value.unwrap_or(part).unalias_nested().data,
        ))
    });
    substituted.data().ok().filter(|_| complete)
}
