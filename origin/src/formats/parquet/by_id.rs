//! A Parquet file whose columns are found by field id.
//!
//! Each keyed field that is asked for is spelled as the file spells it, read like any other, and
//! given its keyed names back.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use arrow::error::ArrowError;
use futures::future::BoxFuture;

use super::file::ParquetFile;
use super::file_ids::{FileIds, Node};
use crate::error::{OriginError, Result};
use crate::formats::seam::data_file::{Batches, DataFile, SplitBytes};
use crate::formats::seam::statistics::ColumnStatistics;
use crate::schema::keyed::{constant, fields_in, parse_id_name, rebuild, with_fields};
use crate::stores::access::Stores;
use crate::stores::version::FileRef;

/// Begins the spelling of a field that the file lacks. The JSON of its value follows, if it has one.
const ABSENT: &str = "\0absent:";

#[derive(Debug)]
pub(crate) struct ById {
    file: Arc<ParquetFile>,
    reference: FileRef,
    columns: Vec<Node>,
    constants: BTreeMap<i32, String>,
}

impl ById {
    pub(crate) fn new(file: Arc<ParquetFile>, ids: &FileIds) -> Result<Self> {
        Ok(Self {
            reference: ids.reference(file.file_ref()),
            columns: ids.nodes(&file)?,
            constants: ids.constants.clone(),
            file,
        })
    }

    /// The JSON of what a field reads as where the file lacks it, unless that is null.
    fn stand_in<'a>(&'a self, name: &'a str) -> Option<&'a str> {
        let (id, default) = parse_id_name(name)?;
        self.constants.get(&id).map(String::as_str).or(default)
    }

    /// `keyed`, which is one of `among` if the file has it, under the file's own names.
    fn spell(&self, keyed: &Field, among: &[Node]) -> Field {
        let Some(node) = find(among, keyed.name()) else {
            let name = format!("{ABSENT}{}", self.stand_in(keyed.name()).unwrap_or(""));
            return Field::new(name, keyed.data_type().clone(), true);
        };
        let data_type = self.spell_type(keyed.data_type(), node, false);
        Field::new(&*node.name, data_type, keyed.is_nullable())
    }

    /// What lists and maps hold is found by its place.
    fn spell_type(&self, keyed: &DataType, node: &Node, is_map_entry: bool) -> DataType {
        let inner = fields_in(keyed).iter().enumerate().map(|(at, field)| {
            Arc::new(match (keyed, node.fields.get(at)) {
                (DataType::Struct(_), _) if !is_map_entry => self.spell(field, &node.fields),
                (_, Some(node)) => {
                    let is_map = matches!(keyed, DataType::Map(..));
                    Field::clone(field).with_data_type(self.spell_type(
                        field.data_type(),
                        node,
                        is_map,
                    ))
                }
                (_, None) => Field::clone(field),
            })
        });
        match inner.len() {
            0 => keyed.clone(),
            _ => with_fields(keyed, inner.collect()),
        }
    }
}

fn find<'a>(among: &'a [Node], name: &str) -> Option<&'a Node> {
    let (id, _) = parse_id_name(name)?;
    among.iter().find(|node| node.id == Some(id))
}

impl DataFile for ById {
    fn file_ref(&self) -> &FileRef {
        &self.reference
    }

    fn splits(&self) -> usize {
        self.file.row_groups()
    }

    fn rows(&self, split: usize) -> usize {
        self.file.rows(split)
    }

    fn has_column(&self, name: &str) -> bool {
        find(&self.columns, name).is_some() || self.stand_in(name).is_some()
    }

    fn stored_bytes(&self, split: usize, name: &str) -> u64 {
        find(&self.columns, name).map_or(0, |it| self.file.compressed_bytes(split, &it.name))
    }

    fn statistics(&self, field: &Field) -> ColumnStatistics {
        match (
            find(&self.columns, field.name()),
            self.stand_in(field.name()),
        ) {
            (None, Some(_)) => ColumnStatistics::unknown(field.data_type(), self.splits()),
            _ => {
                let name = self.spell(field, &self.columns).name().clone();
                self.file.statistics(&field.clone().with_name(name))
            }
        }
    }

    fn underlying<'a>(&'a self, name: &'a str) -> Option<(&'a dyn DataFile, &'a str)> {
        Some((&*self.file, &find(&self.columns, name)?.name))
    }

    fn fetch<'a>(
        &'a self,
        stores: &'a Stores,
        split: usize,
        fields: &'a [FieldRef],
    ) -> BoxFuture<'a, Result<Arc<dyn SplitBytes>>> {
        Box::pin(async move {
            let spell = |field: &FieldRef| Arc::new(self.spell(field, &self.columns));
            let spelled: Vec<_> = fields.iter().map(spell).collect();
            Ok(Arc::new(KeyedBytes {
                bytes: DataFile::fetch(&*self.file, stores, split, &spelled).await?,
                keyed: Arc::new(Schema::new(fields.to_vec())),
                url: self.reference.url.clone(),
            }) as _)
        })
    }
}

#[derive(Debug)]
struct KeyedBytes {
    bytes: Arc<dyn SplitBytes>,
    keyed: SchemaRef,
    url: Arc<str>,
}

impl SplitBytes for KeyedBytes {
    fn origin_bytes(&self) -> u64 {
        self.bytes.origin_bytes()
    }

    fn select(&self, keep: &dyn Fn(usize) -> bool) -> Arc<dyn SplitBytes> {
        let kept = (self.keyed.fields().iter().enumerate()).filter(|(at, _)| keep(*at));
        let kept: Vec<_> = kept.map(|(_, field)| field.clone()).collect();
        Arc::new(Self {
            bytes: self.bytes.select(keep),
            keyed: Arc::new(Schema::new(kept)),
            url: self.url.clone(),
        })
    }

    fn decode(&self, batch_rows: usize, rows: Range<usize>) -> Batches {
        let (keyed, url) = (self.keyed.clone(), self.url.clone());
        Box::new(self.bytes.decode(batch_rows, rows).map(move |batch| {
            as_keyed(&batch?, &keyed).map_err(|error| OriginError::invalid_file(&url, error))
        }))
    }
}

fn as_keyed(batch: &RecordBatch, keyed: &SchemaRef) -> Result<RecordBatch, ArrowError> {
    let stand_in = |read: &Field, wanted: &Field, rows: usize| {
        let json = read
            .name()
            .strip_prefix(ABSENT)
            .filter(|it| !it.is_empty())?;
        Some(constant(json, wanted.data_type(), rows))
    };
    let column = |((values, read), wanted): ((&ArrayRef, &FieldRef), &FieldRef)| {
        stand_in(read, wanted, values.len())
            .unwrap_or_else(|| rebuild(values, wanted.data_type(), &stand_in))
    };
    let columns = batch.columns().iter().zip(batch.schema_ref().fields());
    let columns = columns.zip(keyed.fields()).map(column);
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    RecordBatch::try_new_with_options(keyed.clone(), columns.collect::<Result<_, _>>()?, &options)
}
