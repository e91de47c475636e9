//! Plans a statement whose names DataFusion would miss, refuse or confuse.
//!
//! DataFusion puts unquoted names in lower case, and tells columns and expressions apart by a
//! printed name that leaves out casts and brackets. Its SQL planner has no hook for either, so the
//! syntax tree is edited. A statement is first planned nearly as written, and an edit is made only
//! if the outcome calls for it. So most statements are planned once, and keep their column names.

mod columns;
mod expressions;
mod joins;
mod labels;
mod resolver;
mod right_sides;
mod select_list;
mod sort_keys;
mod spelling;
mod syntax;
mod unstated;

use std::collections::HashSet;

use datafusion::common::{DFSchema, DataFusionError, Result, SchemaError};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan, Projection};
use datafusion::optimizer::AnalyzerRule;
use datafusion::optimizer::analyzer::type_coercion::TypeCoercion;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;
use futures::future::BoxFuture;

use self::columns::Columns;
pub(super) use self::labels::label_function;
use self::resolver::Resolver;
pub(crate) use self::spelling::{Name, TableName};
use self::syntax::Node;
use super::false_keys;
use super::node_rule::{any_expr, any_node};

/// Takes the place of `SessionState::statement_to_plan`.
pub(crate) fn plan_statement<'a>(
    state: &'a SessionState,
    written: &'a Statement,
) -> BoxFuture<'a, Result<LogicalPlan>> {
    Box::pin(async move {
        let mut statement = written.clone();
        let (mut edited, mut needs) = (false, Edits::None);
        syntax::walk_statement(&mut statement, &mut |node| match node {
            Node::Query(query) => edited |= sort_keys::protect(query, state),
            Node::Select(select) => needs = needs.max(Edits::shown_by(select)),
            Node::Table(_) | Node::Expr(_) => {}
        });
        // Protecting a sort key adds a `*`, from which DataFusion would drop the key of a `USING` below.
        let now_needs = needs.max(if edited { Edits::Names } else { Edits::None });
        match plan_by_steps(state, statement, edited, now_needs).await {
            // The first edit is made without knowing the columns, so it can misjudge a name.
            Err(error) if edited && is_about_sql(&error) => {
                let outcome = plan_by_steps(state, written.clone(), false, needs).await;
                outcome.map_err(|_| error)
            }
            outcome => outcome,
        }
    })
}

/// The edits that a statement needs even if DataFusion plans it with no error.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Edits {
    None,
    Names,
    Labels,
}

impl Edits {
    fn shown_by(select: &mut ast::Select) -> Self {
        if labels::may_confuse_unnests(select) {
            Self::Labels
        } else if joins::merges_wrongly(select) || select_list::replaces(select) {
            Self::Names
        } else {
            Self::None
        }
    }
}

async fn plan_by_steps(
    state: &SessionState,
    mut statement: Statement,
    mut has_labels: bool,
    needs: Edits,
) -> Result<LogicalPlan> {
    let mut outcome = state.statement_to_plan(statement.clone()).await;
    let mut first_names = outcome.as_ref().ok().map(|plan| plan.schema().clone());

    let needs_resolving = match &outcome {
        Ok(plan) => needs > Edits::None || misses_a_field(plan, state)? || has_twin_keys(plan)?,
        Err(error) => is_about_sql(error),
    };
    if needs_resolving {
        let mut resolver = Resolver::of_statement(state, &mut statement).await;
        let unresolved = statement.clone();
        resolver.statement(&mut statement)?;
        outcome = state.statement_to_plan(statement.clone()).await;
        let needs_labels = match &outcome {
            Ok(plan) => needs == Edits::Labels || resolver.left_a_join || has_twin_keys(plan)?,
            Err(error) => is_clash(error),
        };
        if needs_labels {
            statement = unresolved;
            labels::add(&mut statement);
            has_labels = true;
            resolver.renames_repeats = true;
            resolver.statement(&mut statement)?;
            outcome = state.statement_to_plan(statement.clone()).await;
        }
    }

    let mut plan = outcome?;
    if false_keys::are_in(&plan)? {
        first_names.get_or_insert_with(|| plan.schema().clone());
        unstated::spell_out(&mut statement);
        plan = state.statement_to_plan(statement).await?;
    }
    if has_labels {
        plan = labels::remove(plan)?;
    }
    match first_names {
        Some(names) => with_names(plan, &names),
        None => Ok(plan),
    }
}

/// Respells the names in a condition on the columns of `schema`.
pub(crate) fn respell_filter(
    state: &SessionState,
    schema: &DFSchema,
    filter: &mut ast::Expr,
) -> Result<()> {
    Resolver::new(state).within(Columns::of(schema), |resolver| resolver.expressions(filter))
}

/// Other errors come from a table or a view, and no edit would help.
fn is_about_sql(error: &DataFusionError) -> bool {
    !matches!(error, DataFusionError::External(_))
}

fn is_clash(error: &DataFusionError) -> bool {
    error.iter().any(|error| match error.find_root() {
        DataFusionError::SchemaError(error, _) => {
            !matches!(**error, SchemaError::FieldNotFound { .. })
        }
        DataFusionError::Plan(message) => message.contains("require unique expression names"),
        _ => false,
    })
}

/// `GROUP BY x, CAST(x AS TEXT)` can be planned, but the optimizer takes one key for the other.
fn has_twin_keys(plan: &LogicalPlan) -> Result<bool> {
    any_node(plan, &|node| {
        let LogicalPlan::Aggregate(aggregate) = node else {
            return Ok(false);
        };
        let mut names = HashSet::new();
        Ok(!(aggregate.schema.field_names().into_iter()).all(|name| names.insert(name)))
    })
}

/// A struct's field that is only in a condition is not looked up until types are checked.
fn misses_a_field(plan: &LogicalPlan, state: &SessionState) -> Result<bool> {
    let is_field =
        |expr: &Expr| matches!(expr, Expr::ScalarFunction(call) if call.name() == "get_field");
    let check_types = || TypeCoercion::new().analyze(plan.clone(), state.config_options());
    Ok(any_node(plan, &|node| any_expr(node, &is_field))? && check_types().is_err())
}

/// Gives back the column names that an edit has changed.
fn with_names(plan: LogicalPlan, names: &DFSchema) -> Result<LogicalPlan> {
    let (now, wanted) = (plan.schema().fields(), names.fields());
    if now.len() != wanted.len() || now.iter().zip(wanted).all(|(a, b)| a.name() == b.name()) {
        return Ok(plan);
    }
    let pairs = plan.schema().columns().into_iter().zip(names.columns());
    let renamed =
        pairs.map(|(now, then)| Expr::Column(now).alias_qualified(then.relation, then.name));
    Projection::try_new(renamed.collect(), plan.into()).map(LogicalPlan::Projection)
}
