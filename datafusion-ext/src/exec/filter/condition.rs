//! One conjunct of a filter, in the forms that encoded and decoded columns each need.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray};
use arrow::compute::{is_null, or_kleene};
use arrow::datatypes::{DataType, Schema};
use datafusion::common::cast::as_boolean_array;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_expr::expressions::{
    BinaryExpr, Column, InListExpr, IsNotNullExpr, IsNullExpr, LikeExpr, Literal, NotExpr,
};
use datafusion::physical_expr::utils::{collect_columns, reassign_expr_columns};
use hangar_store::{Chunk, Matcher, Predicate};

use super::interval::comparison;
use super::{Interval, KeySet, is_plainly_ordered};
use crate::base::batch::batch_of;
use crate::mends::guards::inside_hint;

/// Takes an array for each column of a condition, and the number of rows.
type Evaluate = Arc<dyn Fn(Vec<ArrayRef>, usize) -> Result<BooleanArray> + Send + Sync>;

/// What the scan may do with a condition.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// It cannot fail, so it may run at any point.
    Infallible,
    /// It may fail on a row that another removes, so it runs last and in the order written.
    Fallible,
    /// Something later repeats its work, so it runs only while it pays.
    Hint,
}

#[derive(Clone)]
pub(crate) struct Condition {
    columns: Vec<usize>,
    evaluate: Evaluate,
    /// The same test for an encoded chunk, when there is one column.
    predicate: Option<Predicate>,
    /// Set when nulls pass although `predicate` rejects them.
    passes_nulls: bool,
    /// No value outside this passes, but for a null where `passes_nulls`.
    interval: Option<Interval>,
    role: Role,
}

impl Condition {
    /// The conditions of `filters`, with the two ends of a range joined into one test.
    pub(crate) fn all(filters: &[PhysicalExprRef], schema: &Schema) -> Result<Vec<Self>> {
        let mut intervals: Vec<(usize, Interval)> = Vec::new();
        let mut others = Vec::new();
        for filter in filters {
            let Some((column, interval)) = Interval::of_expr(filter, schema) else {
                others.push(Self::new(filter, schema)?);
                continue;
            };
            let mut of_column = intervals.iter_mut().filter(|(other, _)| *other == column);
            match of_column.find_map(|(_, open)| Some((open.closed_by(&interval)?, open))) {
                Some((closed, open)) => *open = closed,
                None => intervals.push((column, interval)),
            }
        }
        let ranges = intervals
            .into_iter()
            .map(|(column, interval)| Self::within(column, interval, Role::Infallible));
        ranges.chain(others.into_iter().map(Ok)).collect()
    }

    pub(crate) fn new(filter: &PhysicalExprRef, schema: &Schema) -> Result<Self> {
        if let Some(hinted) = inside_hint(filter) {
            return Ok(Self::new(hinted, schema)?.passing_on_error());
        }
        let mut columns: Vec<_> = collect_columns(filter).iter().map(Column::index).collect();
        columns.sort_unstable();
        // A dictionary is tested with a null among its values, whatever the column allows.
        let fields = schema.project(&columns)?.fields;
        let fields = fields
            .iter()
            .map(|field| field.as_ref().clone().with_nullable(true));
        let own_schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        let expr = reassign_expr_columns(Arc::clone(filter), &own_schema)?;
        let kernel = match own_schema.fields().as_ref() {
            [field] => kernel_for(&expr, field.data_type()),
            _ => None,
        };
        let evaluate: Evaluate = Arc::new(move |arrays, rows| {
            let batch = batch_of(&own_schema, arrays, rows)?;
            let passes = expr
                .evaluate(&batch)?
                .cast_to(&DataType::Boolean, None)?
                .into_array(rows)?;
            Ok(as_boolean_array(&passes)?.clone())
        });
        Ok(Self {
            predicate: kernel.or_else(|| (columns.len() == 1).then(|| opaque(&evaluate))),
            role: if filter.exists(|part| Ok(may_fail(part)))? {
                Role::Fallible
            } else {
                Role::Infallible
            },
            passes_nulls: false,
            interval: None,
            columns,
            evaluate,
        })
    }

    pub(super) fn within(column: usize, interval: Interval, role: Role) -> Result<Self> {
        Ok(Self {
            columns: vec![column],
            predicate: Some(interval.predicate()?),
            passes_nulls: false,
            interval: Some(interval.clone()),
            evaluate: Arc::new(move |arrays, _| interval.contains(&arrays[0])),
            role,
        })
    }

    pub(super) fn among(column: usize, keys: &Arc<KeySet>, role: Role) -> Self {
        let tested = Arc::clone(keys);
        let evaluate: Evaluate = Arc::new(move |arrays, _| tested.may_contain(&arrays[0]));
        Self {
            columns: vec![column],
            predicate: Some(keys.predicate().unwrap_or_else(|| opaque(&evaluate))),
            passes_nulls: false,
            interval: keys.interval().cloned(),
            evaluate,
            role,
        }
    }

    /// Keeps all the rows that are tested together with one for which this fails.
    fn passing_on_error(self) -> Self {
        let strict = self.evaluate;
        let evaluate: Evaluate = Arc::new(move |arrays, rows| {
            Ok(strict(arrays, rows).unwrap_or_else(|_| BooleanArray::from(vec![true; rows])))
        });
        Self {
            predicate: self.predicate.map(|_| opaque(&evaluate)),
            role: Role::Infallible,
            evaluate,
            ..self
        }
    }

