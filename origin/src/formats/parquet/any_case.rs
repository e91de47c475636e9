//! Finds a file's columns in whatever case the table spells them.
//!
//! That changes what a name reads, so it is a way of decoding, and part of the file's version.

use std::collections::HashMap;

use arrow::datatypes::Schema;

use crate::error::{OriginError, Result};
use crate::schema::names::{Spellings, names};
use crate::stores::version::FileRef;

pub(super) const FORMAT: &str = "parquet";
/// Followed by the position of each column that must be named exactly, as in `any-case,0,3`.
const ANY_CASE: &str = "any-case";

/// The reference under which `file` must be read, if the table spells some column of it otherwise.
pub(crate) fn reference(file: &FileRef, schema: &Schema, table: &Spellings) -> Option<FileRef> {
    let own = || names(schema.fields());
    if !table.varies() || own().all(|name| table.of(name) == name) {
        return None;
    }
    let exact = own().enumerate().filter(|(_, name)| table.has_twins(name));
    let how = exact.fold(ANY_CASE.to_owned(), |how, (at, _)| format!("{how},{at}"));
    Some(file.decoded_as(FORMAT, &how))
}

/// The names of the columns that `file` lets match in any case, by their lower case.
pub(super) fn aliases(file: &FileRef, schema: &Schema) -> Result<HashMap<String, String>> {
    let Some((format, how)) = file.decoding() else {
        return Ok(HashMap::new());
    };
    let mut parts = how.split(',');
    let is_known = format == FORMAT && parts.next() == Some(ANY_CASE);
    let exact: Option<Vec<usize>> = parts.map(|part| part.parse().ok()).collect();
    let exact = exact.filter(|_| is_known).ok_or_else(|| {
        OriginError::unavailable(
            &file.url,
            format!("'{}' is not a Parquet file's version", file.version),
        )
    })?;
    let loose = names(schema.fields())
        .enumerate()
        .filter(|(at, _)| !exact.contains(at));
    Ok(loose
        .map(|(_, name)| (name.to_lowercase(), name.to_owned()))
        .collect())
}
