//! Puts Hangar's own operators in the place of DataFusion's, in a plan that is ready to run.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::tree_node::TreeNode;
use datafusion::common::{JoinSide, Result};
use datafusion::physical_expr::{Distribution, Partitioning};
use datafusion::physical_plan::aggregates::{
    AggregateExec, AggregateInputMode, AggregateMode, PhysicalGroupBy,
};
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::recursive_query::RecursiveQueryExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::union::InterleaveExec;
use datafusion::physical_plan::{
    ExecutionPlan, ExecutionPlanProperties, replace_children_if_necessary,
};

use super::columns::{input_column, join_columns};
use super::repeats::Repeats;
use crate::base::Plan;
use crate::base::expr::position;
use crate::exec::HangarScanExec;
use crate::exec::accelerated::{
    AcceleratedExec, Aggregation, Grouping, Join, Projection, SharedRows, Window, narrowed,
};
use crate::mends::OpaqueExec;

/// The whole of a query's plan, as far as it runs in this process.
pub(super) fn whole(plan: &Plan) -> Result<Plan> {
    let mut pass = Pass {
        repeats: Repeats::find(plan),
        ..Pass::default()
    };
    pass.replace(plan, Needs::default())
}

/// One task's plan. It keeps a node for each that it had, by which the sender finds their metrics.
pub(super) fn node_for_node(plan: &Plan) -> Result<Plan> {
    let mut pass = Pass {
        keeps_shape: true,
        ..Pass::default()
    };
    pass.replace(plan, Needs::default())
}

#[derive(Default)]
struct Pass {
    keeps_shape: bool,
    repeats: Repeats,
    /// By the number of the subplan. Its nodes have state, so each may be in only one of these.
    shared: HashMap<usize, SharedRows>,
}

/// What the parent of a node asks of its output.
#[derive(Default, Clone)]
struct Needs {
    /// That rows are in the partitions which their hashes name, if the node says so.
    hashed: bool,
    /// The columns of strings that it also takes as dictionary codes.
    codes: Vec<usize>,
}

impl Pass {
    fn replace(&mut self, node: &Plan, needs: Needs) -> Result<Plan> {
        let Some((number, complete)) = self.repeats.of(node) else {
            return self.replace_once(node, needs);
        };
        let is_first = !self.shared.contains_key(&number);
        if is_first {
            // A later reader may need it, even if this one does not.
            let hashed = Needs {
                hashed: true,
                ..Needs::default()
            };
            let plan = self.replace_once(&complete, hashed)?;
            self.shared
                .insert(number, SharedRows::new(self.shared.len() + 1, plan));
        }
        let rows = self.shared[&number].clone();
        let shown = Vec::from_iter(is_first.then(|| Arc::clone(rows.plan())));
        Ok(Arc::new(
            AcceleratedExec::new(rows, node).with_inputs(shown),
        ))
    }

    #[recursive::recursive]
    fn replace_once(&mut self, node: &Plan, needs: Needs) -> Result<Plan> {
        if let Some(scan) = node.downcast_ref::<HangarScanExec>() {
            return Ok(match needs.codes.is_empty() {
                true => Arc::clone(node),
                false => Arc::new(scan.with_codes(needs.codes)),
            });
        }
        // A recursive query runs its plan once for each step, with little to do each time.
        if node.children().is_empty() || node.is::<RecursiveQueryExec>() {
            return Ok(Arc::clone(node));
        }
        if let Some(aggregate) = node.downcast_ref::<AggregateExec>() {
            return self.replace_aggregate(node, aggregate, &needs);
        }
        if let Some(stock) = node.downcast_ref::<ProjectionExec>()
            && let Some((projection, codes)) = Projection::of(stock, &needs.codes)?
        {
            let node = self.replace_inputs(node, needs.hashed, codes)?;
            return Ok(Arc::new(AcceleratedExec::new(projection, &node)));
        }
        // DataFusion's join hands its keys to DataFusion's own scans.
        let join = match node.downcast_ref::<HashJoinExec>() {
            Some(stock) if !filters_foreign_source(stock)? => {
                Join::of(stock, join_columns(stock), &needs.codes)
            }
            _ => None,
        };
        let codes = join.as_ref().map(Join::taking_codes).unwrap_or_default();
        let node = self.replace_inputs(node, needs.hashed, codes)?;
        Ok(match (join, Window::of(&*node)) {
            (Some(join), _) => Arc::new(AcceleratedExec::new(join, &node)),
            (_, Some(window)) => Arc::new(AcceleratedExec::new(window, &node)),
            _ => node,
        })
    }

