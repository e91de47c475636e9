//! A table's metadata file: its schemas, partition specs and snapshots.

use std::collections::HashMap;

use bytes::Bytes;
use serde::Deserialize;
use serde_json::Value as Json;

use super::avro::bounded;
use super::transform::Transform;
use super::types::Column;
use crate::error::{OriginError, Result};
use crate::formats::seam::format::AsOf;

const LATEST_VERSION: i64 = 3;
/// Version 1 may leave out the ids of partition fields, which then count from this.
const FIRST_PARTITION_FIELD: i32 = 1000;
const GZIP_MAGIC: &[u8] = &[0x1f, 0x8b];

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) struct Metadata {
    pub table_uuid: Option<String>,
    pub location: String,
    #[serde(default)]
    pub last_updated_ms: i64,
    #[serde(default)]
    schemas: Vec<Schema>,
    current_schema_id: Option<i32>,
    /// Version 1 may have this in place of `schemas`.
    schema: Option<Schema>,
    #[serde(default)]
    partition_specs: Vec<Spec>,
    /// Version 1 may have this in place of `partition_specs`.
    partition_spec: Option<Vec<PartitionField>>,
    properties: Option<HashMap<String, Json>>,
    current_snapshot_id: Option<i64>,
    snapshots: Option<Vec<Snapshot>>,
    snapshot_log: Option<Vec<Change>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Schema {
    #[serde(default)]
    schema_id: i32,
    fields: Vec<Column>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Spec {
    spec_id: i32,
    fields: Vec<PartitionField>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) struct PartitionField {
    /// A transform of several columns has none.
    pub source_id: Option<i32>,
    pub field_id: Option<i32>,
    pub transform: Transform,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) struct Snapshot {
    pub snapshot_id: i64,
    schema_id: Option<i32>,
    pub manifest_list: Option<String>,
    /// Version 1 may have this in place of `manifest_list`.
    pub manifests: Option<Vec<String>>,
    pub key_id: Option<String>,
    summary: Option<Summary>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Summary {
    #[serde(default)]
    total_data_files: Json,
}

/// From this time on, this snapshot was the current one.
#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Change {
    snapshot_id: i64,
    timestamp_ms: i64,
}

impl Snapshot {
    pub fn has_files(&self) -> bool {
        let total = (self.summary.as_ref()).and_then(|it| it.total_data_files.as_str());
        total.is_some_and(|count| count != "0")
    }
}

impl Metadata {
    pub fn parse(url: &str, mut bytes: Bytes) -> Result<Self> {
        #[derive(Deserialize)]
        #[serde(rename_all = "kebab-case")]
        struct Versioned {
            format_version: i64,
        }
        let invalid = |reason: String| OriginError::invalid_log(url, reason);
        if bytes.starts_with(GZIP_MAGIC) {
            bytes = bounded(flate2::read::MultiGzDecoder::new(&bytes[..])).map_err(invalid)?;
        }
        // Read alone, because a later version may have changed anything else.
        let Versioned { format_version } =
            serde_json::from_slice(&bytes).map_err(|error| invalid(error.to_string()))?;
        if !(1..=LATEST_VERSION).contains(&format_version) {
            let feature = format!("Iceberg format version {format_version}");
            return Err(OriginError::unsupported(url, feature));
        }
        serde_json::from_slice(&bytes).map_err(|error| invalid(error.to_string()))
    }

    pub fn property(&self, name: &str) -> Option<&str> {
        self.properties.as_ref()?.get(name)?.as_str()
    }

    /// The snapshot to read, of which a new table has none, and the columns to show.
    ///
    /// The present has the current schema, which may be newer than its snapshot's.
    pub fn state(&self, as_of: Option<AsOf>) -> Result<(Option<&Snapshot>, &[Column]), String> {
        let id = match as_of {
            None => self.current_snapshot_id.filter(|id| *id != -1),
            Some(AsOf::Version(id)) => Some(id),
            Some(AsOf::Timestamp(micros)) => Some(self.current_at(micros.div_euclid(1000))?),
        };
        let find = |id| {
            let found = (self.snapshots.iter().flatten()).find(|it| it.snapshot_id == id);
            found.ok_or_else(|| format!("it has no snapshot {id}; that may have expired"))
        };
        let snapshot = id.map(find).transpose()?;
        let then = as_of.and(snapshot).and_then(|snapshot| snapshot.schema_id);
        let schema = match then.or(self.current_schema_id) {
            Some(id) => (self.schemas.iter().chain(&self.schema)).find(|it| it.schema_id == id),
            None => self.schema.as_ref(),
        };
        Ok((snapshot, &schema.ok_or("its schema is missing")?.fields))
    }

    fn current_at(&self, millis: i64) -> Result<i64, String> {
        let mut changes = self.snapshot_log.iter().flatten();
        let oldest = changes.clone().next();
        let oldest = oldest.and_then(|it| chrono::DateTime::from_timestamp_millis(it.timestamp_ms));
        match (changes.rfind(|it| it.timestamp_ms <= millis), oldest) {
            (Some(change), _) => Ok(change.snapshot_id),
            (None, Some(oldest)) => Err(format!("it has no snapshot from before {oldest}")),
            (None, None) => Err("it has no history of snapshots".into()),
        }
    }

    /// The columns of each schema, the newest first.
    pub fn history(&self) -> Vec<&[Column]> {
        let mut schemas: Vec<_> = self.schema.iter().chain(&self.schemas).collect();
        schemas.sort_by_key(|schema| schema.schema_id);
        schemas.iter().rev().map(|it| &it.fields[..]).collect()
    }

    /// The fields of each partition spec, by its id. All of them have ids.
    pub fn specs(&self) -> HashMap<i32, Vec<PartitionField>> {
        let only = (self.partition_spec.iter()).filter(|_| self.partition_specs.is_empty());
        let all = self
            .partition_specs
            .iter()
            .map(|it| (it.spec_id, &it.fields));
        let numbered = |(id, fields): (i32, &Vec<PartitionField>)| {
            let mut fields = fields.clone();
            for (id, field) in (FIRST_PARTITION_FIELD..).zip(&mut fields) {
                field.field_id.get_or_insert(id);
            }
            (id, fields)
        };
        only.map(|it| (0, it)).chain(all).map(numbered).collect()
    }
}
