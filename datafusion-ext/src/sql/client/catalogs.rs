//! What statements do differently to the tables of Iceberg catalogs.
//!
//! Such a table is recorded in the cluster only while it is cached, because a layout needs a table.

use hangar_cluster::ClusterError;

use super::Client;
use crate::base::sql_error::{Result, SqlError};
use crate::listing::in_catalog;

impl Client {
    /// Records `name` in the cluster, if it is a catalog's table. Returns whether it is.
    pub(super) async fn enrol(&self, name: &str) -> Result<bool> {
        let Some(definition) = in_catalog(self.chunks().origins(), name) else {
            return Ok(false);
        };
        match self.chunks().control().create_table(name, definition).await {
            Ok(_) | Err(ClusterError::TableExists(_)) => Ok(true),
            Err(error) => Err(error.into()),
        }
    }

    /// Whether `name` is a catalog's table that the cluster has no record of.
    pub(super) fn is_only_in_catalog(&self, name: &str) -> bool {
        let chunks = self.chunks();
        chunks.origins().catalog_of(name).is_some()
            && !chunks.control().state().tables.contains_key(name)
    }

    /// Fails if `name` is a catalog's to define.
    pub(super) fn refuse_catalog(&self, name: &str) -> Result<()> {
        match self.chunks().origins().catalog_of(name) {
            Some(catalog) => Err(SqlError::unsupported(format!(
                "{name} is defined by the Iceberg catalog {}, which Hangar only reads",
                catalog.name()
            ))),
            None => Ok(()),
        }
    }
}
