//! A workload as the file that people type or save.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Workload, scan};
use crate::base::error::{PlanError, closest};
use crate::base::text::{self, FORMAT};
use crate::model::names::{check_columns, check_files, find_table};
use crate::model::patterns::{EVERY_FILE, FileIndex};
use crate::model::table::TableSizes;

impl Workload {
    /// Writes the workload file, as TOML.
    pub fn to_toml(&self) -> String {
        text::toml(self)
    }

    /// Reads a workload file, in TOML or JSON.
    pub fn parse(bytes: &[u8]) -> Result<Self, PlanError> {
        text::parse::<WorkloadFile>("workload", bytes)?.try_into()
    }

    /// Reads a workload file, and checks that its tables, columns and globs name something in
    /// `tables`. A whole URL may match nothing, as recorded files get deleted. A cluster's workload
    /// may also cover other tables, unless a name looks like a slip for one that it does not cover.
    pub fn parse_for(bytes: &[u8], tables: &[TableSizes]) -> Result<Self, PlanError> {
        let file: WorkloadFile = text::parse("workload", bytes)?;
        let mut indexes = BTreeMap::new();
        let (covered, uncovered): (Vec<&str>, Vec<&str>) = tables
            .iter()
            .map(|table| &*table.name)
            .partition(|name| file.access.iter().any(|access| access.table == *name));
        for (at, access) in file.access.iter().enumerate() {
            let is_other = !covered.is_empty() && !covered.contains(&&*access.table);
            if is_other && closest(&access.table, &uncovered).is_none() {
                continue;
            }
            let entry = format!("access[{at}]");
            let table = find_table(&entry, &access.table, tables)?;
            check_columns(&entry, access.columns.as_deref(), table)?;
            let index = indexes
                .entry(&access.table)
                .or_insert_with(|| FileIndex::new(table));
            check_files(&entry, access.files.as_deref(), index, true)?;
        }
        file.try_into()
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct WorkloadFile {
    #[serde(default = "text::first_format")]
    format: u32,
    #[serde(default)]
    access: Vec<Access>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Access {
    table: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    columns: Option<Vec<String>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    files: Option<Vec<String>>,
    count: f64,
}

impl From<Workload> for WorkloadFile {
    fn from(workload: Workload) -> Self {
        let mut access = Vec::new();
        for ((table, columns), files) in workload.counts {
            let mut by_count: BTreeMap<(bool, u64), Vec<String>> = BTreeMap::new();
            for (file, count) in files {
                by_count
                    .entry((file == EVERY_FILE, count.to_bits()))
                    .or_default()
                    .push(file);
            }
            access.extend(
                by_count
                    .into_iter()
                    .rev()
                    .map(|((every_file, count), files)| Access {
                        table: table.clone(),
                        columns: columns.clone(),
                        files: (!every_file).then_some(files),
                        count: f64::from_bits(count),
                    }),
            );
        }
        Self {
            format: FORMAT,
            access,
        }
    }
}

impl TryFrom<WorkloadFile> for Workload {
    type Error = PlanError;

    fn try_from(file: WorkloadFile) -> Result<Self, PlanError> {
        text::check_format("workload", file.format.into())?;
        let mut workload = Self::default();
        for (
            at,
            Access {
                table,
                columns,
                files,
                count,
            },
        ) in file.access.into_iter().enumerate()
        {
            if !(count.is_finite() && count >= 0.0) {
                let field = format!("access[{at}].count");
                return Err(PlanError::field(field, "must be a number, zero or more"));
            }
            let files = files.unwrap_or_else(|| vec![EVERY_FILE.to_owned()]);
            workload.add(
                scan(&table, columns),
                files.iter().map(|file| (file.as_str(), count)),
            );
        }
        workload.enforce_bound();
        Ok(workload)
    }
}
