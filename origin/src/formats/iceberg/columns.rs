//! A table's columns in one snapshot, and how its files and partitions refer to them.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arrow::datatypes::{Field, Fields};
use serde::Deserialize;

use super::spec::manifest::Entry;
use super::spec::metadata::{Metadata, PartitionField};
use super::spec::transform::Transform;
use super::spec::types::{Column, Naming, Primitive};
use crate::error::{OriginError, Result};
use crate::formats::logged::file::{MappedName, Matching};
use crate::schema::keyed::parse_id_name;
use crate::schema::logical::meaning::Meaning;

const NAME_MAPPING: &str = "schema.name-mapping.default";

#[derive(Debug)]
pub(super) struct Columns {
    pub shown: Fields,
    pub keyed: Fields,
    pub meanings: Vec<Meaning>,
    /// For files that have no field ids.
    pub mapping: Option<Arc<[MappedName]>>,
    /// The columns that are shown, and then those of every schema, the newest first.
    all: Vec<Column>,
    /// The top-level columns of primitive types, by id.
    primitives: HashMap<i32, Primitive>,
    specs: HashMap<i32, Vec<PartitionField>>,
}

impl Columns {
    /// `url` is that of `metadata`.
    pub fn new(url: &str, metadata: &Metadata, shown: &[Column]) -> Result<Self> {
        let fields = |naming| {
            let fields = shown.iter().map(|column| column.arrow(naming, true));
            let fields: Result<Fields, _> = fields.collect();
            fields.map_err(|name| OriginError::unsupported(url, format!("the type {name}")))
        };
        let (mut ids, mut names) = (HashSet::new(), HashSet::new());
        if let Some(twin) = (shown.iter()).find(|it| !ids.insert(it.id) || !names.insert(&it.name))
        {
            let reason = format!("two columns have the name or the id of {:?}", twin.name);
            return Err(OriginError::invalid_log(url, reason));
        }
        let mapping = metadata.property(NAME_MAPPING).map(serde_json::from_str);
        let mapping: Option<Vec<Mapped>> = (mapping.transpose())
            .map_err(|error| OriginError::invalid_log(url, format!("{NAME_MAPPING}: {error}")))?;
        let primitive = |column: &Column| Some((column.id, column.kind.primitive()?.clone()));
        let all = std::iter::once(shown).chain(metadata.history()).flatten();
        // A nested column is kept in each form, as each may have fields that the others lack.
        let mut seen = HashSet::new();
        let all = all.filter(|it| it.kind.primitive().is_none() || seen.insert(it.id));
        Ok(Self {
            shown: fields(Naming::Shown)?,
            keyed: fields(Naming::ById)?,
            meanings: shown.iter().map(|column| column.kind.meaning()).collect(),
            mapping: mapping.map(|names| mapped(names).into()),
            all: all.cloned().collect(),
            primitives: shown.iter().filter_map(primitive).collect(),
            specs: metadata.specs(),
        })
    }

    /// The id and the type of a keyed column, unless it is nested.
    pub fn primitive(&self, keyed: &Field) -> Option<(i32, &Primitive)> {
        let (id, _) = parse_id_name(keyed.name())?;
        Some((id, self.top_level_type(id)?))
    }

    pub fn top_level_type(&self, id: i32) -> Option<&Primitive> {
        self.primitives.get(&id)
    }

    /// The type of a field at any depth of structs, even if it has been dropped.
    fn type_of(&self, id: i32) -> Option<&Primitive> {
        let nested = || Column::narrowed(&self.all, id)?.0.kind.primitive();
        self.top_level_type(id).or_else(nested)
    }

    /// A keyed column that holds such a field and nothing else.
    pub fn holding(&self, id: i32) -> Option<Field> {
        let (_, column) = Column::narrowed(&self.all, id)?;
        column.arrow(Naming::ById, true).ok()
    }

    /// The partition fields of a file.
    pub fn spec(&self, entry: &Entry) -> Result<&[PartitionField]> {
        let reason = || format!("its partition spec {} is unknown", entry.spec_id);
        let spec = self.specs.get(&entry.spec_id).map(Vec::as_slice);
        spec.ok_or_else(|| OriginError::invalid_log(&entry.path, reason()))
    }

    /// How to find the columns in a data file. It need not hold those that it is partitioned by.
    pub fn matching(&self, entry: &Entry) -> Result<Matching> {
        let mut constants = Vec::new();
        for field in self.spec(entry)? {
            if let (Transform::Identity, Some(id)) = (field.transform, field.source_id)
                && let Some(kind) = self.type_of(id)
            {
                let json = match entry.partition_value(field.field_id) {
                    Some(Some(value)) => value.to_json(kind),
                    Some(None) => Some(serde_json::Value::Null),
                    None => None,
                };
                let reason = "its partition does not fit its partition spec";
                let json = json.ok_or_else(|| OriginError::invalid_log(&entry.path, reason))?;
                constants.push((id, json.to_string()));
            }
        }
        let mapping = self.mapping.clone();
        Ok(Matching::Ids { mapping, constants })
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Mapped {
    field_id: Option<i32>,
    #[serde(default)]
    names: Vec<String>,
    fields: Option<Vec<Mapped>>,
}

fn mapped(fields: Vec<Mapped>) -> Vec<MappedName> {
    let convert = |field: Mapped| MappedName {
        names: field.names,
        id: field.field_id,
        fields: mapped(field.fields.unwrap_or_default()),
    };
    fields.into_iter().map(convert).collect()
}