    /// Lets nulls pass a condition on one column.
    pub(super) fn or_null(self) -> Self {
        let inner = self.evaluate;
        let evaluate: Evaluate = Arc::new(move |arrays, rows| {
            Ok(or_kleene(&is_null(&arrays[0])?, &inner(arrays, rows)?)?)
        });
        Self {
            evaluate,
            passes_nulls: true,
            ..self
        }
    }

    pub(crate) fn columns(&self) -> &[usize] {
        &self.columns
    }

    pub(crate) fn role(&self) -> Role {
        self.role
    }

    pub(crate) fn interval(&self) -> Option<(usize, &Interval)> {
        Some((*self.columns.first()?, self.interval.as_ref()?))
    }

    pub(crate) fn passes_nulls(&self) -> bool {
        self.passes_nulls
    }

    /// Tests `rows` decoded rows, given an array for each of [`Self::columns`].
    pub(crate) fn evaluate(&self, arrays: Vec<ArrayRef>, rows: usize) -> Result<BooleanArray> {
        (self.evaluate)(arrays, rows)
    }

    /// The test on the encoded form of `chunk`, which holds this condition's only column.
    pub(super) fn matcher(&self, chunk: &Chunk) -> Option<Matcher> {
        if self.passes_nulls && chunk.summary().null_count > 0 {
            return None;
        }
        // Decoding and evaluating gives the same answer, or the real error.
        chunk.matcher(self.predicate.as_ref()?).ok()
    }

    /// The work per row, where comparing packed integers is 1. `encoding` is that of its column.
    pub(super) fn cost(&self, encoding: Option<&str>) -> f64 {
        let strings_in_full =
            encoding.is_some_and(|name| name.contains("fsst") || name.contains("text"));
        match &self.predicate {
            Some(_) if strings_in_full => 40.0,
            Some(
                Predicate::Range { .. }
                | Predicate::NotEqual(_)
                | Predicate::IsNull
                | Predicate::IsNotNull,
            ) => 1.0,
            Some(_) if encoding.is_some_and(|encoding| encoding.contains("dict")) => 2.0,
            Some(Predicate::In { .. } | Predicate::InBitmap { .. }) => 4.0,
            _ => 10.0 * self.columns.len().max(1) as f64,
        }
    }
}

fn opaque(evaluate: &Evaluate) -> Predicate {
    let evaluate = Arc::clone(evaluate);
    Predicate::Opaque(Arc::new(move |values| {
        Ok(evaluate(vec![Arc::clone(values)], values.len())?)
    }))
}

/// The store's own test for `expr`, whose only column has the type `column`.
fn kernel_for(expr: &PhysicalExprRef, column: &DataType) -> Option<Predicate> {
    // Equality of floats differs at zero between SQL and the store.
    if !is_plainly_ordered(column) || column.is_floating() {
        return None;
    }
    let is_column = |operand: &PhysicalExprRef| operand.is::<Column>();
    let constant = |operand: &PhysicalExprRef| {
        Some(operand.downcast_ref::<Literal>()?.value().clone())
            .filter(|value| value.data_type() == *column)
    };
    if let Some((_, Operator::NotEq, value)) = comparison(expr) {
        return Some(Predicate::NotEqual(
            value
                .to_array()
                .ok()
                .filter(|_| value.data_type() == *column)?,
        ));
    }
    if let Some(test) = expr.downcast_ref::<IsNullExpr>() {
        return is_column(test.arg()).then_some(Predicate::IsNull);
    }
    if let Some(test) = expr.downcast_ref::<IsNotNullExpr>() {
        return is_column(test.arg()).then_some(Predicate::IsNotNull);
    }
    if let Some(like) = expr.downcast_ref::<LikeExpr>() {
        let pattern = constant(like.pattern())?.try_as_str()??.to_owned();
        let plain = is_column(like.expr()) && !like.case_insensitive();
        return plain.then_some(Predicate::Like {
            pattern,
            negated: like.negated(),
        });
    }
    let (values, negated) = match expr.downcast_ref::<InListExpr>() {
        Some(list) if is_column(list.expr()) => (
            list.list().iter().map(constant).collect::<Option<_>>()?,
            list.negated(),
        ),
        // DataFusion writes a short IN list as equalities joined by OR.
        _ => (alternatives(expr)?, false),
    };
    let values = ScalarValue::iter_to_array(values)
        .ok()
        .filter(|values| values.data_type() == column)?;
    Some(Predicate::In { values, negated })
}

fn alternatives(expr: &PhysicalExprRef) -> Option<Vec<ScalarValue>> {
    let equalities = datafusion::physical_expr::utils::split_disjunction(expr)
        .into_iter()
        .map(comparison);
    equalities
        .map(|equality| {
            equality
                .filter(|(_, operator, _)| *operator == Operator::Eq)
                .map(|(_, _, value)| value.clone())
        })
        .collect()
}

fn may_fail(expr: &PhysicalExprRef) -> bool {
    use Operator::{And, Eq, Gt, GtEq, IsDistinctFrom, IsNotDistinctFrom, Lt, LtEq, NotEq, Or};
    if let Some(binary) = expr.downcast_ref::<BinaryExpr>() {
        return !matches!(
            binary.op(),
            And | Or | Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom
        );
    }
    if let Some(like) = expr.downcast_ref::<LikeExpr>() {
        return !like.pattern().is::<Literal>();
    }
    !(expr.is::<Column>()
        || expr.is::<Literal>()
        || expr.is::<NotExpr>()
        || expr.is::<IsNullExpr>()
        || expr.is::<IsNotNullExpr>()
        || expr.is::<InListExpr>())
}
