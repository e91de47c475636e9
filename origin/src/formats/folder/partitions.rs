//! Hive partitions: columns whose values are in `name=value` folders.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StringViewArray};
use arrow::datatypes::{DataType, Field, FieldRef};
use percent_encoding::percent_decode_str;

use super::file::FolderFile;
use crate::error::{OriginError, Result};
use crate::schema::conform::strict_cast;
use crate::stores::listing::found::Listed;

const HIVE_NULL: &str = "__HIVE_DEFAULT_PARTITION__";

/// What one file's path says of one column.
#[derive(Clone, PartialEq)]
enum Folder<'a> {
    Absent,
    Null,
    Value(Cow<'a, str>),
}

/// Each partition column, with a row for each file. `stored` is the files' merged schema.
///
/// A column that every file holds too is left to the files: they have its exact type, and its
/// whole value where the folder has only, say, the day.
pub(crate) fn partitions<F: FolderFile>(
    listed: &[Listed],
    files: &[Arc<F>],
    stored: &[FieldRef],
) -> Result<Vec<(FieldRef, ArrayRef)>> {
    let mut columns = Vec::new();
    for (name, folders) in read_folders(listed, files) {
        let stored_type = stored
            .iter()
            .find(|field| *field.name() == name)
            .map(|field| field.data_type());
        if stored_type.is_some() {
            let Some(lacking) = (files.iter().zip(&folders)).find(|(file, folder)| {
                file.total_rows() > 0 && !file.has_column(&name) && **folder != Folder::Absent
            }) else {
                continue;
            };
            let is_unplaced = |(file, folder): &(&Arc<F>, &Folder)| {
                file.total_rows() > 0 && file.has_column(&name) && **folder == Folder::Absent
            };
            if let Some(unplaced) = files.iter().zip(&folders).find(is_unplaced) {
                return Err(OriginError::SchemaConflict {
                    column: name.into(),
                    first_url: lacking.0.file_ref().url.clone(),
                    first_type: "only a folder's name".into(),
                    second_url: unplaced.0.file_ref().url.clone(),
                    second_type: "only a stored column".into(),
                });
            }
        }
        let texts = folders.iter().map(|folder| match folder {
            Folder::Value(text) => Some(text.as_ref()),
            Folder::Absent | Folder::Null => None,
        });
        let texts: StringViewArray = texts.collect();
        let values = stored_type
            .and_then(|to| strict_cast(&texts, to).ok())
            .unwrap_or_else(|| infer(texts));
        columns.push((
            Arc::new(Field::new(name, values.data_type().clone(), true)),
            values,
        ));
    }
    Ok(columns)
}

fn read_folders<'a, F: FolderFile>(
    listed: &'a [Listed],
    files: &[Arc<F>],
) -> Vec<(Cow<'a, str>, Vec<Folder<'a>>)> {
    let mut columns: Vec<(Cow<str>, Vec<Folder>)> = Vec::new();
    let mut places = HashMap::new();
    for (index, (entry, file)) in listed.iter().zip(files).enumerate() {
        let path = entry
            .relative
            .rsplit_once('/')
            .map_or("", |(folders, _)| folders);
        for (name, value) in path.split('/').filter_map(|folder| folder.split_once('=')) {
            if name.is_empty() {
                continue;
            }
            let place = *places.entry(unescape(name)).or_insert_with(|| {
                columns.push((unescape(name), vec![Folder::Absent; listed.len()]));
                columns.len() - 1
            });
            let is_null = value == HIVE_NULL || (value == "NULL" && file.writes_null_as_word());
            columns[place].1[index] = if is_null {
                Folder::Null
            } else {
                Folder::Value(unescape(value))
            };
        }
    }
    columns
}

fn unescape(text: &str) -> Cow<'_, str> {
    percent_decode_str(text)
        .decode_utf8()
        .unwrap_or(text.into())
}

/// The first type in which every value prints as it was written, so `007` stays text.
fn infer(texts: StringViewArray) -> ArrayRef {
    let all = |test: fn(&str) -> bool| texts.iter().flatten().all(test);
    let candidates = [
        (DataType::Int64, true),
        (
            DataType::Date32,
            all(|text| text.len() == "2026-01-01".len()),
        ),
        (DataType::Boolean, true),
        // Words such as `inf` and `NaN` are more likely text.
        (
            DataType::Float64,
            all(|text| text.contains('.') && text != "-0.0"),
        ),
    ];
    let exactly = |to: &DataType| {
        let values = strict_cast(&texts, to).ok()?;
        let printed = strict_cast(&values, &DataType::Utf8View).ok()?;
        printed
            .as_string_view()
            .iter()
            .eq(texts.iter())
            .then_some(values)
    };
    let has_values = texts.null_count() < texts.len();
    let typed = candidates
        .iter()
        .filter(|(_, plausible)| *plausible && has_values)
        .find_map(|(to, _)| exactly(to));
    typed.unwrap_or_else(|| Arc::new(texts))
}
