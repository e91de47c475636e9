//! Adds Hangar's tables, settings and optimizer rules to a DataFusion session.

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::{Result, plan_datafusion_err};
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::{SessionConfig, SessionContext};
use futures::future::BoxFuture;

use super::hangar::Hangar;
use crate::base::options::HangarOptions;
use crate::listing::Pins;
use crate::table::{HangarSchema, add_catalogs};
use crate::{distributed, mends, optimizer, sql};

/// A new session with Hangar installed, and DataFusion tuned for tables in memory.
pub(super) fn new_context(
    hangar: &Hangar,
    mut config: SessionConfig,
    runtime: Arc<RuntimeEnv>,
) -> Result<SessionContext> {
    optimizer::tune(config.options_mut());
    let context = SessionContext::new_with_config_rt(config, runtime);
    add_to(hangar, &context)?;
    Ok(context)
}

/// Shows the cluster's tables in the default schema of `context`, beside those it has.
pub(super) fn add_to(hangar: &Hangar, context: &SessionContext) -> Result<()> {
    let mut state = context.state();
    let names = state.config_options().catalog.clone();
    let no_default = || {
        plan_datafusion_err!(
            "the session has no default schema {}.{} to show Hangar's tables in",
            names.default_catalog,
            names.default_schema
        )
    };
    let catalog = context
        .catalog(&names.default_catalog)
        .ok_or_else(no_default)?;
    let schema = HangarSchema {
        tables: hangar.tables.clone(),
        own: catalog
            .schema(&names.default_schema)
            .ok_or_else(no_default)?,
        session: context.state_weak_ref(),
    };
    catalog.register_schema(&names.default_schema, Arc::new(schema))?;
    add_catalogs(&hangar.tables, context)?;

    let settings = HangarOptions::of(state.config_options());
    state.config_mut().options_mut().extensions.insert(settings);
    let rules = optimizer::with_hangar_rules(
        state.physical_optimizers(),
        Arc::new(distributed::Distribute(hangar.distributor.clone())),
    );
    let planner = PinningPlanner(Arc::clone(state.query_planner()));
    let mut builder = SessionStateBuilder::new_from_existing(state)
        .with_session_id(context.session_id())
        .with_physical_optimizer_rules(rules)
        .with_query_planner(Arc::new(planner));
    sql::meanings::install(&mut builder);
    *context.state_ref().write() = optimizer::with_logical_rules(mends::install(builder)).build();
    Ok(())
}

/// Gives a query that was started straight on the `SessionContext` one listing per table.
#[derive(Debug)]
struct PinningPlanner(Arc<dyn QueryPlanner + Send + Sync>);

// Boxed here and not by `async_trait`, which takes seconds a method to compile for these types.
impl PinningPlanner {
    fn plan_pinned<'a>(
        &'a self,
        plan: &'a LogicalPlan,
        session: &'a dyn Session,
    ) -> BoxFuture<'a, Result<Arc<dyn ExecutionPlan>>> {
        Box::pin(async move {
            let max_staleness = HangarOptions::of(session.config_options()).max_staleness;
            let pins = Pins::current().unwrap_or_else(|| Pins::new(max_staleness));
            let plan = mends::guards::guard_optimized(optimizer::add_scan_hints(plan.clone())?)?;
            let planning = self.0.create_physical_plan(&plan, session);
            let plan = pins.scope(planning).await?;
            distributed::measure_if_analyzed(&plan)?;
            Ok(plan)
        })
    }
}

impl QueryPlanner for PinningPlanner {
    fn create_physical_plan<'a, 'b, 'c, 'f>(
        &'a self,
        plan: &'b LogicalPlan,
        session: &'c dyn Session,
    ) -> BoxFuture<'f, Result<Arc<dyn ExecutionPlan>>>
    where
        'a: 'f,
        'b: 'f,
        'c: 'f,
    {
        self.plan_pinned(plan, session)
    }
}
