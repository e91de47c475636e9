//! The least and greatest value of an integer expression, which can show that it cannot overflow.

use arrow::datatypes::DataType;
use datafusion::common::{Column, ScalarValue};
use datafusion::logical_expr::{Expr, Operator};

use super::arithmetic::operation;
use crate::mends::rewriting::Inputs;

/// Both ends are included.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Range {
    pub(crate) least: i128,
    pub(crate) greatest: i128,
}

impl Range {
    /// Every value of an integer type.
    pub(crate) fn of_type(data_type: &DataType) -> Option<Self> {
        let bits = 8 * data_type
            .is_integer()
            .then(|| data_type.primitive_width())??;
        let least = match data_type.is_signed_integer() {
            true => -(1_i128 << (bits - 1)),
            false => 0,
        };
        let greatest = least + (1 << bits) - 1;
        Some(Self { least, greatest })
    }

    /// One integer that is not null.
    pub(crate) fn of_value(value: &ScalarValue) -> Option<Self> {
        let value = match *value {
            ScalarValue::Int8(value) => i128::from(value?),
            ScalarValue::Int16(value) => value?.into(),
            ScalarValue::Int32(value) => value?.into(),
            ScalarValue::Int64(value) => value?.into(),
            ScalarValue::UInt8(value) => value?.into(),
            ScalarValue::UInt16(value) => value?.into(),
            ScalarValue::UInt32(value) => value?.into(),
            ScalarValue::UInt64(value) => value?.into(),
            _ => return None,
        };
        Some(Self {
            least: value,
            greatest: value,
        })
    }

    /// The smallest range that holds both.
    pub(crate) fn joined(self, other: Self) -> Self {
        Self {
            least: self.least.min(other.least),
            greatest: self.greatest.max(other.greatest),
        }
    }

    pub(crate) fn is_within(self, other: Self) -> bool {
        self.joined(other) == other
    }

    fn cut_to(self, limits: Self) -> Self {
        Self {
            least: self.least.clamp(limits.least, limits.greatest),
            greatest: self.greatest.clamp(limits.least, limits.greatest),
        }
    }

    /// The results of `+`, `-` or `*`, whose extremes come from those of the operands.
    fn combined(self, operator: Operator, other: Self) -> Self {
        let apply = match operator {
            Operator::Plus => i128::saturating_add,
            Operator::Minus => i128::saturating_sub,
            _ => i128::saturating_mul,
        };
        let with = |left| {
            let (low, high) = (apply(left, other.least), apply(left, other.greatest));
            Self {
                least: low.min(high),
                greatest: low.max(high),
            }
        };
        with(self.least).joined(with(self.greatest))
    }
}

/// Finds the ranges of the expressions of one plan node.
pub(crate) struct Ranges<'a> {
    pub(crate) inputs: &'a Inputs,
    /// What is known of a column beyond its type.
    pub(crate) of_column: &'a dyn Fn(&Column) -> Option<Range>,
}

impl<'a> Ranges<'a> {
    pub(super) fn of_types(inputs: &'a Inputs) -> Self {
        Self {
            inputs,
            of_column: &|_| None,
        }
    }

    /// Whether every result fits its type. `None` unless both operands are integers.
    pub(crate) fn fits(&self, left: &Expr, operator: Operator, right: &Expr) -> Option<bool> {
        let (results, limits) = self.results(left, operator, right)?;
        Some(results.is_within(limits))
    }

    pub(crate) fn of(&self, expr: &Expr) -> Option<Range> {
        Some(self.with_limits(expr)?.0)
    }

    fn results(&self, left: &Expr, operator: Operator, right: &Expr) -> Option<(Range, Range)> {
        let (right, limits) = self.with_limits(right)?;
        Some((self.of(left)?.combined(operator, right), limits))
    }

    /// The range of `expr` and that of its type. Asking each link of a long chain for its type
    /// would take too long.
    #[recursive::recursive]
    fn with_limits(&self, expr: &Expr) -> Option<(Range, Range)> {
        if let Some((left, operator, right)) = operation(expr)
            && let Some((results, limits)) = self.results(left, operator, right)
        {
            return Some((results.cut_to(limits), limits));
        }
        let limits = Range::of_type(&self.inputs.type_of(expr)?)?;
        let known = self.narrower_than_type(expr);
        Some((known.map_or(limits, |known| known.cut_to(limits)), limits))
    }

    fn narrower_than_type(&self, expr: &Expr) -> Option<Range> {
        match expr {
            Expr::Column(column) => (self.of_column)(column),
            Expr::Literal(value, _) => Range::of_value(value),
            Expr::Alias(alias) => self.of(&alias.expr),
            Expr::Cast(cast) => self.of(&cast.expr),
            Expr::Case(case) => {
                let values = case.when_then_expr.iter().map(|(_, then)| then);
                self.of_any(values.chain(&case.else_expr).map(|value| &**value))
            }
            Expr::ScalarFunction(call) if call.name() == "coalesce" => self.of_any(&call.args),
            // Neither is further from zero than its dividend.
            Expr::BinaryExpr(binary)
                if matches!(binary.op, Operator::Divide | Operator::Modulo) =>
            {
                let dividend = self.of(&binary.left)?;
                let greatest = dividend.greatest.max(-dividend.least);
                let least = -greatest;
                Some(Range { least, greatest })
            }
            _ => None,
        }
    }

    fn of_any<'e>(&self, exprs: impl IntoIterator<Item = &'e Expr>) -> Option<Range> {
        let mut ranges = exprs.into_iter().map(|expr| self.of(expr));
        let first = ranges.next()??;
        ranges.try_fold(first, |all, range| Some(all.joined(range?)))
    }
}
