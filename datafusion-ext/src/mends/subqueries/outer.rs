//! Joins subqueries to the rows of the query around them.

use datafusion::common::alias::AliasGenerator;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, ExprSchema, JoinType, NullEquality, Result, ScalarValue};
use datafusion::logical_expr::expr::SetQuantifier;
use datafusion::logical_expr::expr_rewriter::strip_outer_reference;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{
    Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, Operator, binary_expr, lit, when,
};
use datafusion::optimizer::analyzer::type_coercion::TypeCoercionRewriter;

use super::flat::{Flat, Flattener, Need};
use super::refusals::{self, Answer};
use super::{is_correlated, needs_a_join};
use crate::mends::rewriting::{has, replaced};

/// `EXISTS (subquery)` or `value <operator> ANY (subquery)`. `IN` and `ALL` are forms of the latter.
struct Test<'a> {
    subquery: &'a LogicalPlan,
    comparison: Option<(&'a Expr, Operator)>,
    negated: bool,
}

impl<'a> Test<'a> {
    fn of(expr: &'a Expr) -> Option<Self> {
        let (subquery, comparison, negated) = match expr {
            Expr::Exists(it) => (&it.subquery, None, it.negated),
            Expr::InSubquery(it) => (&it.subquery, Some((&*it.expr, Operator::Eq)), it.negated),
            Expr::SetComparison(it) => match it.quantifier {
                SetQuantifier::Any => (&it.subquery, Some((&*it.expr, it.op)), false),
                SetQuantifier::All => (&it.subquery, Some((&*it.expr, it.op.negate()?)), true),
            },
            _ => return None,
        };
        Some(Self {
            subquery: &subquery.subquery,
            comparison,
            negated,
        })
    }

    /// The comparison with one row of the subquery.
    fn compared(&self, flat: &Flat) -> Option<Expr> {
        let ((value, operator), output) = self.comparison.zip(flat.outputs.first())?;
        Some(binary_expr(value.clone(), operator, output.clone()))
    }

    fn signed(&self, result: Expr) -> Expr {
        if self.negated { !result } else { result }
    }
}

/// The input of a plan node, with the joins that have been added to it so far.
pub(super) struct Outer<'a> {
    plan: LogicalPlan,
    aliases: &'a AliasGenerator,
    has_joins: bool,
}

impl<'a> Outer<'a> {
    pub(super) fn new(plan: LogicalPlan, aliases: &'a AliasGenerator) -> Self {
        Self {
            plan,
            aliases,
            has_joins: false,
        }
    }

    /// The rows, if anything was joined to them.
    pub(super) fn joined(self) -> Option<LogicalPlan> {
        self.has_joins.then_some(self.plan)
    }

    /// What is left to test of a condition that all rows must meet.
    pub(super) fn condition(&mut self, condition: Expr) -> Result<Option<Expr>> {
        if let Some(test) = Test::of(&condition)
            && (test.comparison).is_none_or(|(value, _)| !has(value, needs_a_join))
            && self.keep_only(&test)?
        {
            return Ok(None);
        }
        // Below nothing but AND and OR, null is as good as false.
        let rest = condition.transform_down(|part| {
            if matches!(&part, Expr::BinaryExpr(it) if it.op.is_logic_operator()) {
                return Ok(Transformed::no(part));
            }
            let part = part.map_children(|child| self.value(child).map(Transformed::yes))?;
            let replacement = self.replacement(&part.data, true)?.unwrap_or(part.data);
            Ok(Transformed::new(replacement, true, TreeNodeRecursion::Jump))
        });
        rest.data().map(Some)
    }

    /// `expr` with columns of joins in place of its subqueries.
    pub(super) fn value(&mut self, expr: Expr) -> Result<Expr> {
        let rewritten = expr.transform_up(|part| {
            let replacement = self.replacement(&part, false)?;
            Ok(replaced(part, replacement))
        });
        rewritten.data()
    }

    /// Drops the rows that fail `test` by a single join, if one can do it.
    fn keep_only(&mut self, test: &Test) -> Result<bool> {
        let Some(mut flat) = self.rows_of(test)?.filter(|flat| flat.lookup.is_none()) else {
            return Ok(false);
        };
        let mut null_aware = false;
        let compared = match test.compared(&flat) {
            Some(compared) if test.negated && self.may_be_null(test)? => {
                if !flat.conditions.is_empty() {
                    Some(compared.is_not_false())
                } else if matches!(test.comparison, Some((it, Operator::Eq)) if is_column(it))
                    && !is_correlated(test.subquery)
                {
                    null_aware = true;
                    Some(compared)
                } else {
                    return Ok(false);
                }
            }
            other => other,
        };
        flat.conditions.extend(compared);
        let kind = match test.negated {
            true => JoinType::LeftAnti,
            false => JoinType::LeftSemi,
        };
        self.join(flat.rows, kind, flat.conditions, null_aware)?;
        Ok(true)
    }

