//! Merges the schemas of a table's files by column name.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{Field, FieldRef};

use super::file::FolderFile;
use crate::error::{OriginError, Result};
use crate::schema::widen::{optional, widen, widen_field};

/// Every column of any file, in order of first appearance.
pub(crate) fn merge<F: FolderFile>(files: &[Arc<F>]) -> Result<Vec<FieldRef>> {
    // Writers guess the types of a file with no rows, so it has a say only if all are empty.
    let mut voters: Vec<&F> = files
        .iter()
        .map(Arc::as_ref)
        .filter(|file| file.total_rows() > 0)
        .collect();
    if voters.is_empty() {
        voters.extend(files.iter().map(Arc::as_ref));
    }
    voters.dedup_by(|a, b| a.schema() == b.schema());

    let mut columns: Vec<(FieldRef, usize)> = Vec::new();
    let mut places: HashMap<&str, usize> = HashMap::new();
    for (seen, file) in voters.iter().enumerate() {
        for field in file.schema().fields() {
            let place = *places.entry(field.name()).or_insert_with(|| {
                columns.push((field.clone(), 0));
                columns.len() - 1
            });
            let (merged, holders) = &mut columns[place];
            *holders += 1;
            if merged != field {
                *merged = widen_field(merged, field)
                    .ok_or_else(|| conflict(&voters[..seen], *file, field))?;
            }
        }
    }
    let finish = |(field, holders): (FieldRef, usize)| {
        if holders < voters.len() {
            optional(&field)
        } else {
            field
        }
    };
    Ok(columns.into_iter().map(finish).collect())
}

/// Finds an earlier file that `field` cannot be reconciled with.
fn conflict<F: FolderFile>(earlier: &[&F], file: &F, field: &Field) -> OriginError {
    let holders = || {
        earlier.iter().filter_map(|file| {
            Some((
                *file,
                file.schema().fields().find(field.name())?.1.data_type(),
            ))
        })
    };
    let (other, other_type) = (holders()
        .find(|(_, other)| widen(other, field.data_type()).is_none()))
    .or_else(|| holders().next_back())
    .unwrap_or((file, field.data_type()));
    OriginError::SchemaConflict {
        column: field.name().clone(),
        first_url: other.file_ref().url.clone(),
        first_type: other_type.to_string(),
        second_url: file.file_ref().url.clone(),
        second_type: field.data_type().to_string(),
    }
}
