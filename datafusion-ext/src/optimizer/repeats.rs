//! Finds the subplans that a query computes more than once, such as a `WITH` clause that is used twice.
//!
//! Two subplans are the same if they differ only in names and in runtime filters. They share one
//! result if that is held in memory anyway, and if one of them gets no runtime filter from outside:
//! that one has to be computed in full, so reading its rows can only save the others time.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Schema};
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::AggregateUDF;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{Partitioning, PhysicalExprRef, ScalarFunctionExpr};
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateOutputMode};
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::{CrossJoinExec, HashJoinExec};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::union::{InterleaveExec, UnionExec};

use crate::base::Plan;
use crate::base::expr::{looks_beyond_values, remap};
use crate::exec::{HangarScanExec, KeyTapExec};
use crate::mends::OpaqueExec;

#[derive(Default)]
pub(super) struct Repeats {
    /// By the address of a node. Equal subplans have one number.
    numbers: HashMap<usize, usize>,
    subplans: Vec<Subplan>,
    signatures: HashMap<Signature, usize>,
}

#[derive(Default)]
struct Subplan {
    /// A copy that is worth sharing, and gets no runtime filter from outside.
    complete: Option<Plan>,
    /// How often it would run, if each repeated subplan above it ran once.
    runs: usize,
}

/// All that decides the rows of a node.
#[derive(PartialEq, Eq, Hash, Default)]
struct Signature {
    /// Its name, and the options that hold no text of a user's.
    kind: String,
    inputs: Vec<usize>,
    columns: Vec<(DataType, bool)>,
    /// With no names.
    exprs: Vec<PhysicalExprRef>,
    functions: Vec<AggregateUDF>,
    /// The columns that a scan reads.
    read: Option<Arc<Schema>>,
    /// The file and the row group of each of its splits.
    splits: Vec<(usize, u32)>,
}

fn address<T: ?Sized>(shared: &Arc<T>) -> usize {
    Arc::as_ptr(shared).addr()
}

impl Repeats {
    pub(super) fn find(plan: &Plan) -> Self {
        let (mut repeats, mut tables) = (Self::default(), Vec::new());
        if reads_a_table_twice(plan, &mut tables) {
            repeats.number(plan, false);
            repeats.count_runs(plan);
        }
        repeats
    }

    /// If `node` is to be shared: its number, and the copy to compute.
    pub(super) fn of(&self, node: &Plan) -> Option<(usize, Plan)> {
        let number = *self.numbers.get(&address(node))?;
        let Subplan { complete, runs } = &self.subplans[number];
        Some((number, complete.clone().filter(|_| *runs > 1)?))
    }

    /// The number of `node` if it can be told, and the runtime filters that reach it from outside.
    /// `is_held` says that a join above keeps all its rows.
    #[recursive::recursive]
    fn number(&mut self, node: &Plan, is_held: bool) -> (Option<usize>, Vec<usize>) {
        let (mut inputs, mut open, mut taps) = (Vec::new(), Vec::new(), Vec::new());
        let (children, is_join) = (node.children(), node.is::<HashJoinExec>());
        let passes_on = is_held && children.len() == 1 && !node.is::<AggregateExec>();
        for (side, child) in children.iter().enumerate() {
            let (number, filters) = self.number(child, passes_on || (is_join && side == 0));
            inputs.push(number);
            open.extend(filters);
        }
        if let (true, [build, _]) = (is_join, &children[..]) {
            let near = std::iter::once(*build).chain(build.children());
            taps.extend(
                near.filter_map(|it| it.downcast_ref::<KeyTapExec>())
                    .flat_map(|it| it.sources()),
            );
        }
        open.retain(|source| !taps.contains(source));
        open.extend(
            node.downcast_ref::<HangarScanExec>()
                .into_iter()
                .flat_map(|it| it.runtime_sources()),
        );
        let Some(inputs) = inputs.into_iter().collect::<Option<Vec<_>>>() else {
            return (None, open);
        };
        if node.is::<KeyTapExec>() {
            return (inputs.first().copied(), open);
        }
        let Some(signature) = signature(node, inputs) else {
            return (None, open);
        };
        let number = *self
            .signatures
            .entry(signature)
            .or_insert(self.subplans.len());
        self.subplans
            .resize_with(self.signatures.len(), Subplan::default);
        self.numbers.insert(address(node), number);
        let aggregate = node.downcast_ref::<AggregateExec>();
        let is_final =
            aggregate.is_some_and(|it| it.mode().output_mode() == AggregateOutputMode::Final);
        // An aggregate over sorted rows streams, and a `LIMIT` may end it early.
        if open.is_empty() && (is_final || (is_join && is_held)) && node.output_ordering().is_none()
        {
            self.subplans[number]
                .complete
                .get_or_insert_with(|| Arc::clone(node));
        }
        (Some(number), open)
    }

