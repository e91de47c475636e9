//! Merges the schemas of a table's files by column name.

use std::collections::HashMap;

use arrow::datatypes::{DataType, Field};

use super::file::FolderFile;
use crate::error::OriginError;
use crate::schema::names::Spellings;
use crate::schema::widen::{widen, widen_by_guess};

/// A column of the table. If it has a conflict, it has the type of one of its files.
pub(super) struct Merged {
    pub field: Field,
    pub conflict: Option<OriginError>,
}

/// Every column of any file, in order of first appearance.
pub(super) fn merge<F: FolderFile>(files: &[&F], spellings: &Spellings) -> Vec<Merged> {
    let runs: Vec<_> = files.chunk_by(|a, b| a.schema() == b.schema()).collect();
    let mut columns: Vec<Vec<Holders<F>>> = Vec::new();
    let mut places = HashMap::new();
    for &files in &runs {
        for field in files[0].schema().fields() {
            let place = *places.entry(spellings.of(field.name())).or_insert_with(|| {
                columns.push(Vec::new());
                columns.len() - 1
            });
            columns[place].push(Holders { files, field });
        }
    }
    let merged = |holders: Vec<Holders<F>>| {
        let first = holders[0].field;
        let is_nullable =
            |it: &Holders<F>| it.field.is_nullable() || it.field.data_type().is_null();
        let nullable = holders.len() < runs.len() || holders.iter().any(is_nullable);
        let (data_type, conflict) = match common_type(&holders) {
            Ok(data_type) => (data_type, None),
            Err(conflict) => (first.data_type().clone(), Some(conflict)),
        };
        let field = Field::new(spellings.of(first.name()), data_type, nullable);
        Merged { field, conflict }
    };
    columns.into_iter().map(merged).collect()
}

/// Files that have the same schema, and their field for one column.
struct Holders<'a, F> {
    files: &'a [&'a F],
    field: &'a Field,
}

fn common_type<F: FolderFile>(holders: &[Holders<F>]) -> Result<DataType, OriginError> {
    let written = || holders.iter().map(|it| it.field.data_type());
    match widen_all(written()) {
        Some(common) if common.is_nested() || written().all(|it| *it == common) => {
            return Ok(common);
        }
        _ => {}
    }
    // A writer guesses the type of a column of nulls: pandas makes it a float.
    let mut held: Vec<(&F, DataType)> = Vec::new();
    for Holders { files, field } in holders {
        held.extend(files.iter().map(|file| (*file, file.type_of_values(field))));
    }
    held.dedup_by(|a, b| a.1 == b.1);
    let common = widen_all(held.iter().map(|(_, data_type)| data_type));
    let common = common.ok_or_else(|| conflict(holders[0].field.name(), &held))?;
    Ok(written().fold(common, |common, guess| widen_by_guess(&common, guess)))
}

/// Goes round twice. Struct fields that were taken as one are two after all, if a later file
/// holds both spellings.
fn widen_all<'a>(types: impl Iterator<Item = &'a DataType> + Clone) -> Option<DataType> {
    let once = (types.clone()).try_fold(DataType::Null, |common, next| widen(&common, next))?;
    Some(types.fold(once, |common, next| widen(&common, next).unwrap_or(common)))
}

/// Names the first file that does not fit those before it, and one of those.
fn conflict<F: FolderFile>(column: &str, held: &[(&F, DataType)]) -> OriginError {
    let mut common = Some(DataType::Null);
    let misfit = held.iter().position(|(_, next)| {
        common = common.as_ref().and_then(|common| widen(common, next));
        common.is_none()
    });
    let at = misfit.unwrap_or(held.len() - 1);
    let second = &held[at];
    let first = (held[..at]
        .iter()
        .find(|it| widen(&it.1, &second.1).is_none()))
    .or_else(|| held[..at].iter().rfind(|it| !it.1.is_null()))
    .unwrap_or(second);
    OriginError::SchemaConflict {
        column: column.to_owned(),
        first_url: first.0.file_ref().url.clone(),
        first_type: first.1.to_string(),
        second_url: second.0.file_ref().url.clone(),
        second_type: second.1.to_string(),
    }
}
