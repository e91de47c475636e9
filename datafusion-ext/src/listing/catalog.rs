//! The tables of Iceberg catalogs, which can be read without having been created.

use hangar_cluster::TableDef;
use hangar_origin::Origins;
use hangar_origin::seam::TABLE_OPTION;

/// The definition of the table with this full name, if that begins with a catalog's.
pub(crate) fn in_catalog(origins: &Origins, name: &str) -> Option<TableDef> {
    let mut definition = TableDef::new(origins.catalog_of(name)?.location().to_string());
    let options = [(TableDef::FORMAT_OPTION, "iceberg"), (TABLE_OPTION, name)];
    definition.options = options.map(|(key, it)| (key.into(), it.into())).into();
    Some(definition)
}
