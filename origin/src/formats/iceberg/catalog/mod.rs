//! Iceberg REST catalogs, which say what tables there are and which metadata each has committed.

mod client;
mod listing;
mod login;
mod names;
mod storage;
mod table;

use std::collections::BTreeMap;
use std::fmt;
use std::num::NonZeroUsize;
use std::sync::Arc;

use lru::LruCache;
use parking_lot::{Mutex, RwLock};

use self::client::Client;
use self::listing::Listing;
pub use self::names::CatalogTable;
use self::table::Table;
pub(super) use self::table::{Edition, Loaded};
use crate::error::{OriginError, Result};
use crate::stores::access::Stores;
use crate::stores::location::Location;

/// The table option that holds the full name of a catalog's table.
pub const TABLE_OPTION: &str = "catalog_table";
/// The table option that asks for its columns, and none of its files.
pub(crate) const COLUMNS_ONLY_OPTION: &str = "columns_only";
const MAX_TABLES: NonZeroUsize = NonZeroUsize::new(4096).unwrap();

/// One catalog. Nothing is asked of it until one of its tables is.
pub struct Catalog {
    client: Arc<Client>,
    listing: Listing,
    tables: Mutex<LruCache<CatalogTable, Arc<Table>>>,
}

impl Catalog {
    /// The catalog at `url`. `variable` looks up the environment variables that say how to log in.
    pub fn new(name: &str, url: &str, variable: &dyn Fn(&str) -> Option<String>) -> Result<Self> {
        Ok(Self {
            client: Arc::new(Client::new(name, url, variable)?),
            listing: Listing::default(),
            tables: Mutex::new(LruCache::new(MAX_TABLES)),
        })
    }

    /// Its name in SQL.
    pub fn name(&self) -> &str {
        &self.client.name
    }

    /// Its URL.
    pub fn location(&self) -> &Location {
        &self.client.location
    }

    /// Asks for all its namespaces and tables.
    pub async fn list(&self) -> Result<()> {
        self.listing.refresh(&self.client).await
    }

    /// Asks for the tables of one namespace.
    pub async fn list_namespace(&self, namespace: &str) -> Result<()> {
        self.listing.refresh_one(&self.client, namespace).await
    }

    /// The namespaces that it had when it was last asked.
    pub fn namespaces(&self) -> Vec<String> {
        self.listing.known.read().keys().cloned().collect()
    }

    /// The tables that a namespace had when it was last asked.
    pub fn tables(&self, namespace: &str) -> Vec<String> {
        let known = self.listing.known.read();
        known
            .get(namespace)
            .into_iter()
            .flatten()
            .cloned()
            .collect()
    }

    /// The full names of all the tables that it had when it was last asked.
    pub fn full_names(&self) -> Vec<String> {
        let mut names = Vec::new();
        for (namespace, tables) in &*self.listing.known.read() {
            let name = |table: &String| CatalogTable::new(self.name(), namespace, table);
            names.extend(tables.iter().map(|table| name(table).to_string()));
        }
        names
    }

    /// Whether [`tables`](Self::tables) has this one.
    pub fn knows(&self, table: &CatalogTable) -> bool {
        let known = self.listing.known.read();
        (known.get(&table.namespace)).is_some_and(|tables| tables.contains(&table.table))
    }

    /// The folder of a table that this process has loaded.
    pub(crate) fn root(&self, table: &CatalogTable) -> Option<Location> {
        self.tables.lock().peek(table)?.root()
    }
}

impl fmt::Debug for Catalog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Catalog").field(&self.name()).finish()
    }
}

/// The catalogs of a process, by name.
#[derive(Default)]
pub(crate) struct Catalogs(RwLock<BTreeMap<String, Arc<Catalog>>>);

impl Catalogs {
    pub(crate) fn add(&self, catalog: Catalog) -> Result<()> {
        let mut all = self.0.write();
        if all.contains_key(catalog.name()) {
            let reason = format!("there is already a catalog named {:?}", catalog.name());
            return Err(OriginError::invalid_location(catalog.location(), reason));
        }
        all.insert(catalog.name().to_owned(), Arc::new(catalog));
        Ok(())
    }

    pub(crate) fn all(&self) -> Vec<Arc<Catalog>> {
        self.0.read().values().cloned().collect()
    }

    /// The catalog and the table that a full name means.
    pub(crate) fn find(&self, name: &str) -> Option<(Arc<Catalog>, CatalogTable)> {
        let table = CatalogTable::parse(name).filter(|table| table.to_string() == name)?;
        Some((self.0.read().get(&table.catalog)?.clone(), table))
    }

    /// The metadata that a table has committed, or `None` if that is still `last`.
    pub(super) async fn load(
        &self,
        stores: &Stores,
        name: &str,
        with_history: bool,
        last: Option<&Edition>,
    ) -> Result<Option<Loaded>> {
        let reason = "this node was not given its catalog; see --catalog";
        let (catalog, name) =
            (self.find(name)).ok_or_else(|| OriginError::unavailable(name, reason))?;
        let new = || Arc::new(Table::new(catalog.client.clone(), name.clone()));
        let known = catalog.tables.lock().get(&name).cloned();
        let table = known.unwrap_or_else(new);
        let loaded = table.load(stores, with_history, last).await;
        match &loaded {
            Ok(_) => {
                catalog.listing.note(&name, true);
                table.lend(stores);
                catalog.tables.lock().put(name, table);
            }
            Err(OriginError::NotFound { .. }) => {
                catalog.listing.note(&name, false);
                catalog.tables.lock().pop(&name);
            }
            Err(_) => {}
        }
        loaded
    }
}
