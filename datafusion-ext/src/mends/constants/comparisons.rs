//! Compares dates, times and durations without the casts that overflow or lose their order.
//!
//! A constant is moved to the unit of what it is compared with. One that falls between two ticks is
//! not cut, as DataFusion would: `seconds >= '00:00:00.5'` becomes `seconds > '00:00:00'`. Two
//! columns meet in microseconds, or else in 128 bits of nanoseconds.
//!
//! This is a rule of the optimizer, as only that knows the time of `now()`.

use arrow::array::timezone::Tz;
use arrow::datatypes::DataType::{
    self, Date32, Date64, Duration, Interval, Time32, Time64, Timestamp,
};
use arrow::datatypes::TimeUnit::{Microsecond, Nanosecond};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::expr::{InList, InSubquery};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, LogicalPlan, Operator, binary_expr, cast, lit};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use super::far_dates;
use super::microseconds::{in_micros, subquery_in_micros};
use super::operands::{compared, is_comparison};
use super::ticks::{IN_NANOSECONDS, counter, in_nanos, offset, tick};
use crate::mends::overflow::Range;
use crate::mends::rewriting::{Inputs, has, node_has, replaced, rewrite_node};

#[derive(Debug)]
pub(super) struct CompareTimes;

impl OptimizerRule for CompareTimes {
    fn name(&self) -> &str {
        "hangar_compare_times"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        mut node: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        // The keys of `USING` are never written as an equality.
        if matches!(&node, LogicalPlan::Join(_)) && node_has(&node, concerns) {
            let inputs = &Inputs::of(&node);
            if let LogicalPlan::Join(join) = &mut node {
                for (left, right) in &mut join.on {
                    let equality = left.clone().eq(right.clone());
                    if let Some(Expr::BinaryExpr(it)) =
                        (Comparer { inputs, config }).in_one_unit(&equality)
                    {
                        (*left, *right) = (*it.left, *it.right);
                    }
                }
            }
        }
        rewrite_node(node, concerns, |expr, inputs| {
            let comparer = Comparer { inputs, config };
            expr.transform_up(|mut part| {
                if far_dates::read_in_any_year(&mut part, inputs) {
                    return Ok(Transformed::yes(part));
                }
                let mended = comparer.mend(&part).filter(|mended| *mended != part);
                Ok(replaced(part, mended))
            })
        })
    }
}

fn concerns(expr: &Expr) -> bool {
    let is_time = |it: &DataType| matches!(it, Timestamp(..) | Time64(_) | Interval(_));
    match expr {
        Expr::Cast(it) => is_time(it.field.data_type()),
        Expr::ScalarFunction(call) => call.name() == "date_part",
        Expr::ScalarSubquery(subquery) | Expr::InSubquery(InSubquery { subquery, .. }) => {
            (subquery.subquery.schema().fields().iter()).any(|field| is_time(field.data_type()))
        }
        _ => false,
    }
}

fn is_constant(expr: &Expr) -> bool {
    use Expr::{Column, OuterReferenceColumn, Placeholder, ScalarSubquery};
    let varies = |part: &Expr| {
        matches!(
            part,
            Column(_) | OuterReferenceColumn(..) | Placeholder(_) | ScalarSubquery(_)
        ) || part.is_volatile_node()
    };
    !has(expr, varies)
}

struct Comparer<'a> {
    inputs: &'a Inputs,
    config: &'a dyn OptimizerConfig,
}