    /// `codes` are those that the last input may return.
    fn replace_inputs(&mut self, node: &Plan, hashed: bool, codes: Vec<usize>) -> Result<Plan> {
        let passes_on = hashed && !is_exchange(node) || node.is::<InterleaveExec>();
        let required = node.input_distribution_requirements().into_per_child();
        let mut needs = Vec::from_iter(required.iter().map(|required| {
            let is_free = matches!(
                required,
                Distribution::UnspecifiedDistribution | Distribution::SinglePartition
            );
            Needs {
                hashed: passes_on || !is_free,
                codes: Vec::new(),
            }
        }));
        if let Some(last) = needs.last_mut() {
            last.codes = codes;
        }
        let inputs = node.children().into_iter().zip(needs);
        let inputs = inputs.map(|(input, needs)| self.replace(input, needs));
        replace_children_if_necessary(Arc::clone(node), inputs.collect::<Result<_>>()?)
    }

    fn replace_aggregate(
        &mut self,
        node: &Plan,
        stock: &AggregateExec,
        needs: &Needs,
    ) -> Result<Plan> {
        if let Some(partial) = partial_below(stock).filter(|_| !self.keeps_shape) {
            let whole = match node.output_ordering() {
                None => self.group_all(node, partial)?,
                Some(_) if needs.hashed => None,
                Some(_) => group_runs(node, partial)?,
            };
            match (whole, node.output_partitioning()) {
                (Some(whole), by @ Partitioning::Hash(..)) if needs.hashed => {
                    return Ok(Arc::new(RepartitionExec::try_new(whole, by.clone())?));
                }
                (Some(whole), _) => return Ok(whole),
                (None, _) => {}
            }
        }
        let aggregation = Aggregation::of(stock, Grouping::EachPartition, |_| false)?;
        let aggregation = aggregation.filter(|_| node.output_ordering().is_none());
        let codes = aggregation.as_ref().map(Aggregation::taking_codes);
        let node = self.replace_inputs(node, needs.hashed, codes.unwrap_or_default())?;
        match aggregation {
            Some(aggregation) => Ok(Arc::new(AcceleratedExec::new(aggregation, &node))),
            None => with_narrow_arguments(node),
        }
    }

    /// One operator for `top`, `partial` and the exchange between them.
    fn group_all(&mut self, top: &Plan, partial: &Plan) -> Result<Option<Plan>> {
        let Some(stock) = partial.downcast_ref::<AggregateExec>() else {
            return Ok(None);
        };
        let mut below = |aggregation: Aggregation, replaced: &Plan| {
            let codes = aggregation.taking_codes();
            let input = self.replace(
                stock.input(),
                Needs {
                    codes,
                    ..Needs::default()
                },
            )?;
            Result::<_>::Ok(AcceleratedExec::new(aggregation, replaced).with_inputs(vec![input]))
        };
        let joined = |column| is_from_build_side(stock.input(), column);
        let whole = if stock.group_expr().is_single() {
            let aggregation = Aggregation::of(stock, Grouping::AllPartitions, joined)?;
            aggregation.map(|it| below(it, partial)).transpose()?
        } else {
            // Each row is grouped once, by all the keys. The grouping sets take those groups.
            let finest = AggregateExec::try_new(
                AggregateMode::Partial,
                PhysicalGroupBy::new_single(stock.group_expr().expr().to_vec()),
                stock.aggr_expr().to_vec(),
                stock.filter_expr().to_vec(),
                Arc::clone(stock.input()),
                stock.input_schema(),
            )?;
            let first = Aggregation::of(&finest, Grouping::AllPartitions, joined)?;
            let sets = first
                .as_ref()
                .map(|first| first.rolled_up(stock))
                .transpose()?;
            let Some((first, sets)) = first.zip(sets.flatten()) else {
                return Ok(None);
            };
            let finest: Plan = Arc::new(finest);
            let input = below(first.left_partial(), &finest)?.reaching_up_to(&finest);
            Some(AcceleratedExec::new(sets, partial).with_inputs(vec![Arc::new(input)]))
        };
        Ok(whole.map(|whole| Arc::new(whole.reaching_up_to(top)) as Plan))
    }
}

