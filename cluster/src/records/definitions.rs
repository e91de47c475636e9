//! Tables and views as users define them, and what the coordinator made of them.

use std::collections::{BTreeMap, BTreeSet};

use hangar_planner::{CacheVersion, LayoutVersion};
use serde::{Deserialize, Serialize};

/// Where a table's files are.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TableDef {
    /// A file, folder, glob or URL that means the same on every node. It holds no credentials.
    pub location: String,
    /// The `OPTIONS` of its `CREATE EXTERNAL TABLE`.
    #[serde(default)]
    pub options: BTreeMap<String, String>,
    /// Its list of columns. If that is empty, it has those of its files.
    #[doc(hidden)] // for hangar-datafusion
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub columns: Vec<ColumnDef>,
    /// The partition columns whose types it declares.
    #[doc(hidden)] // for hangar-datafusion
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub partitions: Vec<ColumnDef>,
}

/// A column that a table declares.
#[doc(hidden)] // for hangar-datafusion
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ColumnDef {
    /// Its name.
    pub name: String,
    /// Its type as it was written.
    pub sql_type: String,
    /// The Arrow type that this meant, as Arrow prints it.
    pub arrow_type: String,
}

impl TableDef {
    /// The option that, set to `off` or `false`, keeps the heat loop away from a table.
    pub const HEAT_OPTION: &str = "heat";

    /// The option that names the table's format, if it is not a folder of Parquet files.
    #[doc(hidden)] // for hangar-datafusion
    pub const FORMAT_OPTION: &str = "stored_as";

    /// A table with no options.
    pub fn new(location: impl Into<String>) -> Self {
        Self {
            location: location.into(),
            options: BTreeMap::new(),
            columns: Vec::new(),
            partitions: Vec::new(),
        }
    }

    /// Whether the heat loop may choose what to cache of this table.
    pub fn follows_heat(&self) -> bool {
        let off = |value: &String| ["off", "false"].contains(&value.to_lowercase().as_str());
        !self.options.get(Self::HEAT_OPTION).is_some_and(off)
    }
}

/// A named query.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ViewDef {
    /// Its text, which is opaque here.
    pub sql: String,
}

impl ViewDef {
    /// A view of this query.
    pub fn new(sql: impl Into<String>) -> Self {
        Self { sql: sql.into() }
    }
}

/// What the coordinator found when it last planned. It can change while the plan does not.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Review {
    /// The plan answers to every change up to this one, but for the tables in `listing`.
    pub layout_version: LayoutVersion,
    /// The tables whose files are still being listed.
    pub listing: BTreeSet<String>,
    /// The tables that could not be planned, and why. They keep the splits that they had.
    pub unreadable: BTreeMap<String, String>,
    /// The plan that has been built, and that still stood once its real sizes were known.
    pub settled: Option<CacheVersion>,
}
