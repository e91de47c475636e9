//! Puts a [`JoinGraph`] together again, always joining next the two parts with the smallest result.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::config::ConfigOptions;
use datafusion::common::{JoinSide, JoinType, Result, internal_datafusion_err};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::{PhysicalExprRef, conjunction};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::utils::{ColumnIndex, JoinFilter};
use datafusion::physical_plan::joins::{HashJoinExecBuilder, PartitionMode};
use datafusion::physical_plan::projection::ProjectionExec;

use super::estimate::{Domain, Estimate, UNKNOWN_SELECTIVITY, join_divisor};
use super::join_graph::JoinGraph;
use crate::base::expr::remap;

pub(super) struct Planned {
    pub(super) plan: Arc<dyn ExecutionPlan>,
    pub(super) estimate: Estimate,
}

/// Some inputs of the graph, joined.
struct Part {
    plan: Arc<dyn ExecutionPlan>,
    rows: f64,
    /// The graph's numbers of the plan's columns.
    columns: Vec<usize>,
    /// For each class of the graph, the members here that are yet to be compared. A join on the
    /// class makes them equal, which leaves one to stand for all.
    keys: Vec<Vec<(PhysicalExprRef, Domain)>>,
}

impl Part {
    fn holds(&self, expr: &PhysicalExprRef) -> bool {
        collect_columns(expr)
            .iter()
            .all(|column| self.columns.contains(&column.index()))
    }

    fn column(&self, number: usize) -> Result<Column> {
        let position = self.columns.iter().position(|&held| held == number);
        let position =
            position.ok_or_else(|| internal_datafusion_err!("join ordering lost a column"))?;
        Ok(Column::new(
            self.plan.schema().field(position).name(),
            position,
        ))
    }

    fn localize(&self, expr: &PhysicalExprRef) -> Result<PhysicalExprRef> {
        remap(expr, |column| self.column(column.index()))
    }

    /// The rows of this part joined with `other` on the keys that they share, if there are any.
    fn rows_with(&self, other: &Self) -> Option<f64> {
        let shared = self
            .keys
            .iter()
            .zip(&other.keys)
            .filter_map(|(ours, theirs)| Some((ours.first()?.1, theirs.first()?.1)));
        shared.clone().next()?;
        Some((self.rows * other.rows / join_divisor(shared)).max(1.0))
    }
}

/// Joins `inputs`, which stand for those of `graph`, into a plan with the columns of `schema`.
pub(super) fn order(
    mut graph: JoinGraph,
    inputs: Vec<Planned>,
    schema: &SchemaRef,
    config: &ConfigOptions,
) -> Result<Planned> {
    let domains = inputs
        .iter()
        .flat_map(|input| input.estimate.columns.iter().copied());
    let all = Estimate {
        rows: 0.0,
        columns: domains.collect(),
    };
    let mut parts = Vec::with_capacity(inputs.len());
    for (index, input) in inputs.into_iter().enumerate() {
        let members = |class: &Vec<PhysicalExprRef>| {
            let here = class.iter().filter(|key| graph.inputs_of(key) == [index]);
            here.map(|key| (Arc::clone(key), all.domain(key))).collect()
        };
        parts.push(Part {
            plan: input.plan,
            rows: input.estimate.rows,
            columns: (0..all.columns.len())
                .filter(|&column| graph.input_of_column[column] == index)
                .collect(),
            keys: graph.classes.iter().map(members).collect(),
        });
    }

    while let Some((rows, first, second)) = smallest_join(&parts) {
        let (second, first) = (parts.swap_remove(second), parts.swap_remove(first));
        let (build, probe) = if first.rows <= second.rows {
            (first, second)
        } else {
            (second, first)
        };
        let joined = join(&mut graph, (build, probe), &parts, rows, config)?;
        parts.push(joined);
    }
    let [whole] = parts.as_slice() else {
        return Err(internal_datafusion_err!(
            "join ordering left {} parts",
            parts.len()
        ));
    };
    let named = graph
        .output
        .iter()
        .zip(schema.fields())
        .map(|(&number, field)| {
            Ok((
                Arc::new(whole.column(number)?) as PhysicalExprRef,
                field.name().clone(),
            ))
        });
    Ok(Planned {
        plan: Arc::new(ProjectionExec::try_new(
            named.collect::<Result<Vec<_>>>()?,
            Arc::clone(&whole.plan),
        )?),
        estimate: Estimate {
            rows: whole.rows,
            columns: graph
                .output
                .iter()
                .map(|&number| all.columns[number])
                .collect(),
        },
    })
}

