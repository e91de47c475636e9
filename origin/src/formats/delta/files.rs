//! Turns the kernel's rows of live files into a table's contents. A file that the last version
//! had is carried over, with its footer and its deleted rows.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, MapArray, RecordBatch, StructArray};
use arrow::datatypes::{Int32Type, Int64Type};
use delta_kernel::actions::deletion_vector::{DeletionVectorDescriptor, DeletionVectorStorageType};
use percent_encoding::percent_decode_str;
use url::Url;

use super::bounds::Statistics;
use super::columns::Columns;
use super::engine::{ROOT, failure};
use super::entry::Added;
use super::partitions;
use super::replay::Replayed;
use super::vectors::{Vector, VectorFile};
use crate::error::{OriginError, Result};
use crate::formats::logged::file::LoggedFile;
use crate::formats::parquet::table::ParquetFolder;
use crate::formats::seam::contents::Contents;
use crate::stores::guard::Guard;
use crate::stores::location::Location;
use crate::stores::version::FileRef;

/// The live files of one version.
pub(super) struct Files {
    table_id: String,
    columns: Arc<Columns>,
    /// By the path as the log spells it.
    live: HashMap<Box<str>, Live>,
}

#[derive(Clone)]
struct Live {
    file: Arc<LoggedFile>,
    added: Arc<Added>,
    modified: i64,
}

/// One of the kernel's rows.
struct Row<'a> {
    path: &'a str,
    size: u64,
    modified: i64,
    statistics: &'a str,
    vector: Option<DeletionVectorDescriptor>,
    partition_values: (&'a MapArray, usize),
}

pub(super) struct Assembly {
    pub parquet: Arc<ParquetFolder>,
    pub guard: Guard,
    pub root: Location,
}

impl Assembly {
    pub(super) fn run(
        &self,
        replayed: &Replayed,
        last: Option<&Files>,
    ) -> Result<(Contents, Files)> {
        let url = self.root.place().url();
        let columns = Columns::new(&replayed.snapshot);
        let columns = columns.map_err(|what| OriginError::unsupported(&url, what))?;
        let table_id = replayed.snapshot.table_configuration().metadata().id();
        let last = last.filter(|last| last.table_id == table_id);
        let mut files = Files {
            table_id: table_id.to_owned(),
            columns: match last {
                Some(last) if *last.columns == columns => last.columns.clone(),
                _ => Arc::new(columns),
            },
            live: HashMap::new(),
        };
        let (mut rows, mut vector_files) = (Vec::new(), HashMap::new());
        for batch in &replayed.files {
            for at in 0..batch.num_rows() {
                let broken = || OriginError::invalid_log(&url, "an add action lacks a field");
                let row = Row::at(batch, at).ok_or_else(broken)?;
                let old = last.and_then(|last| last.live.get(row.path));
                let live = match old.filter(|old| old.is(&row, &files.columns)) {
                    Some(old) => old.clone(),
                    None => self.add(&row, &files, &mut vector_files)?,
                };
                if let Some(old) = old.filter(|old| !Arc::ptr_eq(&old.file, &live.file)) {
                    live.file.inherit(&old.file);
                }
                rows.push((live.file.table_file(), row.partition_values));
                files.live.insert(row.path.into(), live);
            }
        }
        rows.sort_unstable_by(|(a, _), (b, _)| a.data.file_ref().url.cmp(&b.data.file_ref().url));

        let columns = &files.columns;
        let mut contents = Contents {
            stored: columns.stored.clone(),
            keyed: (columns.keyed != columns.stored).then(|| columns.keyed.clone()),
            meanings: Some(columns.meanings.clone()),
            ..Contents::default()
        };
        for column in &columns.partitions {
            let texts = (rows.iter()).map(|(_, (all, at))| lookup(all, *at, &column.physical_name));
            let values = partitions::parse(texts, column.field.data_type()).map_err(|error| {
                let name = column.field.name();
                OriginError::invalid_log(&url, format!("partition column '{name}': {error}"))
            })?;
            contents.partitions.push((column.field.clone(), values));
            contents.partition_places.push(column.place);
        }
        contents.files = rows.into_iter().map(|(file, _)| file).collect();
        Ok((contents, files))
    }

    fn add(
        &self,
        row: &Row,
        files: &Files,
        vector_files: &mut HashMap<Arc<str>, Arc<VectorFile>>,
    ) -> Result<Live> {
        let vector = row.vector.clone().map(|descriptor| {
            let file = self.url_of_vector(&descriptor)?.map(|url| {
                let bytes = Default::default();
                let file = vector_files.entry(url.clone());
                file.or_insert_with(|| Arc::new(VectorFile { url, bytes }))
                    .clone()
            });
            Ok::<_, OriginError>(Vector { descriptor, file })
        });
        let added = Arc::new(Added {
            columns: files.columns.clone(),
            statistics: row.statistics.into(),
            vector: vector.transpose()?,
        });
        let stamp = format!("{}:{}", files.table_id, row.modified);
        let file = LoggedFile::new(
            self.parquet.clone(),
            FileRef::logged(self.url_of(row.path)?, row.size, &stamp),
            Statistics::parse(row.statistics).num_records,
            files.columns.matching.clone(),
            added.clone(),
        );
        Ok(Live {
            file,
            added,
            modified: row.modified,
        })
    }

