//! Makes a root session.

use std::sync::Arc;

use datafusion::common::TableReference;
use datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use datafusion::prelude::SessionContext;
use hangar_origin::Location;

use super::results::ResultCache;
use super::settings::Variants;
use super::views::WithViews;
use super::{Limits, Own, Result, Root, Session, SessionOptions, SqlError};
use crate::memory::usable_memory;
use crate::{Hangar, system};

/// Assumed where the system does not say.
const ASSUMED_MEMORY: u64 = 8 << 30;

impl Hangar {
    /// A root session, with its own result cache and query memory. A server makes one, and
    /// [forks](Session::fork) it for each client.
    pub fn session(&self, options: SessionOptions) -> Result<Session, SqlError> {
        // Hangar's own information_schema takes the place of DataFusion's.
        let config = options.config.clone().with_information_schema(false);
        let context = self.context(config, runtime(&options.limits)?)?;
        self.root_session(context, options)
    }

    /// Adds Hangar's tables, views, system tables and settings to `context`, beside what it has.
    /// Queries on `context` then read through the cache.
    ///
    /// The returned session runs what `context` cannot, such as `CACHE TABLE`, and has a result
    /// cache. It shares the tables of `context`, and copies its present functions and settings.
    pub fn attach(&self, context: &SessionContext) -> Result<Session, SqlError> {
        if system::is_installed(context) {
            return Err(SqlError::invalid(
                "this SessionContext already has a schema 'hangar'",
            ));
        }
        self.install(context)?;
        self.root_session(context.clone(), SessionOptions::default())
    }

    fn root_session(&self, context: SessionContext, options: SessionOptions) -> Result<Session> {
        super::stack::reserve();
        let state = context.state();
        let names = &state.config_options().catalog;
        let no_default = || SqlError::invalid("the session has no default catalog and schema");
        let catalog = context
            .catalog(&names.default_catalog)
            .ok_or_else(no_default)?;
        let tables = catalog
            .schema(&names.default_schema)
            .ok_or_else(no_default)?;
        let views = WithViews::new(self.clone(), tables, &context, options.limits.clone());
        catalog.register_schema(&names.default_schema, Arc::new(views))?;
        let results = ResultCache::new(options.results);
        system::install(&*catalog, &context, self, &results)?;

        let variants = Variants::new(state)?;
        Ok(Session {
            own: Own::new(Arc::clone(variants.first()), Arc::default()),
            access: options.access,
            root: Arc::new(Root {
                hangar: self.clone(),
                limits: options.limits,
                allowed_locations: options.allowed_locations,
                results,
                variants,
                _context: context,
            }),
        })
    }
}

impl Root {
    /// The name in the cluster of a table or view. The cluster has one schema: the default one.
    pub(super) fn cluster_name<'a>(&self, reference: &'a TableReference) -> Result<&'a str> {
        let names = &self.variants.first().options().catalog;
        let (catalog, schema) = (&names.default_catalog, &names.default_schema);
        if reference.catalog().is_some_and(|name| name != catalog)
            || reference.schema().is_some_and(|name| name != schema)
        {
            return Err(SqlError::invalid(format!(
                "{reference} is not in {catalog}.{schema}, where Hangar's tables and views are"
            )));
        }
        Ok(reference.table())
    }

    /// Parses a location that a client gave, and checks it before anything there is read.
    pub(super) async fn allowed_location(&self, text: &str) -> Result<Location> {
        let location = Location::parse(text)?;
        let Some(prefixes) = self.allowed_locations.clone() else {
            return Ok(location);
        };
        let check = move || {
            prefixes
                .iter()
                .any(|it| location.is_within(it))
                .then_some(location)
        };
        match tokio::task::spawn_blocking(check).await {
            Ok(Some(location)) => Ok(location),
            Ok(None) => Err(SqlError::denied(format!(
                "{text:?} is outside the allowed locations, or has a link that leaves them; see \
                 --allow-location"
            ))),
            Err(error) => Err(SqlError::internal(format!(
                "cannot check {text:?}: {error}"
            ))),
        }
    }
}

fn runtime(limits: &Limits) -> Result<Arc<RuntimeEnv>> {
    let memory = limits.query_memory.unwrap_or_else(|| {
        let usable = usable_memory().unwrap_or(ASSUMED_MEMORY);
        usize::try_from(usable / 2).unwrap_or(usize::MAX)
    });
    let mut disk = DiskManagerBuilder::default().with_max_temp_directory_size(limits.spill_bytes);
    if let Some(folder) = &limits.spill_dir {
        std::fs::create_dir_all(folder).map_err(|error| {
            SqlError::invalid(format!("cannot spill to {}: {error}", folder.display()))
        })?;
        disk = disk.with_mode(DiskManagerMode::Directories(vec![folder.clone()]));
    }
    let runtime = RuntimeEnvBuilder::new()
        .with_memory_pool(Arc::new(FairSpillPool::new(memory)))
        .with_disk_manager_builder(disk);
    Ok(runtime.build_arc()?)
}