impl Comparer<'_> {
    fn mend(&self, expr: &Expr) -> Option<Expr> {
        match expr {
            Expr::BinaryExpr(it) if is_comparison(it.op) => {
                self.compare(&it.left, it.op, &it.right)
            }
            Expr::Between(it) => {
                let end = |operator, end: &Expr| {
                    let unchanged = || binary_expr(Expr::clone(&it.expr), operator, end.clone());
                    (self.compare(&it.expr, operator, end)).unwrap_or_else(unchanged)
                };
                self.is_time(&it.expr).then(|| match it.negated {
                    true => end(Operator::Lt, &it.low).or(end(Operator::Gt, &it.high)),
                    false => end(Operator::GtEq, &it.low).and(end(Operator::LtEq, &it.high)),
                })
            }
            Expr::InList(it) => self.among_constants(it).or_else(|| self.in_one_unit(expr)),
            Expr::Case(case) if case.expr.is_some() => self.in_one_unit(expr),
            Expr::InSubquery(it) => Some(Expr::InSubquery(InSubquery::new(
                Box::new(in_micros(&it.expr, self.inputs)?),
                subquery_in_micros(&it.subquery)?,
                it.negated,
            ))),
            _ => None,
        }
    }

    fn is_time(&self, expr: &Expr) -> bool {
        let data_type = self.inputs.type_of(expr);
        matches!(data_type, Some(Timestamp(..) | Time64(_) | Interval(_)))
    }

    fn compare(&self, left: &Expr, operator: Operator, right: &Expr) -> Option<Expr> {
        if !self.is_time(right) {
            return None;
        }
        let with_constant = match (is_constant(left), is_constant(right)) {
            (false, true) => self.with_constant(left, operator, right),
            (true, false) => self.with_constant(right, operator.swap()?, left),
            _ => None,
        };
        with_constant
            .or_else(|| self.in_one_unit(&binary_expr(left.clone(), operator, right.clone())))
    }

    fn with_constant(&self, value: &Expr, operator: Operator, constant: &Expr) -> Option<Expr> {
        use Operator::{Eq, Gt, GtEq, IsDistinctFrom, IsNotDistinctFrom, Lt, LtEq, NotEq};
        let (value, data_type, zone) = self.as_stored(value)?;
        let (nearest, order) = nearest(&self.fold(constant)?, &data_type, zone)?;
        let (below, above) = match order {
            std::cmp::Ordering::Equal => return Some(binary_expr(value, operator, nearest)),
            std::cmp::Ordering::Less => (LtEq, Gt),
            std::cmp::Ordering::Greater => (Lt, GtEq),
        };
        let test = |operator| binary_expr(value.clone(), operator, nearest.clone());
        Some(match operator {
            Lt | LtEq => test(below),
            Gt | GtEq => test(above),
            // These keep a null a null.
            Eq => test(below).and(test(above)),
            NotEq => test(below).or(test(above)),
            IsDistinctFrom | IsNotDistinctFrom => lit(operator == IsDistinctFrom),
            _ => return None,
        })
    }

    fn among_constants(&self, list: &InList) -> Option<Expr> {
        if !self.is_time(&list.expr) || is_constant(&list.expr) {
            return None;
        }
        let (value, data_type, zone) = self.as_stored(&list.expr)?;
        let mut possible = Vec::new();
        for item in &list.list {
            let item = self.fold(Some(item).filter(|it| is_constant(it))?)?;
            if item.is_null() {
                possible.push(lit(ScalarValue::try_new_null(&data_type).ok()?));
                continue;
            }
            let (nearest, order) = nearest(&item, &data_type, zone)?;
            possible.extend(order.is_eq().then_some(nearest));
        }
        if !possible.is_empty() {
            return Some(value.in_list(possible, list.negated));
        }
        let operator = [Operator::Eq, Operator::NotEq][usize::from(list.negated)];
        self.with_constant(&list.expr, operator, list.list.first()?)
    }

    fn fold(&self, constant: &Expr) -> Option<ScalarValue> {
        let context = SimplifyContext::builder()
            .with_config_options(self.config.options())
            .with_query_execution_start_time(self.config.query_execution_start_time());
        let constant = in_micros(constant, self.inputs).unwrap_or_else(|| constant.clone());
        let folded = ExprSimplifier::new(context.build()).simplify(constant);
        folded.ok()?.as_literal().cloned()
    }

    /// `expr` without its casts, and the session's zone if it is a local time there. DataFusion would
    /// drop that cast too, and take the local time for UTC.
    fn as_stored(&self, expr: &Expr) -> Option<(Expr, DataType, Option<Tz>)> {
        let (expr, data_type) = self.uncast(expr)?;
        if let (Expr::Cast(it), Timestamp(unit, Some(zone))) = (&expr, &data_type)
            && self.inputs.type_of(&it.expr) == Some(Timestamp(*unit, None))
            && self.config.options().execution.time_zone.as_deref() == Some(&**zone)
        {
            let local = Timestamp(*unit, None);
            return Some((Expr::clone(&it.expr), local, Some(zone.parse().ok()?)));
        }
        Some((expr, data_type, None))
    }

    /// `expr` in its own unit, without the casts that only brought it to a finer one.
    fn uncast(&self, expr: &Expr) -> Option<(Expr, DataType)> {
        let mut expr = in_micros(expr, self.inputs).unwrap_or_else(|| expr.clone());
        while let Expr::Cast(it) = &expr {
            let (from, to) = (self.inputs.type_of(&it.expr)?, it.field.data_type());
            let operand = Expr::clone(&it.expr);
            expr = match (&from, to) {
                (Duration(_), Interval(_)) => in_micros(&operand, self.inputs).unwrap_or(operand),
                _ if tick(&from) < tick(to) => break,
                // This one also moves the instant, so only its unit can go.
                (Timestamp(unit, None), Timestamp(_, zone @ Some(_))) => {
                    expr = cast(operand, Timestamp(*unit, zone.clone()));
                    break;
                }
                (Timestamp(..), Timestamp(..))
                | (Date32 | Date64, Timestamp(_, None))
                | (Time32(_) | Time64(_), Time64(_)) => operand,
                _ => break,
            };
        }
        let data_type = self.inputs.type_of(&expr)?;
        let is_exact = tick(&data_type).is_some() && self.far_difference(&expr).is_none();
        is_exact.then_some((expr, data_type))
    }

    /// A difference in nanoseconds like `valid_to - now()`, whose column they may not hold.
    fn far_difference(&self, expr: &Expr) -> Option<Expr> {
        let Expr::BinaryExpr(it) = expr else {
            return None;
        };
        let applies = it.op == Operator::Minus
            && self.inputs.type_of(expr)? == Duration(Nanosecond)
            && (self.may_be_far(&it.left) || self.may_be_far(&it.right));
        applies.then(|| self.in_wide_nanos(&it.left) - self.in_wide_nanos(&it.right))
    }

    fn may_be_far(&self, expr: &Expr) -> bool {
        !is_constant(expr) && in_micros(expr, self.inputs).is_some()
    }

    fn in_wide_nanos(&self, expr: &Expr) -> Expr {
        let expr = self.duration_in(expr).unwrap_or(expr);
        match (in_micros(expr, self.inputs), self.far_difference(expr)) {
            (Some(micros), _) => IN_NANOSECONDS.call(vec![micros]),
            (None, Some(difference)) => difference,
            (None, None) => IN_NANOSECONDS.call(vec![expr.clone()]),
        }
    }

    /// The duration that `expr` casts to an interval, which then has all its days as nanoseconds.
    fn duration_in<'e>(&self, expr: &'e Expr) -> Option<&'e Expr> {
        let Expr::Cast(it) = expr else {
            return None;
        };
        let types = (self.inputs.type_of(&it.expr)?, it.field.data_type());
        matches!(types, (Duration(_), Interval(_))).then_some(&*it.expr)
    }

    /// `comparison` with all its operands in a unit that holds them.
    fn in_one_unit(&self, comparison: &Expr) -> Option<Expr> {
        let mut comparison = comparison.clone();
        let operands = compared(&mut comparison);
        if !self.is_time(operands.first()?) {
            return None;
        }
        let is_stamp =
            |it: &Expr| matches!(self.inputs.type_of(it), Some(Timestamp(Microsecond, _)));
        let micros = (operands.iter()).map(|it| in_micros(it, self.inputs).filter(is_stamp));
        let needs_width =
            |it: &Expr| self.duration_in(it).is_some() || in_micros(it, self.inputs).is_some();
        let values = match micros.collect::<Option<Vec<_>>>() {
            Some(micros) => micros,
            None if operands.iter().any(|it| needs_width(it)) => {
                operands.iter().map(|it| self.in_wide_nanos(it)).collect()
            }
            None => return None,
        };
        for (operand, value) in operands.into_iter().zip(values) {
            *operand = value;
        }
        Some(comparison)
    }
}

/// A value of `data_type` with no other between it and `constant`, and how the two compare.
fn nearest(
    constant: &ScalarValue,
    data_type: &DataType,
    zone: Option<Tz>,
) -> Option<(Expr, std::cmp::Ordering)> {
    let instant = in_nanos(constant)?;
    let nanos = instant + zone.map_or(0, |zone| offset(zone, instant));
    let (tick, counter) = (tick(data_type)?, counter(data_type));
    let limits = Range::of_type(&counter)?;
    let ticks = nanos.div_euclid(tick).clamp(limits.least, limits.greatest);
    let value = ScalarValue::from(ticks as i64).cast_to(&counter).ok()?;
    let value = value.cast_to(data_type).ok()?;
    Some((lit(value), (ticks * tick).cmp(&nanos)))
}
