//! Plans a filter that comes as text of its own: that of a scan request, or of a layout's rule.

use datafusion::common::{DFSchema, DataFusionError};
use datafusion::execution::SessionState;
use datafusion::logical_expr::Expr;
use datafusion::sql::sqlparser::ast;

use super::check::check_row_filter;
use super::stack;
use crate::base::error::Error;
use crate::base::sql_error::Result;
use crate::chunks::Split;
use crate::mends;
use crate::sql::meanings::respell_filter;
use crate::sql::options::Limits;
use crate::sql::parse;
use crate::table::HangarTable;

/// One condition on a row, over the columns of `schema`.
pub(in crate::sql) fn filter(
    state: &SessionState,
    schema: &DFSchema,
    text: &str,
    limits: &Limits,
) -> Result<Expr> {
    let (mut expr, findings) = parse::filter(text, state.config_options(), limits)?;
    let plan = || {
        mends::names::respell_filter(state, schema, &mut expr)?;
        state.create_logical_expr_from_sql_expr(ast::ExprWithAlias { expr, alias: None }, schema)
    };
    let expr = match findings.is_deep {
        true => stack::on_large(limits, plan)??,
        false => plan()?,
    };
    check_row_filter(&expr, schema)?;
    Ok(expr)
}

/// The splits of `table` in which some row may pass `text`, which is one SQL expression.
pub fn splits_matching(table: &HangarTable, text: &str) -> Result<Vec<Split>, Error> {
    let state = mends::plain_state();
    let schema = DFSchema::try_from_qualified_schema(table.name(), table.version().schema())?;
    let filter = filter(&state, &schema, text, &Limits::default());
    let filter = respell_filter(filter.map_err(DataFusionError::from)?, table, schema)?;
    table.splits_passing(&state, filter)
}
