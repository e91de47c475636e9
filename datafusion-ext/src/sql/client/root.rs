//! Sets up what a root session shares with its forks.

use std::sync::Arc;

use datafusion::common::TableReference;
use datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use datafusion::prelude::SessionContext;
use hangar_origin::Location;
use hangar_origin::seam::CatalogTable;

use super::{Client, Own, Root};
use crate::base::memory::usable_memory;
use crate::base::sql_error::{Result, SqlError};
use crate::listing::Tables;
use crate::mends::names::TableName;
use crate::reuse::{PlanCache, ResultCache};
use crate::sql::options::{Access, Limits, SessionOptions};
use crate::sql::plan::{WithViews, stack};
use crate::sql::system;
use crate::sql::variants::Variants;

/// Assumed where the system does not say.
const ASSUMED_MEMORY: u64 = 8 << 30;

impl Client {
    /// The first client of `context`, which gains the cluster's views and the system tables.
    pub fn root(tables: Tables, context: SessionContext, options: SessionOptions) -> Result<Self> {
        stack::reserve();
        let state = context.state();
        let names = &state.config_options().catalog;
        let no_default = || SqlError::invalid("the session has no default catalog and schema");
        let catalog = context
            .catalog(&names.default_catalog)
            .ok_or_else(no_default)?;
        let schema = catalog
            .schema(&names.default_schema)
            .ok_or_else(no_default)?;
        let control = tables.chunks().control().clone();
        let views = WithViews::new(control, schema, &context, options.limits.clone());
        catalog.register_schema(&names.default_schema, Arc::new(views))?;
        let results = ResultCache::new(options.results);
        system::install(&*catalog, &context, &tables, &results)?;

        if let Some(prefixes) = &options.allowed_locations {
            tables.chunks().origins().allow_locations(prefixes);
        }

        let variants = Variants::new(state)?;
        Ok(Self {
            own: Own::new(Arc::clone(variants.first()), Arc::default()),
            access: options.access,
            reads_paths: options.access == Access::Admin,
            root: Arc::new(Root {
                tables,
                limits: options.limits,
                allowed_locations: options.allowed_locations,
                results,
                plans: PlanCache::default(),
                variants,
                _context: context,
            }),
        })
    }
}

impl Root {
    /// Frees what has been kept of queries on a table.
    pub(super) fn forget(&self, table: &str) {
        self.results.forget(table);
        self.plans.clear();
    }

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

    /// [`Self::cluster_name`] of the table or view that `name` means, in whatever letter case.
    pub(super) fn existing_name(&self, name: &TableName) -> Result<String> {
        let found = name.find(self.variants.first().state())?;
        if let (Some(catalog), Some(namespace)) = (found.catalog(), found.schema()) {
            let name = CatalogTable::new(catalog, namespace, found.table()).to_string();
            if self.tables.chunks().origins().catalog_of(&name).is_some() {
                return Ok(name);
            }
        }
        Ok(self.cluster_name(&found)?.to_owned())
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

/// The memory pool and the spill folder that `limits` ask for.
pub(crate) fn runtime(limits: &Limits) -> Result<Arc<RuntimeEnv>> {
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

/// A link to nothing passes the check of a location, and could yet lead elsewhere.
pub(super) fn is_dangling(path: &str) -> bool {
    std::path::Path::new(path)
        .ancestors()
        .any(|path| path.is_symlink() && !path.exists())
}