    #[recursive::recursive]
    fn count_runs(&mut self, node: &Plan) {
        if let Some(&number) = self.numbers.get(&address(node)) {
            let subplan = &mut self.subplans[number];
            subplan.runs += 1;
            if subplan.runs > 1 && subplan.complete.is_some() {
                return;
            }
        }
        node.children()
            .into_iter()
            .for_each(|it| self.count_runs(it));
    }
}

#[recursive::recursive]
fn reads_a_table_twice<'a>(node: &'a Plan, tables: &mut Vec<&'a str>) -> bool {
    if let Some(scan) = node.downcast_ref::<HangarScanExec>() {
        tables.push(&scan.spec().table);
        return tables[..tables.len() - 1].contains(&&*scan.spec().table);
    }
    (node.children().into_iter()).any(|child| reads_a_table_twice(child, tables))
}

/// `None` for a node that is not known here, or may give other rows each time.
fn signature(node: &Plan, inputs: Vec<usize>) -> Option<Signature> {
    let (mut exprs, mut all) = (Vec::new(), Signature::default());
    let options = if let Some(scan) = node.downcast_ref::<HangarScanExec>() {
        let spec = scan.spec();
        let splits = spec
            .splits
            .iter()
            .map(|it| (address(&it.file), it.row_group));
        (all.read, all.splits) = (Some(Arc::clone(&spec.schema)), splits.collect());
        exprs.clone_from(&spec.filters);
        format!("{:?}", spec.output)
    } else if let Some(projection) = node.downcast_ref::<ProjectionExec>() {
        exprs.extend(projection.expr().iter().map(|it| Arc::clone(&it.expr)));
        String::new()
    } else if let Some(filter) = node.downcast_ref::<FilterExec>() {
        exprs.push(Arc::clone(filter.predicate()));
        format!("{:?}", filter.projection())
    } else if let Some(join) = node.downcast_ref::<HashJoinExec>() {
        exprs.extend(join.on().iter().cloned().flat_map(<[_; 2]>::from));
        exprs.extend(join.filter().map(|filter| Arc::clone(filter.expression())));
        let tested = join.filter().map(|filter| filter.column_indices());
        let nulls = (join.null_equality, join.null_aware);
        format!(
            "{:?}",
            (join.join_type, join.mode, nulls, &join.projection, tested)
        )
    } else if let Some(aggregate) = node.downcast_ref::<AggregateExec>() {
        let (groups, mut calls) = (aggregate.group_expr(), Vec::new());
        exprs = groups.input_exprs();
        for (call, filter) in aggregate.aggr_expr().iter().zip(aggregate.filter_expr()) {
            let is_plain = call.order_bys().is_empty() && aggregate.limit_options().is_none();
            is_plain.then_some(())?;
            exprs.extend(call.expressions().into_iter().chain(filter.clone()));
            all.functions.push(call.fun().clone());
            calls.push((
                exprs.len(),
                filter.is_some(),
                call.is_distinct(),
                call.ignore_nulls(),
            ));
        }
        let sets = (
            groups.expr().len(),
            groups.groups(),
            groups.has_grouping_set(),
        );
        format!(
            "{:?}",
            (aggregate.mode(), aggregate.limit_options(), sets, calls)
        )
    } else if let Some(exchange) = node.downcast_ref::<RepartitionExec>() {
        match exchange.partitioning() {
            Partitioning::Hash(keys, _) => exprs.clone_from(keys),
            Partitioning::RoundRobinBatch(_) => {}
            _ => return None,
        }
        exchange.preserve_order().to_string()
    } else {
        let has_no_options = node.is::<CoalescePartitionsExec>()
            || node.is::<CrossJoinExec>()
            || node.is::<InterleaveExec>()
            || node.is::<OpaqueExec>()
            || node.is::<UnionExec>();
        has_no_options.then(String::new)?
    };
    let nameless = |expr: &PhysicalExprRef| {
        let is_stable = !is_volatile(expr) && !depends_on_names(expr);
        remap(expr, |it| Ok(Column::new("", it.index())))
            .ok()
            .filter(|_| is_stable)
    };
    let (schema, partitions) = (node.schema(), node.output_partitioning().partition_count());
    let columns = schema
        .fields()
        .iter()
        .map(|it| (it.data_type().clone(), it.is_nullable()));
    node.fetch().is_none().then_some(Signature {
        kind: format!(
            "{} {partitions} {:?} {options}",
            node.name(),
            node.output_ordering().is_some()
        ),
        inputs,
        columns: columns.collect(),
        exprs: exprs.iter().map(nameless).collect::<Option<_>>()?,
        ..all
    })
}

fn depends_on_names(expr: &PhysicalExprRef) -> bool {
    let is_such = |part: &PhysicalExprRef| {
        let call = part.downcast_ref::<ScalarFunctionExpr>();
        Ok(call.is_some_and(|call| looks_beyond_values(call.fun())))
    };
    expr.exists(is_such).unwrap_or(true)
}
