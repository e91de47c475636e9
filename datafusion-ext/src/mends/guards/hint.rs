//! Marks a condition that is tested early only to save work, and is tested again in its place.

use std::sync::{Arc, LazyLock};

use arrow::datatypes::DataType;
use datafusion::logical_expr::{Expr, ScalarUDF};
use datafusion::physical_expr::{PhysicalExprRef, ScalarFunctionExpr};

use crate::mends::internal::Internal;

pub(super) static HINT: LazyLock<Arc<ScalarUDF>> = LazyLock::new(|| {
    Internal::function("scan_hint", DataType::Boolean, |value| {
        value.cast_to(&DataType::Boolean, None)
    })
});

/// `condition` for Hangar's scan, which keeps the rows of a block in which it fails.
pub(crate) fn hint(condition: Expr) -> Expr {
    HINT.call(vec![condition])
}

pub(super) fn is_hint(expr: &Expr) -> bool {
    matches!(expr, Expr::ScalarFunction(call) if call.func == *HINT)
}

/// The condition of `expr`, if that is a hint.
pub(crate) fn inside_hint(expr: &PhysicalExprRef) -> Option<&PhysicalExprRef> {
    let call = expr.downcast_ref::<ScalarFunctionExpr>()?;
    call.args().first().filter(|_| *call.fun() == **HINT)
}