    fn replacement(&mut self, expr: &Expr, null_is_false: bool) -> Result<Option<Expr>> {
        if !needs_a_join(expr) {
            return Ok(None);
        }
        if let Expr::ScalarSubquery(subquery) = expr {
            return self.scalar(&subquery.subquery);
        }
        let Some(test) = Test::of(expr) else {
            return Ok(None);
        };
        let two_valued = (null_is_false && !test.negated) || !self.may_be_null(&test)?;
        let Some(mut flat) = self.rows_of(&test)? else {
            let answer = match two_valued && !matches!(expr, Expr::SetComparison(_)) {
                true => Answer::TrueOrFalse,
                false => Answer::TrueFalseOrNull,
            };
            return refusals::unless_liftable(test.subquery, answer).map(|()| None);
        };
        let compared = test.compared(&flat);
        if let Some(lookup) = flat.lookup {
            self.join(flat.rows, JoinType::Left, lookup, false)?;
            let has_a_row = conjunction(flat.conditions).map(Expr::is_true);
            let result = conjunction(has_a_row.into_iter().chain(compared));
            return Ok(Some(test.signed(result.unwrap_or(lit(true)))));
        }
        flat.conditions.extend(compared);
        let found = self.mark(flat)?;
        let Some((value, _)) = test.comparison.filter(|_| !two_valued) else {
            return Ok(Some(test.signed(found)));
        };
        // With no match, the result is null if there is a row and either side of it is null.
        let mut unknown = lit(false);
        if test.subquery.schema().field(0).is_nullable()
            && let Some(mut flat) = self.rows_of(&test)?
        {
            flat.conditions.push(flat.outputs[0].clone().is_null());
            unknown = self.mark(flat)?;
        }
        if value.nullable(self.plan.schema())?
            && let Some(flat) = self.rows_of(&test)?
        {
            unknown = unknown.or(value.clone().is_null().and(self.mark(flat)?));
        }
        let null = lit(ScalarValue::Boolean(None));
        Ok(Some(test.signed(found.or(unknown.and(null)))))
    }

    fn scalar(&mut self, subquery: &LogicalPlan) -> Result<Option<Expr>> {
        let Some(Flat {
            rows,
            conditions,
            mut outputs,
            lookup: Some(lookup),
        }) = self.flatten(subquery, Need::AllRows)?
        else {
            return refusals::unless_liftable(subquery, Answer::Value).map(|()| None);
        };
        self.join(rows, JoinType::Left, lookup, false)?;
        let value = outputs.swap_remove(0);
        match conjunction(conditions) {
            Some(has_a_row) => when(has_a_row, value).end().map(Some),
            None => Ok(Some(value)),
        }
    }

    fn may_be_null(&self, test: &Test) -> Result<bool> {
        let Some((value, _)) = test.comparison else {
            return Ok(false);
        };
        Ok(test.subquery.schema().field(0).is_nullable() || value.nullable(self.plan.schema())?)
    }

    fn rows_of(&self, test: &Test) -> Result<Option<Flat>> {
        let need = test.comparison.map_or(Need::AnyRow, |_| Need::DistinctRows);
        self.flatten(test.subquery, need)
    }

    /// The subquery's expressions then name the outer columns as any others.
    fn flatten(&self, subquery: &LogicalPlan, need: Need) -> Result<Option<Flat>> {
        let (outer, aliases) = (self.plan.schema(), self.aliases);
        refusals::unless_within(subquery, outer)?;
        let Some(flat) = (Flattener { outer, aliases }).flatten(subquery, need)? else {
            return Ok(None);
        };
        // A subquery knows a column of a union by the type that it has in the first input.
        let is_stale = |part: &Expr| match part {
            Expr::OuterReferenceColumn(known, column) => {
                ExprSchema::field_from_column(&**outer, column)
                    .is_ok_and(|field| field.data_type() != known.data_type())
            }
            _ => false,
        };
        let both = outer.join(flat.rows.schema())?;
        let plain = |expr: Expr| match (has(&expr, is_stale), strip_outer_reference(expr)) {
            (true, expr) => expr.rewrite(&mut TypeCoercionRewriter::new(&both)).data(),
            (false, expr) => Ok(expr),
        };
        let all = |exprs: Vec<Expr>| exprs.into_iter().map(plain).collect::<Result<Vec<_>>>();
        Ok(Some(Flat {
            conditions: all(flat.conditions)?,
            outputs: all(flat.outputs)?,
            lookup: flat.lookup.map(all).transpose()?,
            rows: flat.rows,
        }))
    }

    /// A new column that says whether any row meets the conditions.
    fn mark(&mut self, flat: Flat) -> Result<Expr> {
        self.join(flat.rows, JoinType::LeftMark, flat.conditions, false)?;
        let schema = self.plan.schema();
        Ok(schema.qualified_field(schema.fields().len() - 1).into())
    }

    fn join(
        &mut self,
        rows: LogicalPlan,
        kind: JoinType,
        mut conditions: Vec<Expr>,
        null_aware: bool,
    ) -> Result<()> {
        let names_outer = |part: &Expr| match part {
            Expr::Column(column) => !rows.schema().has_column(column),
            other => matches!(other, Expr::OuterReferenceColumn(..)) || needs_a_join(other),
        };
        let own = conjunction(conditions.extract_if(.., |it| !has(it, names_outer)));
        let mut rows = LogicalPlanBuilder::from(rows);
        if let Some(own) = own {
            rows = rows.filter(own)?;
        }
        if conditions.is_empty() {
            rows = rows.limit(0, Some(1))?;
        }
        let no_keys = (Vec::<Column>::new(), Vec::<Column>::new());
        let on = Some(conjunction(conditions).unwrap_or(lit(true)));
        let nulls = NullEquality::NullEqualsNothing;
        self.plan = LogicalPlanBuilder::from(std::mem::take(&mut self.plan))
            .join_detailed_with_options(rows.build()?, kind, no_keys, on, nulls, null_aware)?
            .build()?;
        self.has_joins = true;
        Ok(())
    }
}

/// Whether it is sure to become the key of a hash join, the only one that knows of nulls.
fn is_column(expr: &Expr) -> bool {
    match expr {
        Expr::Cast(cast) => is_column(&cast.expr),
        other => matches!(other, Expr::Column(_)),
    }
}
