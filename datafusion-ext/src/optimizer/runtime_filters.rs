//! The rule that hands the keys of joins and the thresholds of top-k sorts to the scans below.
//!
//! DataFusion has a mechanism for this, which Hangar's scan declines. It finds columns by name, so
//! below a join with two columns of one name it can filter the wrong one; it stops at the first
//! aggregate or join key; and its test of a key is a second probe of the hash table.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{JoinSide, JoinType, NullEquality, Result};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::{ExecutionPlan, replace_children_if_necessary};

use super::columns::{input_column, join_columns};
use crate::base::Plan;
use crate::base::expr::{position, without_zero};
use crate::exec::filter::{JoinKeys, KeySet, RuntimeSource};
use crate::exec::{HangarScanExec, KeyTapExec};

/// The filters link nodes of one plan in one process, so no rule may move those afterwards.
pub(super) fn link(plan: Plan, config: &ConfigOptions) -> Result<Plan> {
    let settings = &config.optimizer;
    let linked = plan.transform_up(|node| {
        let linked = match (
            node.downcast_ref::<HashJoinExec>(),
            node.downcast_ref::<SortExec>(),
        ) {
            (Some(join), _) if settings.enable_join_dynamic_filter_pushdown => link_join(join)?,
            (_, Some(sort)) if settings.enable_topk_dynamic_filter_pushdown => link_top_k(sort)?,
            _ => None,
        };
        Ok(match linked {
            Some(children) => Transformed::yes(replace_children_if_necessary(node, children)?),
            None => Transformed::no(node),
        })
    });
    linked.data()
}

/// The new input of `sort`, if a scan can use its threshold.
fn link_top_k(sort: &SortExec) -> Result<Option<Vec<Plan>>> {
    let first = sort.expr().first();
    let (Some(filter), Some(key)) = (
        sort.dynamic_expressions_produced().pop(),
        position(without_zero(&first.expr)),
    ) else {
        return Ok(None);
    };
    // A comparison inside a later key could be mistaken for the threshold.
    let mut later_columns = sort
        .expr()
        .iter()
        .skip(1)
        .flat_map(|later| collect_columns(&later.expr));
    if later_columns.any(|column| column.index() == key) {
        return Ok(None);
    }
    let source = RuntimeSource::TopK {
        filter,
        key,
        order: first.options,
        ties_pass: sort.expr().len() > 1,
    };
    Ok(push(sort.input(), key, &source)?.map(|input| vec![input]))
}

/// The new inputs of `join`, if a scan on its probe side can use the keys of its build side.
fn link_join(join: &HashJoinExec) -> Result<Option<Vec<Plan>>> {
    use JoinType::{Inner, Left, LeftAnti, LeftMark, LeftSemi, RightSemi};
    let drops_unmatched_probes = matches!(
        join.join_type(),
        Inner | Left | LeftSemi | LeftAnti | LeftMark | RightSemi
    );
    if !drops_unmatched_probes
        || join.null_aware
        || join.null_equality() != NullEquality::NullEqualsNothing
    {
        return Ok(None);
    }
    // Below an exchange, every partition of the build side runs as soon as the join asks for one.
    let exchange =
        join.left().is::<RepartitionExec>() || join.left().is::<CoalescePartitionsExec>();
    let below_exchange = exchange && join.left().fetch().is_none();
    let awaited = below_exchange || *join.partition_mode() == PartitionMode::CollectLeft;

    let (mut probe, mut tapped) = (Arc::clone(join.right()), Vec::new());
    for (build_key, probe_key) in join.on() {
        let key_type = build_key.data_type(&join.left().schema())?;
        let column = position(probe_key)
            .filter(|&column| *probe.schema().field(column).data_type() == key_type);
        let Some(column) =
            column.filter(|_| KeySet::supports(&key_type) && !is_volatile(build_key))
        else {
            continue;
        };
        let keys = Arc::new(JoinKeys::new());
        let source = RuntimeSource::Join {
            keys: Arc::clone(&keys),
            awaited,
            every_row: false,
        };
        if let Some(filtered) = push(&probe, column, &source)? {
            probe = filtered;
            tapped.push((Arc::clone(build_key), keys));
        }
    }
    if tapped.is_empty() {
        return Ok(None);
    }
    let build = match join.left().children().as_slice() {
        [input] if below_exchange => {
            let tap = Arc::new(KeyTapExec::new(Arc::clone(input), tapped));
            replace_children_if_necessary(Arc::clone(join.left()), vec![tap])?
        }
        _ => Arc::new(KeyTapExec::new(Arc::clone(join.left()), tapped)),
    };
    Ok(Some(vec![build, probe]))
}