/// The rows of the best join to do next, and the positions of its two parts, lower first.
fn smallest_join(parts: &[Part]) -> Option<(f64, usize, usize)> {
    let pairs = (0..parts.len()).flat_map(|second| (0..second).map(move |first| (first, second)));
    let joins = pairs.filter_map(|(first, second)| {
        Some((parts[first].rows_with(&parts[second])?, first, second))
    });
    // Between joins with about the same result, the one with the smaller inputs goes first.
    let cost = |&(rows, first, second): &(f64, usize, usize)| {
        rows + parts[first].rows.min(parts[second].rows)
    };
    joins.min_by(|a, b| cost(a).total_cmp(&cost(b)))
}

fn join(
    graph: &mut JoinGraph,
    (build, probe): (Part, Part),
    others: &[Part],
    rows: f64,
    config: &ConfigOptions,
) -> Result<Part> {
    let mut on = Vec::new();
    let mut keys = Vec::with_capacity(build.keys.len());
    for (class, (left, right)) in build.keys.iter().zip(&probe.keys).enumerate() {
        let mut left_over = [&left[..], right].concat();
        if let ([first_left, ..], [first_right, other_right @ ..]) = (&left[..], &right[..]) {
            let pairs = left
                .iter()
                .map(|key| (key, first_right))
                .chain(other_right.iter().map(|key| (first_left, key)));
            for (left, right) in pairs {
                on.push((build.localize(&left.0)?, probe.localize(&right.0)?));
            }
            left_over.sort_by(|a, b| a.1.distinct.total_cmp(&b.1.distinct));
            left_over.truncate(usize::from(
                others.iter().any(|other| !other.keys[class].is_empty()),
            ));
        }
        keys.push(left_over);
    }

    let both = Part {
        plan: Arc::clone(&probe.plan),
        rows,
        columns: [&build.columns[..], &probe.columns].concat(),
        keys,
    };
    let filters: Vec<_> = graph
        .filters
        .extract_if(.., |filter| both.holds(filter))
        .collect();
    let rows = if filters.is_empty() {
        rows
    } else {
        (rows * UNKNOWN_SELECTIVITY).max(1.0)
    };

    let still_used = graph
        .filters
        .iter()
        .chain(both.keys.iter().flatten().map(|(key, _)| key));
    let still_used = still_used
        .flat_map(collect_columns)
        .map(|column| column.index());
    let needed: BTreeSet<_> = still_used.chain(graph.output.iter().copied()).collect();
    let (projection, columns): (Vec<_>, Vec<_>) = both
        .columns
        .iter()
        .enumerate()
        .filter(|(_, number)| needed.contains(number))
        .unzip();

    let plan = HashJoinExecBuilder::new(
        Arc::clone(&build.plan),
        Arc::clone(&probe.plan),
        on,
        JoinType::Inner,
    )
    .with_filter(join_filter(filters, &build, &probe)?)
    // With no projection of its own, a join can still take in the one above it.
    .with_projection((columns.len() < both.columns.len()).then_some(projection))
    .with_partition_mode(partition_mode(build.rows, probe.rows, config))
    .build_exec()?;
    Ok(Part {
        plan,
        rows,
        columns,
        keys: both.keys,
    })
}

fn join_filter(
    filters: Vec<PhysicalExprRef>,
    build: &Part,
    probe: &Part,
) -> Result<Option<JoinFilter>> {
    if filters.is_empty() {
        return Ok(None);
    }
    let filter = conjunction(filters);
    let mut numbers: Vec<_> = collect_columns(&filter).iter().map(Column::index).collect();
    // DataFusion expects the columns of the left side first.
    numbers.sort_unstable_by_key(|number| (!build.columns.contains(number), *number));
    let (mut sources, mut fields) = (Vec::new(), Vec::new());
    for number in &numbers {
        let (side, part) = if build.columns.contains(number) {
            (JoinSide::Left, build)
        } else {
            (JoinSide::Right, probe)
        };
        let index = part.column(*number)?.index();
        sources.push(ColumnIndex { index, side });
        fields.push(Arc::clone(&part.plan.schema().fields()[index]));
    }
    let filter = remap(&filter, |column| {
        let position = numbers
            .iter()
            .take_while(|&&number| number != column.index())
            .count();
        Ok(Column::new(fields[position].name(), position))
    })?;
    Ok(Some(JoinFilter::new(
        filter,
        sources,
        Arc::new(Schema::new(fields)),
    )))
}

/// One shared table is built by one core, but spares both sides a shuffle.
pub(super) fn partition_mode(
    build_rows: f64,
    probe_rows: f64,
    config: &ConfigOptions,
) -> PartitionMode {
    let idle_cores = config.execution.target_partitions.saturating_sub(1) as f64;
    let small = build_rows < config.optimizer.hash_join_single_partition_threshold_rows as f64;
    if small || build_rows * idle_cores < probe_rows || !config.optimizer.repartition_joins {
        PartitionMode::CollectLeft
    } else {
        PartitionMode::Partitioned
    }
}