    /// `path` is a URI, relative to the table or absolute.
    fn url_of(&self, path: &str) -> Result<Arc<str>> {
        let invalid =
            |error| OriginError::invalid_log(&self.root.text(), format!("{path}: {error}"));
        let plain = percent_decode_str(path).decode_utf8().map_err(invalid)?;
        let scheme = path.split_once(":/").map(|(scheme, _)| scheme);
        match scheme.filter(|it| it.bytes().all(|it| it.is_ascii_alphanumeric())) {
            Some("http" | "https") => self.guard.admit(path),
            Some(_) => self.guard.admit(&plain),
            None if path.starts_with('/') => self.guard.admit(&plain),
            None => self
                .guard
                .admit(&self.root.join(plain.trim_start_matches("./"))?.text()),
        }
    }

    fn url_of_vector(&self, vector: &DeletionVectorDescriptor) -> Result<Option<Arc<str>>> {
        if vector.storage_type == DeletionVectorStorageType::PersistedAbsolute {
            return self.url_of(&vector.path_or_inline_dv).map(Some);
        }
        let url = || vector.absolute_path(&Url::parse(ROOT)?);
        let url = url().map_err(|error| failure(&self.root.text(), error))?;
        (url.map(|url| self.url_of(url.path().trim_start_matches('/')))).transpose()
    }
}

impl Live {
    fn is(&self, row: &Row, columns: &Arc<Columns>) -> bool {
        let added = &self.added;
        Arc::ptr_eq(&added.columns, columns)
            && (self.file.size(), self.modified) == (row.size, row.modified)
            && *added.statistics == *row.statistics
            && added.vector.as_ref().map(|it| &it.descriptor) == row.vector.as_ref()
    }
}

impl<'a> Row<'a> {
    fn at(batch: &'a RecordBatch, at: usize) -> Option<Self> {
        let column = |name| batch.column_by_name(name);
        let vectors = column("deletionVector")?.as_struct_opt()?;
        let constants = column("fileConstantValues")?.as_struct_opt()?;
        Some(Self {
            path: text(column("path"), at)?,
            size: long(column("size"), at)?.try_into().ok()?,
            modified: long(column("modificationTime"), at)?,
            statistics: text(column("stats"), at).unwrap_or_default(),
            vector: match vectors.is_valid(at) {
                true => Some(descriptor(vectors, at)?),
                false => None,
            },
            partition_values: (
                constants.column_by_name("partitionValues")?.as_map_opt()?,
                at,
            ),
        })
    }
}

fn descriptor(vectors: &StructArray, at: usize) -> Option<DeletionVectorDescriptor> {
    let column = |name| vectors.column_by_name(name);
    let int = |name| {
        let values = column(name)?.as_primitive_opt::<Int32Type>()?;
        values.is_valid(at).then(|| values.value(at))
    };
    Some(DeletionVectorDescriptor {
        storage_type: text(column("storageType"), at)?.parse().ok()?,
        path_or_inline_dv: text(column("pathOrInlineDv"), at)?.to_owned(),
        offset: int("offset").map(|offset| offset.max(0)),
        size_in_bytes: int("sizeInBytes")?,
        cardinality: long(column("cardinality"), at)?,
    })
}

fn text(column: Option<&ArrayRef>, at: usize) -> Option<&str> {
    let column = column.filter(|column| column.is_valid(at))?;
    let view = || Some(column.as_string_view_opt()?.value(at));
    let large = || Some(column.as_string_opt::<i64>()?.value(at));
    (column.as_string_opt::<i32>().map(|it| it.value(at)))
        .or_else(view)
        .or_else(large)
}

fn long(column: Option<&ArrayRef>, at: usize) -> Option<i64> {
    let values = column?.as_primitive_opt::<Int64Type>()?;
    values.is_valid(at).then(|| values.value(at))
}

/// Column names are the same in any letter case.
fn lookup<'a>(maps: &'a MapArray, at: usize, name: &str) -> Option<&'a str> {
    let mut entries = maps.value_offsets()[at] as usize..maps.value_offsets()[at + 1] as usize;
    let is_it = |key: &str| key == name || key.to_lowercase() == name.to_lowercase();
    let found = entries.find(|&entry| text(Some(maps.keys()), entry).is_some_and(is_it))?;
    text(Some(maps.values()), found)
}
