//! DataFusion compares intervals by months, then days, then time, so that 36 hours is less than
//! one day. Here they are compared, sorted and grouped by length, as in PostgreSQL and DuckDB.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result};
use datafusion::functions_aggregate::min_max::max;
use datafusion::logical_expr::expr::WindowFunctionParams;
use datafusion::logical_expr::utils::{grouping_set_to_exprlist, merge_schema};
use datafusion::logical_expr::{
    Aggregate, Distinct, Expr, ExprSchemable, GroupingSet, LogicalPlan, Projection, Window,
    WindowFrameBound, WindowFrameUnits, cast, ident, when,
};
use datafusion::optimizer::AnalyzerRule;

use super::comparisons::{rewrite_comparisons, rewrite_expressions, wrap};
use super::interval_keys::{from_key, length, to_key};

#[derive(Debug)]
pub(super) struct CompareByLength;

impl AnalyzerRule for CompareByLength {
    fn name(&self) -> &str {
        "hangar_compare_intervals_by_length"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let rewritten = plan.transform_up_with_subqueries(|mut node| {
            let input = Input(merge_schema(&node.inputs()));
            let is_sorted = match &mut node {
                LogicalPlan::Sort(sort) => {
                    input.by_length(sort.expr.iter_mut().map(|it| &mut it.expr))
                }
                _ => false,
            };
            Transformed::new_transformed(node, is_sorted)
                .transform_data(|node| {
                    rewrite_comparisons(node, &|sides| Ok(input.compare(sides)))
                })?
                .transform_data(|node| rewrite_expressions(node, &|expr| input.call(expr)))?
                .transform_data(|node| {
                    let rebuilt = input.rebuild(&node)?;
                    Ok(rebuilt.map_or(Transformed::no(node), Transformed::yes))
                })
        });
        Ok(rewritten?.data)
    }
}

/// The columns that one node reads. The methods that change something say whether they did.
struct Input(DFSchema);

impl Input {
    fn is_interval(&self, expr: &Expr) -> bool {
        matches!(expr.get_type(&self.0), Ok(DataType::Interval(_)))
    }

    fn is_duration(&self, expr: &Expr) -> bool {
        matches!(expr.get_type(&self.0), Ok(DataType::Duration(_)))
    }

