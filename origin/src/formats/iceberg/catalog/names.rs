//! The names of a catalog's tables, as SQL and the cluster spell them.

use std::fmt;

/// A table of a catalog. `Display` gives its full name, such as `lake.sales.orders`.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct CatalogTable {
    pub(super) catalog: String,
    /// As [`namespace_name`] spells it.
    pub(super) namespace: String,
    pub(super) table: String,
}

impl CatalogTable {
    /// From the three parts of a name in SQL.
    pub fn new(catalog: &str, namespace: &str, table: &str) -> Self {
        Self {
            catalog: catalog.to_owned(),
            namespace: namespace_name(&levels(namespace)),
            table: table.to_owned(),
        }
    }

    pub(super) fn parse(full_name: &str) -> Option<Self> {
        let (catalog, rest) = full_name.split_once('.')?;
        let (namespace, table) = rest.rsplit_once('.')?;
        Some(Self::new(catalog, namespace, &unescape(table)))
    }
}

impl fmt::Display for CatalogTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let table = escape(&self.table);
        write!(f, "{}.{}.{table}", self.catalog, self.namespace)
    }
}

/// A nested namespace is one name in SQL, with dots between its levels.
pub(super) fn namespace_name(levels: &[String]) -> String {
    let levels: Vec<_> = levels.iter().map(|level| escape(level)).collect();
    levels.join(".")
}

pub(super) fn levels(namespace: &str) -> Vec<String> {
    namespace.split('.').map(unescape).collect()
}

/// Keeps a dot in a name from being taken for one between names.
fn escape(name: &str) -> String {
    name.replace("%2", "%252").replace('.', "%2E")
}

fn unescape(name: &str) -> String {
    name.replace("%2E", ".").replace("%252", "%2")
}
