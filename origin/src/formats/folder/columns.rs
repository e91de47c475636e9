//! A table's columns, from its files, its folders and what its definition declares.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, StringViewArray, new_null_array};
use arrow::datatypes::{DataType, Field, TimeUnit};

use super::file::{Entry, FolderFile};
use super::merge::{Merged, merge};
use super::partitions::{Home, keys};
use super::values::{infer, parse};
use crate::error::OriginError;
use crate::formats::seam::contents::Contents;
use crate::formats::seam::format::TableOptions;
use crate::schema::names::{Spellings, names};

/// How the table spells each name: as its list of columns does, or else as the first file does.
pub(crate) fn spellings<'a, F: FolderFile>(
    entries: &'a [Entry<F>],
    options: &'a TableOptions,
) -> Spellings<'a> {
    let mut spellings = Spellings::default();
    spellings.add(names(&options.columns));
    let voters = voters(entries);
    let mut last = None;
    for (entry, voter) in entries.iter().zip(voters) {
        let schema = voter.map(F::schema);
        let this = Some((schema, entry.keys().collect::<Vec<_>>()));
        if this != last {
            let stored = schema.into_iter().flat_map(|it| names(it.fields()));
            spellings.add(stored.chain(entry.keys()));
            last = this;
        }
    }
    spellings.add(names(&options.partitions));
    spellings
}

/// Writers guess the types of a file with no rows, so it has a say only if all are empty.
fn voters<'a, F: FolderFile>(entries: &'a [Entry<F>]) -> Vec<Option<&'a F>> {
    match entries.iter().any(|entry| entry.with_rows().is_some()) {
        true => entries.iter().map(Entry::with_rows).collect(),
        false => entries.iter().map(|entry| entry.file).collect(),
    }
}

/// Contents with their columns and partition values, and no files yet.
pub(crate) fn columns<F: FolderFile>(
    entries: &[Entry<F>],
    options: &TableOptions,
    spellings: &Spellings,
) -> Contents {
    let declared = |name: &str, found: &DataType| {
        let mut fields = options.columns.iter().chain(options.partitions.iter());
        let field = fields.find(|field| spellings.of(field.name()) == name)?;
        Some(declared_type(field.data_type(), found))
    };
    let voters: Vec<&F> = voters(entries).into_iter().flatten().collect();
    let mut stored = merge(&voters, spellings);
    let mut contents = Contents::default();

    let mut left_to_files = Vec::new();
    for key in keys(entries, names(&options.partitions), spellings) {
        let mut stored_type = None;
        if let Some(at) = stored.iter().position(|it| it.field.name() == key.name) {
            match key.home(entries, spellings) {
                Home::Files => {
                    left_to_files.push(key.name);
                    continue;
                }
                Home::Folders => {}
                Home::Neither(conflict) => {
                    contents.conflicts.insert(key.name.into(), conflict);
                }
            }
            stored_type = Some(stored.remove(at).field.data_type().clone());
        }
        let texts = key.texts();
        let mut values =
            (stored_type.and_then(|to| parse(&texts, &to))).unwrap_or_else(|| infer(&texts));
        if let Some(to) = declared(key.name, values.data_type()) {
            values = parse_declared(key.name, &texts, &to, entries).unwrap_or_else(|conflict| {
                contents.conflicts.insert(key.name.into(), conflict);
                new_null_array(&to, entries.len())
            });
        }
        let field = Field::new(key.name, values.data_type().clone(), true);
        contents.partitions.push((Arc::new(field), values));
    }

    if !options.columns.is_empty() {
        let is_partition = |name: &str| contents.partitions.iter().any(|(it, _)| it.name() == name);
        let listed = names(&options.columns).filter(|name| !is_partition(name));
        left_to_files.retain(|name| options.columns.find(name).is_none());
        stored = listed
            .chain(left_to_files)
            .map(|name| take(&mut stored, name))
            .collect();
    }
    let mut fields = Vec::with_capacity(stored.len());
    for Merged { field, conflict } in stored {
        let to = declared(field.name(), field.data_type());
        // A declared type settles a conflict: each file's values are converted to it.
        let conflict = match &to {
            Some(to) => number_for_time(&field, to),
            None => conflict,
        };
        contents
            .conflicts
            .extend(conflict.map(|it| (field.name().clone(), it)));
        fields.push(match to {
            Some(to) => Field::new(field.name(), to, true),
            None => field,
        });
    }
    contents.stored = fields.into();
    contents
}

/// Takes the column `name` out of `stored`. One that no file has is all null.
fn take(stored: &mut Vec<Merged>, name: &str) -> Merged {
    match stored.iter().position(|it| it.field.name() == name) {
        Some(at) => stored.swap_remove(at),
        None => Merged {
            field: Field::new(name, DataType::Null, true),
            conflict: None,
        },
    }
}

/// SQL's `TIMESTAMP` is in nanoseconds, which end in the year 2262. Timestamps keep their own unit.
fn declared_type(declared: &DataType, found: &DataType) -> DataType {
    match (declared, found) {
        (DataType::Timestamp(TimeUnit::Nanosecond, zone), DataType::Timestamp(unit, _)) => {
            DataType::Timestamp(*unit, zone.clone())
        }
        _ => declared.clone(),
    }
}

/// Arrow would take the number 20260131 for a count of days, and a date for that count.
fn number_for_time(found: &Field, declared: &DataType) -> Option<OriginError> {
    let pair = [found.data_type(), declared];
    let is_mixed = pair.iter().any(|it| it.is_numeric()) && pair.iter().any(|it| it.is_temporal());
    is_mixed.then(|| {
        misfit(
            found.name(),
            declared,
            "its files".into(),
            found.data_type().to_string(),
        )
    })
}

fn misfit(column: &str, declared: &DataType, place: Arc<str>, found: String) -> OriginError {
    OriginError::SchemaConflict {
        column: column.into(),
        first_url: "the table's definition".into(),
        first_type: declared.to_string(),
        second_url: place,
        second_type: found,
    }
}

fn parse_declared<F>(
    column: &str,
    texts: &StringViewArray,
    to: &DataType,
    entries: &[Entry<F>],
) -> Result<ArrayRef, OriginError> {
    parse(texts, to).ok_or_else(|| {
        let fails = |&file: &usize| parse(&texts.slice(file, 1), to).is_none();
        let file = (0..texts.len()).find(fails).unwrap_or(0);
        misfit(
            column,
            to,
            entries[file].url.clone(),
            format!("'{}'", texts.value(file)),
        )
    })
}