    /// Whether some are intervals, and the rest can be read as intervals.
    fn are_intervals<'a>(&self, mut all: impl Iterator<Item = &'a Expr> + Clone) -> bool {
        let fits =
            |it: DataType| it.is_string() || it.is_null() || matches!(it, DataType::Interval(_));
        all.clone().any(|it| self.is_interval(it))
            && all.all(|it| it.get_type(&self.0).is_ok_and(fits))
    }

    fn by_length<'a>(&self, keys: impl Iterator<Item = &'a mut Expr>) -> bool {
        let mut changed = false;
        for key in keys.filter(|key| self.is_interval(key)) {
            wrap(key, |key| length(key.unalias()));
            changed = true;
        }
        changed
    }

    fn compare(&self, sides: &mut [&mut Expr]) -> bool {
        // A cast of a duration can overflow, and the mend of constants takes it away.
        let is_duration =
            |side: &&mut Expr| matches!(side, Expr::Cast(it) if self.is_duration(&it.expr));
        let changes =
            self.are_intervals(sides.iter().map(|side| &**side)) && !sides.iter().any(is_duration);
        if changes {
            sides.iter_mut().for_each(|side| wrap(side, length));
        }
        changes
    }

    fn call(&self, expr: &mut Expr) -> Result<bool> {
        Ok(match expr {
            Expr::AggregateFunction(call) => {
                let name = call.func.name();
                let takes_keys = name == "grouping" || (name == "count" && call.params.distinct);
                let keys = call.params.args.iter_mut().filter(|_| takes_keys);
                self.by_length(keys.chain(call.params.order_by.iter_mut().map(|it| &mut it.expr)))
            }
            Expr::WindowFunction(call) => self.by_length(window_keys(&mut call.params)),
            Expr::ScalarFunction(call)
                if ["greatest", "least"].contains(&call.name())
                    && self.are_intervals(call.args.iter().filter(|it| !self.is_duration(it))) =>
            {
                let keys = call
                    .func
                    .call(call.args.iter().cloned().map(to_key).collect());
                *expr = cast(from_key(keys), expr.get_type(&self.0)?);
                true
            }
            _ => false,
        })
    }

    /// Makes a `min` or `max` of intervals one of their keys.
    fn extreme_of_keys(&self, call: &mut Expr) -> bool {
        let (name, arguments) = match call {
            Expr::Alias(alias) => return self.extreme_of_keys(&mut alias.expr),
            Expr::AggregateFunction(call) => (call.func.name(), &mut call.params.args),
            Expr::WindowFunction(call) => (call.fun.name(), &mut call.params.args),
            _ => return false,
        };
        match (name, &mut arguments[..]) {
            ("min" | "max", [value]) if self.is_interval(value) => wrap(value, to_key),
            _ => return false,
        }
        true
    }

    /// `node` with groups by length and with extremes of keys, if it has either, below a projection
    /// that gives its own columns again. A group shows one of its intervals.
    fn rebuild(&self, node: &LogicalPlan) -> Result<Option<LogicalPlan>> {
        let (input, mut groups, mut calls) = match node {
            LogicalPlan::Aggregate(it) => (&it.input, it.group_expr.clone(), it.aggr_expr.clone()),
            LogicalPlan::Window(it) => (&it.input, Vec::new(), it.window_expr.clone()),
            LogicalPlan::Distinct(Distinct::All(input)) => {
                let columns = input.schema().columns().into_iter().map(Expr::Column);
                (input, columns.collect(), Vec::new())
            }
            _ => return Ok(None),
        };
        let outputs = node.schema().columns();
        let first_call = outputs.len() - calls.len();
        // The places of the outputs that now come as keys.
        let mut keyed = Vec::new();
        let key_name = |place: usize| format!("__interval_{place}");
        for (call, place) in calls.iter_mut().zip(first_call..) {
            if self.extreme_of_keys(call) {
                wrap(call, |call| call.unalias().alias(key_name(place)));
                keyed.push(place);
            }
        }
        for (place, group) in grouping_set_to_exprlist(&groups)?.into_iter().enumerate() {
            if self.is_interval(group) {
                keyed.push(place);
                let key = to_key(group.clone().unalias());
                calls.push(max(key).alias(key_name(place)));
            }
        }
        for group in &mut groups {
            match group {
                Expr::GroupingSet(GroupingSet::GroupingSets(sets)) => {
                    self.by_length(sets.iter_mut().flatten())
                }
                Expr::GroupingSet(GroupingSet::Rollup(set) | GroupingSet::Cube(set)) => {
                    self.by_length(set.iter_mut())
                }
                one => self.by_length([one].into_iter()),
            };
        }
        if keyed.is_empty() {
            return Ok(None);
        }
        let rebuilt = match node {
            LogicalPlan::Window(_) => {
                LogicalPlan::Window(Window::try_new(calls, Arc::clone(input))?)
            }
            _ => LogicalPlan::Aggregate(Aggregate::try_new(Arc::clone(input), groups, calls)?),
        };
        let mut restored = Vec::new();
        for (place, name) in outputs.into_iter().enumerate() {
            if !keyed.contains(&place) {
                // DataFusion drops this hidden column when it resolves `grouping()`.
                let is_hidden = name.name == Aggregate::INTERNAL_GROUPING_ID;
                restored.extend((!is_hidden).then_some(Expr::Column(name)));
                continue;
            }
            let mut interval = from_key(ident(key_name(place)));
            if place < first_call {
                // A total of a ROLLUP has no length, and so no interval.
                let length = Expr::from(rebuilt.schema().qualified_field(place));
                interval = when(length.is_not_null(), interval).end()?;
            }
            let interval = cast(interval, node.schema().field(place).data_type().clone());
            restored.push(interval.alias_qualified(name.relation, name.name));
        }
        let projection = Projection::try_new(restored, Arc::new(rebuilt))?;
        Ok(Some(LogicalPlan::Projection(projection)))
    }
}

fn window_keys(window: &mut WindowFunctionParams) -> impl Iterator<Item = &mut Expr> {
    let frame = &window.window_frame;
    let is_offset =
        |it: &WindowFrameBound| *it != WindowFrameBound::CurrentRow && !it.is_unbounded();
    // The offset of a RANGE is in the type of its key.
    let keeps_order = frame.units == WindowFrameUnits::Range
        && (is_offset(&frame.start_bound) || is_offset(&frame.end_bound));
    let order = window.order_by.iter_mut().filter(move |_| !keeps_order);
    order
        .map(|key| &mut key.expr)
        .chain(&mut window.partition_by)
}