/// `plan` with `source` given to each scan that its output `column` comes from, if there is one.
/// Dropping a row there must remove only rows that have its value in that column.
fn push(plan: &Plan, column: usize, source: &RuntimeSource) -> Result<Option<Plan>> {
    if plan.fetch().is_some() {
        return Ok(None);
    }
    if let Some(scan) = plan.downcast_ref::<HangarScanExec>() {
        return Ok(Some(Arc::new(
            scan.with_runtime_filter(column, source.clone()),
        )));
    }
    let mut source = source.clone();
    if let Some(aggregate) = plan.downcast_ref::<AggregateExec>() {
        match &mut source {
            RuntimeSource::Join {
                awaited: true,
                every_row,
                ..
            } if aggregate.limit_options().is_none() => *every_row = true,
            _ => return Ok(None),
        }
    }

    let mut children: Vec<_> = plan.children().into_iter().cloned().collect();
    let data_type = plan.schema().field(column).data_type().clone();
    // A group that lost only some of its rows could fail before the join drops it.
    let needs_all = plan.is::<UnionExec>()
        && matches!(
            source,
            RuntimeSource::Join {
                every_row: true,
                ..
            }
        );
    let mut reached = false;
    for (child, column) in origins(plan.as_ref(), column) {
        if *children[child].schema().field(column).data_type() == data_type
            && let Some(filtered) = push(&children[child], column, &source)?
        {
            children[child] = filtered;
            reached = true;
        } else if needs_all {
            return Ok(None);
        }
    }
    reached
        .then(|| replace_children_if_necessary(Arc::clone(plan), children))
        .transpose()
}

/// The inputs of `plan`, each with a column, that hold the value of its output `column`.
fn origins(plan: &dyn ExecutionPlan, column: usize) -> Vec<(usize, usize)> {
    use JoinType::{
        Inner, Left, LeftAnti, LeftMark, LeftSemi, Right, RightAnti, RightMark, RightSemi,
    };
    if plan.is::<UnionExec>() {
        return (0..plan.children().len())
            .map(|child| (child, column))
            .collect();
    }
    let Some(join) = plan
        .downcast_ref::<HashJoinExec>()
        .filter(|join| !join.null_aware)
    else {
        return Vec::from_iter(input_column(plan, column).map(|column| (0, column)));
    };
    // A side that can be filled with nulls is left alone: dropping its rows would add some.
    let (side, column) = match (join_columns(join)[column], join.join_type()) {
        ((JoinSide::Left, column), Inner | Left | LeftSemi | LeftAnti | LeftMark) => (0, column),
        ((JoinSide::Right, column), Inner | Right | RightSemi | RightAnti | RightMark) => {
            (1, column)
        }
        _ => return Vec::new(),
    };
    let mut origins = vec![(side, column)];
    if matches!(join.join_type(), Inner | LeftSemi | RightSemi)
        && !join.children()[side]
            .schema()
            .field(column)
            .data_type()
            .is_floating()
    {
        let keys = join
            .on()
            .iter()
            .map(|(left, right)| [position(left), position(right)]);
        origins.extend(
            keys.filter(|keys| keys[side] == Some(column))
                .filter_map(|keys| Some((1 - side, keys[1 - side]?))),
        );
    }
    origins
}