/// The same, over a scan that ascends in the key and can give each value to one partition.
fn group_runs(top: &Plan, partial: &Plan) -> Result<Option<Plan>> {
    let Some(stock) = partial.downcast_ref::<AggregateExec>() else {
        return Ok(None);
    };
    let (scan, groups) = (
        stock.input().downcast_ref::<HangarScanExec>(),
        stock.group_expr(),
    );
    let partitions = |plan: &Plan| plan.output_partitioning().partition_count();
    let scan = match (scan, groups.expr()) {
        (Some(scan), [(key, _)])
            if groups.is_single() && partitions(top) == partitions(partial) =>
        {
            position(key).and_then(|key| scan.keeping_together(key))
        }
        _ => None,
    };
    let both = scan.zip(Aggregation::of(stock, Grouping::Runs, |_| false)?);
    Ok(both.map(|(scan, aggregation)| {
        let runs = AcceleratedExec::new(aggregation, partial).with_inputs(vec![Arc::new(scan)]);
        Arc::new(runs.reaching_up_to(top)) as Plan
    }))
}

/// The partial aggregate whose results `stock` finishes, if nothing but exchanges is between them.
fn partial_below(stock: &AggregateExec) -> Option<&Plan> {
    let mut below = stock.input();
    while (is_exchange(below) || below.is::<OpaqueExec>()) && below.fetch().is_none() {
        below = below.children().pop()?;
    }
    let partial = below.downcast_ref::<AggregateExec>()?;
    let keys = stock
        .group_expr()
        .expr()
        .iter()
        .map(|(key, _)| position(key));
    let finishes = matches!(
        stock.mode(),
        AggregateMode::Final | AggregateMode::FinalPartitioned
    ) && *partial.mode() == AggregateMode::Partial
        && stock.limit_options().is_none()
        && keys.eq((0..partial.group_expr().num_group_exprs()).map(Some));
    finishes.then_some(below)
}

/// Whether a join takes the values of a column from its build side, and can pass them on as codes.
#[recursive::recursive]
fn is_from_build_side(plan: &Plan, column: usize) -> bool {
    if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
        return input_column(projection, column)
            .is_some_and(|it| is_from_build_side(projection.input(), it));
    }
    let join = plan.downcast_ref::<HashJoinExec>();
    let join = join.filter(|join| *join.partition_mode() == PartitionMode::CollectLeft);
    join.is_some_and(|join| match join_columns(join)[column] {
        (JoinSide::Right, column) => is_from_build_side(join.right(), column),
        (side, _) => side == JoinSide::Left,
    })
}

fn is_exchange(node: &Plan) -> bool {
    node.is::<RepartitionExec>() || node.is::<CoalescePartitionsExec>()
}

fn filters_foreign_source(join: &HashJoinExec) -> Result<bool> {
    let is_foreign = |node: &Plan| Ok(node.children().is_empty() && !node.is::<HangarScanExec>());
    Ok(!join.dynamic_expressions_produced().is_empty() && join.right().exists(is_foreign)?)
}

/// An aggregate that stays DataFusion's, such as one with no keys.
fn with_narrow_arguments(node: Plan) -> Result<Plan> {
    let stock = node.downcast_ref::<AggregateExec>();
    let Some(stock) = stock.filter(|it| it.mode().input_mode() == AggregateInputMode::Raw) else {
        return Ok(node);
    };
    let (schema, mut calls) = (stock.input().schema(), stock.aggr_expr().to_vec());
    for call in calls
        .iter_mut()
        .filter(|call| call.order_bys().is_empty() && !call.is_reversed())
    {
        let arguments = call
            .expressions()
            .into_iter()
            .map(|it| narrowed(&it, &schema));
        if let Some(narrow) =
            call.with_new_expressions(arguments.collect::<Result<_>>()?, Vec::new())
        {
            *call = Arc::new(narrow);
        }
    }
    Ok(Arc::new(stock.with_new_aggr_exprs(calls)))
}
