//! Which field id each column of a Parquet file has, at any depth.

use std::collections::BTreeMap;

use arrow::datatypes::{DataType, FieldRef};
use parquet::arrow::{PARQUET_FIELD_ID_META_KEY, parquet_to_arrow_schema};
use serde::{Deserialize, Serialize};

use super::any_case::FORMAT;
use super::file::ParquetFile;
use super::panics::blame_file;
use crate::error::{OriginError, Result};
use crate::schema::keyed::fields_in;
use crate::stores::version::FileRef;

/// Begins the way of decoding of a file that is read by id. A [`FileIds`] may follow, as JSON.
const BY_ID: &str = "ids";

/// The id of the field that has one of these names, in a file that was written without ids.
/// What a list holds is named `element`, and what a map holds `key` and `value`.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct MappedName {
    pub names: Vec<String>,
    pub id: Option<i32>,
    pub fields: Vec<MappedName>,
}

/// What a log adds to a file's own ids. It is part of the file's version, so that a worker needs
/// no log. It holds only what applies to this file, and so outlasts a rename.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct FileIds {
    /// For a file with no ids, that of each field, parents first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    mapped: Vec<Option<i32>>,
    /// The values, as JSON, of fields that the file lacks.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(super) constants: BTreeMap<i32, String>,
}

/// A field of a file.
#[derive(Debug)]
pub(super) struct Node {
    pub name: Box<str>,
    pub id: Option<i32>,
    pub fields: Vec<Node>,
}

impl FileIds {
    pub(crate) fn new(
        file: &ParquetFile,
        mapping: Option<&[MappedName]>,
        constants: &[(i32, String)],
    ) -> Result<Self> {
        let mut ids = Self::default();
        let mut present = Vec::new();
        collect_ids(&ids.nodes(file)?, &mut present);
        if present.iter().all(Option::is_none) && !present.is_empty() {
            let Some(mapping) = mapping else {
                let reason = "it has no field ids, and its table has no name mapping";
                return Err(OriginError::invalid_file(&file.file_ref().url, reason));
            };
            map_names(&written_fields(file)?, None, mapping, &mut ids.mapped);
            present.clone_from(&ids.mapped);
        }
        let lacked = constants.iter().filter(|it| !present.contains(&Some(it.0)));
        ids.constants = lacked.cloned().collect();
        Ok(ids)
    }

    /// What [`reference`](Self::reference) put in this version, if it made it.
    pub(super) fn of_version(file: &FileRef) -> Option<Self> {
        let (_, how) = file.decoding()?;
        match how.strip_prefix(BY_ID)? {
            "" => Some(Self::default()),
            json => serde_json::from_str(json).ok(),
        }
    }

    pub(super) fn reference(&self, file: &FileRef) -> FileRef {
        let json = serde_json::to_string(self).unwrap_or_default();
        let json = if *self == Self::default() { "" } else { &json };
        file.decoded_as(FORMAT, &format!("{BY_ID}{json}"))
    }

    /// The file's top-level columns.
    pub(super) fn nodes(&self, file: &ParquetFile) -> Result<Vec<Node>> {
        Ok(nodes(&written_fields(file)?, &mut self.mapped.iter()))
    }
}

/// Unlike the file's schema, these keep their ids, and do not depend on an Arrow schema in it.
fn written_fields(file: &ParquetFile) -> Result<Vec<FieldRef>> {
    let convert = || parquet_to_arrow_schema(&file.types().descriptor, None);
    Ok(blame_file(&file.file_ref().url, convert)?.fields().to_vec())
}

fn nodes(fields: &[FieldRef], mapped: &mut std::slice::Iter<Option<i32>>) -> Vec<Node> {
    let node = |field: &FieldRef| {
        let own = || {
            field
                .metadata()
                .get(PARQUET_FIELD_ID_META_KEY)?
                .parse()
                .ok()
        };
        Node {
            name: field.name().as_str().into(),
            id: mapped.next().copied().unwrap_or_else(own),
            fields: nodes(fields_in(field.data_type()), mapped),
        }
    };
    fields.iter().map(node).collect()
}

fn collect_ids(nodes: &[Node], ids: &mut Vec<Option<i32>>) {
    for node in nodes {
        ids.push(node.id);
        collect_ids(&node.fields, ids);
    }
}

/// `roles` stand for the names of the fields, where each writer has its own.
fn map_names(
    fields: &[FieldRef],
    roles: Option<&[&str]>,
    mapping: &[MappedName],
    ids: &mut Vec<Option<i32>>,
) {
    for (at, field) in fields.iter().enumerate() {
        let role = roles.and_then(|roles| roles.get(at).copied());
        let name = role.unwrap_or(field.name());
        let found = (mapping.iter()).find(|it| it.names.iter().any(|known| known == name));
        ids.push(found.and_then(|it| it.id));
        let inner = found.map_or(&[][..], |it| &it.fields);
        match field.data_type() {
            DataType::Struct(fields) => map_names(fields, None, inner, ids),
            DataType::Map(entries, _) => {
                ids.push(None);
                let pair = fields_in(entries.data_type());
                map_names(pair, Some(&["key", "value"]), inner, ids);
            }
            other => map_names(fields_in(other), Some(&["element"]), inner, ids),
        }
    }
}
