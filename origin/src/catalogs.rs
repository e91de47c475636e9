//! The Iceberg REST catalogs that [`Origins`] read tables from.

use std::sync::Arc;
use std::time::Duration;

use arrow::datatypes::SchemaRef;

use crate::error::Result;
use crate::formats::iceberg::catalog::{COLUMNS_ONLY_OPTION, Catalog, TABLE_OPTION};
use crate::formats::seam::format::TableOptions;
use crate::origins::Origins;

/// How often a refused file may cause its table to be loaded.
const RELOAD_PAUSE: Duration = Duration::from_secs(1);

#[doc(hidden)] // for the other Hangar crates
impl Origins {
    /// Makes the tables of `catalog` readable, by their full names.
    pub fn add_catalog(&self, catalog: Catalog) -> Result<()> {
        self.formats().iceberg.catalogs.add(catalog)
    }

    /// All the catalogs, by name.
    pub fn catalogs(&self) -> Vec<Arc<Catalog>> {
        self.formats().iceberg.catalogs.all()
    }

    /// The catalog that a table's full name, such as `lake.sales.orders`, begins with.
    pub fn catalog_of(&self, name: &str) -> Option<Arc<Catalog>> {
        Some(self.formats().iceberg.catalogs.find(name)?.0)
    }

    /// Asks every catalog for its tables. One that fails keeps its last list, and hides no other.
    pub async fn list_catalogs(&self) {
        let all = self.catalogs();
        let outcomes = futures::future::join_all(all.iter().map(|it| it.list())).await;
        for error in outcomes.into_iter().filter_map(Result::err) {
            tracing::warn!(error = ?error.to_string(), "cannot list a catalog");
        }
    }

    /// The columns of the table with this full name. No manifest is read.
    pub async fn catalog_columns(
        &self,
        catalog: &Catalog,
        name: &str,
        max_staleness: Duration,
    ) -> Result<SchemaRef> {
        let settings = [(TABLE_OPTION, name), (COLUMNS_ONLY_OPTION, "")];
        let options = TableOptions {
            format: Some("iceberg".into()),
            settings: settings.map(|(key, it)| (key.into(), it.into())).into(),
            ..TableOptions::default()
        };
        let snapshot = self.snapshot_with(catalog.location(), &options, max_staleness);
        Ok(snapshot.await?.schema().clone())
    }

    /// [`may_read`](Self::may_read), for the table with this full name.
    ///
    /// Only the catalog can say where that is. So a refusal has the table loaded, for next time.
    pub fn may_read_in_catalog(&self, name: &str, url: &str, version: &str) -> bool {
        let Some((catalog, table)) = self.formats().iceberg.catalogs.find(name) else {
            return false;
        };
        let may_read = (catalog.root(&table)).is_some_and(|it| self.may_read(&it, url, version));
        if let (false, Ok(runtime)) = (may_read, tokio::runtime::Handle::try_current()) {
            let (origins, name) = (self.clone(), name.to_owned());
            runtime
                .spawn(async move { origins.catalog_columns(&catalog, &name, RELOAD_PAUSE).await });
        }
        may_read
    }
}
