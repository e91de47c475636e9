//! Proves that every row for which some conditions are TRUE makes another TRUE.
//!
//! It knows `AND`, `OR`, `IN`, `IS NOT NULL`, and comparisons of one expression with a constant.
//! Anything else implies only itself. What it cannot prove is reported as false.

use std::cmp::Ordering;

use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::utils::{split_binary, split_conjunction};
use datafusion::logical_expr::{Expr, Operator};

/// The steps that one lookup may take over all the entries that it tries.
const STEPS: usize = 20_000;

pub(super) struct Prover {
    steps_left: usize,
}

impl Default for Prover {
    fn default() -> Self {
        Self { steps_left: STEPS }
    }
}

pub(super) enum Claim<'a> {
    All(Vec<Claim<'a>>),
    Any(Vec<Claim<'a>>),
    Compares(&'a Expr, Operator, &'a ScalarValue),
    NotNull(&'a Expr),
    Other(&'a Expr),
}

impl<'a> Claim<'a> {
    pub fn all(conditions: impl IntoIterator<Item = &'a Expr>) -> Self {
        Self::All(conditions.into_iter().map(Self::of).collect())
    }

    fn of(expr: &'a Expr) -> Self {
        let known = match expr {
            Expr::BinaryExpr(binary) => match binary.op {
                Operator::And => Some(Self::all(split_conjunction(expr))),
                Operator::Or => {
                    let choices = split_binary(expr, Operator::Or).into_iter();
                    Some(Self::Any(choices.map(Self::of).collect()))
                }
                op => Self::compares(&binary.left, op, &binary.right)
                    .or_else(|| Self::compares(&binary.right, op.swap()?, &binary.left)),
            },
            Expr::InList(list) if !list.list.is_empty() => {
                let op = if list.negated {
                    Operator::NotEq
                } else {
                    Operator::Eq
                };
                let items = list
                    .list
                    .iter()
                    .map(|item| Self::compares(&list.expr, op, item));
                let join = if list.negated { Self::All } else { Self::Any };
                items.collect::<Option<_>>().map(join)
            }
            Expr::IsNotNull(subject) => Some(Self::NotNull(subject)),
            _ => None,
        };
        known.unwrap_or(Self::Other(expr))
    }

    fn compares(subject: &'a Expr, op: Operator, constant: &'a Expr) -> Option<Self> {
        use Operator::*;
        let value = constant
            .as_literal()
            .filter(|value| is_plainly_ordered(value))?;
        matches!(op, Eq | NotEq | Lt | LtEq | Gt | GtEq)
            .then_some(Self::Compares(subject, op, value))
    }
}

/// Whether every kernel agrees with `ScalarValue` on how other values compare with this one.
fn is_plainly_ordered(value: &ScalarValue) -> bool {
    use DataType::*;
    // Kernels differ on whether the two zeros are equal, and on where NaN lies.
    let is_ordinary = |float: f64| float != 0.0 && !float.is_nan();
    match value {
        _ if value.is_null() => false,
        ScalarValue::Float32(Some(float)) => is_ordinary(f64::from(*float)),
        ScalarValue::Float64(Some(float)) => is_ordinary(*float),
        ScalarValue::Dictionary(_, value) => is_plainly_ordered(value),
        _ => {
            let data_type = value.data_type();
            data_type.is_integer()
                || data_type.is_decimal()
                || matches!(data_type, Boolean | Date32 | Date64 | Time32(_) | Time64(_))
                || matches!(data_type, Timestamp(..) | Utf8 | LargeUtf8 | Utf8View)
                || matches!(data_type, Binary | LargeBinary | BinaryView)
        }
    }
}

impl Prover {
    pub fn implies(&mut self, given: &Claim, wanted: &Claim) -> bool {
        use Claim::*;
        if self.steps_left == 0 {
            return false;
        }
        self.steps_left -= 1;
        match (given, wanted) {
            (_, All(parts)) => parts.iter().all(|part| self.implies(given, part)),
            (Any(choices), _) => choices.iter().all(|choice| self.implies(choice, wanted)),
            (All(parts), Any(choices)) => {
                parts.iter().any(|part| self.implies(part, wanted))
                    || choices.iter().any(|choice| self.implies(given, choice))
            }
            (All(parts), _) => parts.iter().any(|part| self.implies(part, wanted)),
            (_, Any(choices)) => choices.iter().any(|choice| self.implies(given, choice)),
            (Compares(subject, op, value), Compares(other, wanted_op, bound)) => {
                subject == other
                    && value.data_type() == bound.data_type()
                    && value
                        .partial_cmp(bound)
                        .is_some_and(|order| follows(*op, order, *wanted_op))
            }
            (Compares(subject, ..) | NotNull(subject), NotNull(other))
            | (Other(subject), Other(other)) => subject == other,
            _ => false,
        }
    }
}

/// Whether `x given a` makes `x wanted b` true, where `a` compares with `b` as `order`.
fn follows(given: Operator, order: Ordering, wanted: Operator) -> bool {
    use Operator::*;
    match (given, wanted) {
        (Eq | NotEq, _) if given == wanted => order.is_eq(),
        (Eq, NotEq) => order.is_ne(),
        (Eq | LtEq, Lt) | (LtEq, NotEq) => order.is_lt(),
        (Eq | LtEq | Lt, LtEq) | (Lt, Lt | NotEq) => order.is_le(),
        (Eq | GtEq, Gt) | (GtEq, NotEq) => order.is_gt(),
        (Eq | GtEq | Gt, GtEq) | (Gt, Gt | NotEq) => order.is_ge(),
        _ => false,
    }
}
