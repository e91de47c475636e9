//! The metrics of a task, from its worker to `EXPLAIN ANALYZE`.
//!
//! The library pairs metrics with plan nodes by position, and waits for every task to report.
//! On a worker the plan is hidden in one `TaskExec` and has gained key taps, and a task that a
//! `LIMIT` left unstarted reports nothing. So reports are put back in shape as they arrive.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::physical_plan::metrics::{Label, Metric, MetricsSet};
use datafusion_distributed::{TaskMetrics, WorkerToCoordinatorMsg};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, future};

use super::unwind::CatchPanicExec;
use crate::base::Plan;
use crate::exec::operators::{Operator, Travel};

const POSITION: &str = "hangar_position";

pub(super) type Reports = BoxStream<'static, Result<WorkerToCoordinatorMsg>>;

/// The nodes that the sender of `plan` knows of, parents first.
pub(super) fn nodes_of(plan: &Plan) -> Vec<&Plan> {
    let (mut nodes, mut open) = (Vec::new(), vec![plan]);
    while let Some(node) = open.pop() {
        open.extend(node.children().into_iter().rev());
        let is_added = matches!(Operator::of(&**node).travel, Travel::Added);
        if !is_added && !node.is::<CatchPanicExec>() {
            nodes.push(node);
        }
    }
    nodes
}

/// The metrics of all nodes of `plan`, each labelled with the position of its node.
pub(super) fn flatten(plan: &Plan) -> MetricsSet {
    let mut all = MetricsSet::new();
    for (position, node) in nodes_of(plan).into_iter().enumerate() {
        for metric in node.metrics().unwrap_or_default().iter() {
            let labels = vec![Label::new(POSITION, position.to_string())];
            all.push(Arc::new(Metric::new_with_labels(
                metric.value().clone(),
                metric.partition(),
                labels,
            )));
        }
    }
    all
}

/// Exactly one report for a plan of `nodes` nodes, whatever the worker sends.
pub(super) fn one_report(reports: Reports, nodes: usize) -> Reports {
    let mut sent = reports.filter_map(|report| {
        future::ready(match report {
            Ok(WorkerToCoordinatorMsg::TaskMetrics(metrics)) => Some(metrics),
            _ => None,
        })
    });
    let report = async move {
        let sent = sent
            .next()
            .await
            .and_then(|mut sent| sent.pre_order_plan_metrics.pop());
        let pre_order_plan_metrics = expand(&sent.unwrap_or_default(), nodes);
        Ok(WorkerToCoordinatorMsg::TaskMetrics(TaskMetrics {
            pre_order_plan_metrics,
            task_metrics: MetricsSet::new(),
        }))
    };
    stream::once(report).boxed()
}

fn expand(flattened: &MetricsSet, nodes: usize) -> Vec<MetricsSet> {
    let mut sets = vec![MetricsSet::new(); nodes];
    for metric in flattened.iter() {
        let label = metric
            .labels()
            .iter()
            .find(|label| label.name() == POSITION);
        let position = label.and_then(|label| label.value().parse::<usize>().ok());
        if let Some(set) = position.and_then(|position| sets.get_mut(position)) {
            set.push(Arc::new(Metric::new(
                metric.value().clone(),
                metric.partition(),
            )));
        }
    }
    sets
}
