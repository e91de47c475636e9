//! Takes a subquery apart into rows that do not depend on the outer query, and expressions that do.

use datafusion::common::alias::AliasGenerator;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{
    Aggregate, Expr, ExprSchemable, FetchType, Filter, LogicalPlan, LogicalPlanBuilder, Operator,
    SkipType, Window, binary_expr, lit, when,
};

use super::{columns, group, is_correlated, needs_a_join, project};
use crate::mends::rewriting::has;

/// A subquery in the form `SELECT outputs FROM rows WHERE conditions`.
pub(super) struct Flat {
    /// All its columns have one qualifier, which no other relation has.
    pub(super) rows: LogicalPlan,
    pub(super) conditions: Vec<Expr>,
    pub(super) outputs: Vec<Expr>,
    /// For a total, which has a row even for no input: how a left join finds that row in `rows`.
    /// The conditions and outputs then hold for a row of nulls too.
    pub(super) lookup: Option<Vec<Expr>>,
}

/// What the outer query asks of a subquery.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Need {
    AnyRow,
    DistinctRows,
    AllRows,
}

pub(super) struct Flattener<'a> {
    pub(super) outer: &'a DFSchema,
    pub(super) aliases: &'a AliasGenerator,
}

impl Flattener<'_> {
    /// `None` for a shape that has no such form.
    #[recursive::recursive]
    pub(super) fn flatten(&self, plan: &LogicalPlan, need: Need) -> Result<Option<Flat>> {
        if !is_correlated(plan) {
            return self.whole(plan.clone()).map(Some);
        }
        let &[input] = plan.inputs().as_slice() else {
            return Ok(None);
        };
        let distinct = if need == Need::AnyRow {
            Need::DistinctRows
        } else {
            need
        };
        match plan {
            LogicalPlan::SubqueryAlias(_) => self.flatten(input, need),
            LogicalPlan::Sort(sort) if sort.fetch.is_none() => self.flatten(input, need),
            LogicalPlan::Limit(limit) => match (limit.get_skip_type()?, limit.get_fetch_type()?) {
                (SkipType::Literal(0), FetchType::Literal(Some(1..))) if need == Need::AnyRow => {
                    self.flatten(input, need)
                }
                _ => Ok(None),
            },
            LogicalPlan::Projection(select) => self.select(&select.expr, input, need),
            LogicalPlan::Aggregate(it) if has_grouping_sets(it) => Ok(None),
            LogicalPlan::Aggregate(it)
                if it.aggr_expr.is_empty() && !it.group_expr.is_empty() && need < Need::AllRows =>
            {
                self.select(&it.group_expr, input, need)
            }
            LogicalPlan::Aggregate(aggregate) => self.aggregate(aggregate),
            LogicalPlan::Filter(filter) => self.filter(filter, distinct),
            LogicalPlan::Window(window) => self.window(window),
            _ => Ok(None),
        }
    }

    fn whole(&self, mut rows: LogicalPlan) -> Result<Flat> {
        // A join refuses a qualified column beside an unqualified one of the same name.
        let clashes = |name: &String| {
            let mut outer = self.outer.iter();
            outer.any(|(qualifier, field)| qualifier.is_none() && field.name() == name)
        };
        let fields = rows.schema().fields();
        if fields.is_empty() {
            rows = project(rows, vec![self.named(lit(true))])?;
        } else if fields.iter().any(|field| clashes(field.name())) {
            let renamed = columns(&rows).into_iter().map(|it| self.named(it));
            rows = project(rows, renamed.collect())?;
        }
        let alias = self.aliases.next("__subquery");
        let rows = LogicalPlanBuilder::from(rows).alias(alias)?.build()?;
        Ok(Flat {
            outputs: columns(&rows),
            rows,
            conditions: Vec::new(),
            lookup: None,
        })
    }

    fn named(&self, expr: Expr) -> Expr {
        expr.alias(self.aliases.next("__value"))
    }

    fn select(&self, values: &[Expr], input: &LogicalPlan, need: Need) -> Result<Option<Flat>> {
        let Some(flat) = self.flatten(input, need)? else {
            return Ok(None);
        };
        let outputs = substitute(values, input, &flat.outputs)?;
        Ok(outputs.map(|outputs| Flat { outputs, ..flat }))
    }

    fn filter(&self, filter: &Filter, need: Need) -> Result<Option<Flat>> {
        let mut conditions: Vec<_> = (split_conjunction(&filter.predicate).into_iter())
            .cloned()
            .collect();
        let mut input = LogicalPlanBuilder::from(LogicalPlan::clone(&filter.input));
        // Below any renaming, the conditions of a join are found as if there were no subquery.
        if !is_correlated(&filter.input)
            && let Some(own) = conjunction(conditions.extract_if(.., |it| !it.contains_outer()))
        {
            input = input.filter(own)?;
        }
        let Some(mut flat) = self.flatten(input.plan(), need)? else {
            return Ok(None);
        };
        let Some(mut conditions) = substitute(&conditions, input.plan(), &flat.outputs)? else {
            return Ok(None);
        };
        if flat.lookup.is_none()
            && let Some(own) = conjunction(conditions.extract_if(.., |it| !it.contains_outer()))
        {
            flat.rows = LogicalPlanBuilder::from(flat.rows).filter(own)?.build()?;
        }
        flat.conditions.extend(conditions);
        Ok(Some(flat))
    }

    /// Also groups by what the conditions equate with the outer row.
    fn aggregate(&self, aggregate: &Aggregate) -> Result<Option<Flat>> {
        let exprs = [&aggregate.group_expr[..], &aggregate.aggr_expr[..]].concat();
        let Some((flat, mut exprs)) = self.by_equalities(&aggregate.input, &exprs)? else {
            return Ok(None);
        };
        let calls = exprs.split_off(aggregate.group_expr.len());
        let mut keys: Vec<Expr> = Vec::new();
        for key in exprs
            .iter()
            .chain(flat.conditions.iter().filter_map(key_of))
        {
            if !keys.contains(key) {
                keys.push(key.clone());
            }
        }
        let name = |expr: &Expr| match expr {
            Expr::Column(_) => expr.clone(),
            _ => self.named(expr.clone()),
        };
        let named = |exprs: &[Expr]| exprs.iter().map(name).collect();
        let grouped = self.whole(group(flat.rows, named(&keys), named(&calls))?)?;
        let (key_columns, results) = grouped.outputs.split_at(keys.len());
        let column = |key: &Expr| {
            let position = keys.iter().position(|it| it == key);
            position.map_or_else(|| key.clone(), |at| key_columns[at].clone())
        };
        let conditions = flat.conditions.iter().map(|it| match equality(it) {
            Some((key, operator, outer)) => binary_expr(outer.clone(), operator, column(key)),
            None => it.clone(),
        });
        let conditions = conditions.collect();
        if !exprs.is_empty() {
            let outputs = exprs.iter().map(column).chain(results.iter().cloned());
            return Ok(Some(Flat {
                outputs: outputs.collect(),
                conditions,
                rows: grouped.rows,
                lookup: None,
            }));
        }
        let schema = grouped.rows.schema();
        let outputs = calls.iter().zip(results).map(|(call, result)| {
            let Expr::AggregateFunction(call) = call else {
                return Ok(result.clone());
            };
            match call.func.default_value(&result.get_type(schema)?)? {
                of_nothing if of_nothing.is_null() => Ok(result.clone()),
                of_nothing => {
                    when(result.clone().is_null(), lit(of_nothing)).otherwise(result.clone())
                }
            }
        });
        Ok(Some(Flat {
            outputs: outputs.collect::<Result<_>>()?,
            conditions: Vec::new(),
            lookup: Some(conditions),
            rows: grouped.rows,
        }))
    }

    /// Also partitions by what the conditions equate with the outer row.
    fn window(&self, window: &Window) -> Result<Option<Flat>> {
        let Some((flat, mut calls)) = self.by_equalities(&window.input, &window.window_expr)?
        else {
            return Ok(None);
        };
        for call in &mut calls {
            let Expr::WindowFunction(call) = call else {
                return Ok(None);
            };
            let keys = flat.conditions.iter().filter_map(key_of);
            call.params.partition_by.extend(keys.cloned());
        }
        let calls = calls.into_iter().map(|call| self.named(call));
        let rows = LogicalPlanBuilder::from(flat.rows.clone()).window(calls)?;
        let wider = self.whole(rows.build()?)?;
        let results = &wider.outputs[flat.rows.schema().fields().len()..];
        let conditions = substitute(&flat.conditions, &flat.rows, &wider.outputs)?;
        let outputs = substitute(&flat.outputs, &flat.rows, &wider.outputs)?;
        Ok(conditions.zip(outputs).map(|(conditions, outputs)| Flat {
            conditions,
            outputs: [&outputs[..], results].concat(),
            rows: wider.rows.clone(),
            lookup: None,
        }))
    }

    /// `input`, and `exprs` in terms of its rows, if only equalities tie those to the outer row.
    fn by_equalities(
        &self,
        input: &LogicalPlan,
        exprs: &[Expr],
    ) -> Result<Option<(Flat, Vec<Expr>)>> {
        let is_keyed = |flat: &Flat| {
            let is_key = |it: &Expr| equality(it).is_some() || !it.any_column_refs();
            flat.lookup.is_none() && flat.conditions.iter().all(is_key)
        };
        let Some(flat) = self.flatten(input, Need::AllRows)?.filter(is_keyed) else {
            return Ok(None);
        };
        let exprs = substitute(exprs, input, &flat.outputs)?;
        let exprs = exprs.filter(|exprs| !exprs.iter().any(Expr::contains_outer));
        Ok(exprs.map(|exprs| (flat, exprs)))
    }
}

