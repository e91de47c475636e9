//! Which expressions can fail for some rows and not for others. When in doubt, they can.

use arrow::datatypes::{DataType, Schema, TimeUnit};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::{Expr, Operator};
use datafusion::physical_expr::expressions::{BinaryExpr, CastExpr, Literal};
use datafusion::physical_expr::{PhysicalExprRef, ScalarFunctionExpr};

use crate::mends::overflow::{Range, digits};
use crate::mends::rewriting::{Inputs, has};

/// Functions that take any value.
const TOTAL: &str = "array_has array_has_all array_has_any array_length ascii bit_length btrim \
    cardinality ceil character_length coalesce concat concat_ws contains cos empty ends_with exp \
    floor greatest in_nanoseconds initcap isnan iszero least left levenshtein lower ltrim \
    make_array md5 named_struct nanvl nullif nvl nvl2 octet_length random replace reverse right \
    rtrim signum sin starts_with strpos struct translate upper interval_nanoseconds year quarter \
    month week day dayofmonth dayofweek dayofyear isodow weekday hour minute second epoch \
    interval_from_key interval_to_key try_cast_uuid uuid_text";

/// Functions that take any value in one argument, if the others are constants.
const TOTAL_IN_ONE: &str = "array_element date_bin date_part date_trunc get_field lpad \
    regexp_count regexp_like regexp_match regexp_replace round rpad split_part substr substr_index \
    to_char to_local_time trunc";

/// Whether evaluating `expr` can fail.
pub(crate) fn may_fail(expr: &Expr, inputs: &Inputs) -> bool {
    has(expr, |part| step_may_fail(part, inputs).unwrap_or(true))
}

/// Whether the outermost operation of `expr` can fail.
pub(super) fn step_may_fail(expr: &Expr, inputs: &Inputs) -> Option<bool> {
    Some(match expr {
        Expr::BinaryExpr(binary) => {
            let (right, result) = (|| inputs.type_of(&binary.right), || inputs.type_of(expr));
            operator_may_fail(binary.op, binary.right.as_literal(), right, result)?
        }
        Expr::Cast(cast) => cast_may_fail(&inputs.type_of(&cast.expr)?, cast.field.data_type()),
        Expr::ScalarFunction(call) => {
            let varying = call.args.iter().filter(|it| it.as_literal().is_none());
            function_may_fail(call.name(), varying.count())
        }
        Expr::SimilarTo(similar) => similar.pattern.as_literal().is_none(),
        Expr::HigherOrderFunction(_) => true,
        _ => false,
    })
}

/// The same as [`may_fail`], in a physical plan.
pub(crate) fn can_raise(expr: &PhysicalExprRef, schema: &Schema) -> bool {
    let step = |part: &PhysicalExprRef| {
        let type_of = |expr: &PhysicalExprRef| expr.data_type(schema).ok();
        if let Some(binary) = part.downcast_ref::<BinaryExpr>() {
            let constant = binary.right().downcast_ref::<Literal>();
            let (right, result) = (|| type_of(binary.right()), || type_of(part));
            return operator_may_fail(*binary.op(), constant.map(Literal::value), right, result);
        }
        if let Some(cast) = part.downcast_ref::<CastExpr>() {
            return Some(cast_may_fail(&type_of(cast.expr())?, cast.cast_type()));
        }
        let call = part.downcast_ref::<ScalarFunctionExpr>();
        Some(call.is_some_and(|call| {
            let varying = call.args().iter().filter(|it| !it.is::<Literal>());
            function_may_fail(call.name(), varying.count())
        }))
    };
    expr.exists(|part| Ok(step(part).unwrap_or(true)))
        .unwrap_or(true)
}

fn function_may_fail(name: &str, varying_arguments: usize) -> bool {
    let is_among = |names: &str| names.split(' ').any(|listed| listed == name);
    !(is_among(TOTAL)
        || name.starts_with("json_")
        || (varying_arguments <= 1 && is_among(TOTAL_IN_ONE)))
}

/// `right` is the right operand if that is a constant. Types are found only when needed.
fn operator_may_fail(
    operator: Operator,
    right: Option<&ScalarValue>,
    right_type: impl Fn() -> Option<DataType>,
    result_type: impl Fn() -> Option<DataType>,
) -> Option<bool> {
    use Operator::{
        Divide, Minus, Modulo, Multiply, Plus, RegexIMatch, RegexMatch, RegexNotIMatch,
        RegexNotMatch,
    };
    Some(match operator {
        // Where numbers can overflow, a checked function has taken the operator's place.
        Plus | Minus | Multiply if right_type()?.is_numeric() => false,
        Plus | Minus | Multiply => match result_type()? {
            DataType::Int64 => false, // days between dates
            DataType::Timestamp(TimeUnit::Nanosecond, _) => true,
            DataType::Duration(unit) => unit == TimeUnit::Nanosecond,
            _ => right.is_none(),
        },
        Divide | Modulo => {
            let divisor = right.and_then(|value| value.cast_to(&DataType::Float64).ok());
            let is_harmless = |value| matches!(value, ScalarValue::Float64(Some(it)) if it > 0.0);
            !divisor.is_some_and(is_harmless) && !right_type()?.is_floating()
        }
        RegexMatch | RegexIMatch | RegexNotMatch | RegexNotIMatch => right.is_none(),
        _ => false,
    })
}

fn cast_may_fail(from: &DataType, to: &DataType) -> bool {
    use DataType::{Boolean, Date32, Date64, Dictionary, Null, Time32, Time64, Timestamp};
    let is_total = match (from, to) {
        _ if from == to => true,
        (Dictionary(_, values), _) => !cast_may_fail(values, to),
        (_, Dictionary(_, values)) => !cast_may_fail(from, values),
        (Null, _) | (Time32(_) | Time64(_), Time64(_)) => true,
        (Date32 | Date64 | Timestamp(..), Date32 | Date64) => true,
        // Nanoseconds end in the year 2262, and a local time may not exist in a zone.
        (Date32 | Date64, Timestamp(unit, None)) => *unit != TimeUnit::Nanosecond,
        (Timestamp(old, old_zone), Timestamp(new, new_zone)) => {
            (old == new || *new != TimeUnit::Nanosecond)
                && (old_zone.is_some() || new_zone.is_none())
        }
        _ if to.is_string() => from.is_string() || from.is_primitive() || *from == Boolean,
        _ if to.is_floating() || *to == Boolean => from.is_numeric(),
        _ if to.is_integer() => match Range::of_type(from).zip(Range::of_type(to)) {
            Some((from, to)) => from.is_within(to),
            None => *from == Boolean,
        },
        _ => {
            let of_integer = Range::of_type(from).map(|it| (it.greatest.ilog10() as i32 + 1, 0));
            let both = of_integer.or(digits(from)).zip(digits(to));
            both.is_some_and(|((old, old_scale), (new, new_scale))| {
                new_scale >= old_scale && new - new_scale >= old - old_scale
            })
        }
    };
    !is_total
}