pub(super) fn has_grouping_sets(aggregate: &Aggregate) -> bool {
    matches!(aggregate.group_expr[..], [Expr::GroupingSet(_)])
}

/// Reads a condition as a value of the subquery's row that equals a value of the outer row.
fn equality(condition: &Expr) -> Option<(&Expr, Operator, &Expr)> {
    let Expr::BinaryExpr(binary) = condition else {
        return None;
    };
    let is_equality = matches!(binary.op, Operator::Eq | Operator::IsNotDistinctFrom);
    let (left, right) = (&*binary.left, &*binary.right);
    [(left, right), (right, left)]
        .into_iter()
        .find(|(key, outer)| {
            key.any_column_refs() && !key.contains_outer() && !outer.any_column_refs()
        })
        .filter(|_| is_equality)
        .map(|(key, outer)| (key, binary.op, outer))
}

fn key_of(condition: &Expr) -> Option<&Expr> {
    equality(condition).map(|(key, ..)| key)
}

/// `exprs` with `values` in place of the columns of `input`. `None` if a subquery may name one.
fn substitute(exprs: &[Expr], input: &LogicalPlan, values: &[Expr]) -> Result<Option<Vec<Expr>>> {
    if exprs.iter().any(|expr| has(expr, needs_a_join)) {
        return Ok(None);
    }
    let replace = |part: Expr| match part {
        Expr::Column(column) => {
            let position = input.schema().index_of_column(&column)?;
            Ok(Transformed::yes(values[position].clone()))
        }
        Expr::Alias(alias) => Ok(Transformed::yes(*alias.expr)),
        other => Ok(Transformed::no(other)),
    };
    let replaced = exprs.iter().map(|it| it.clone().transform_up(replace));
    replaced.map(|it| it.data().map(Some)).collect()
}
