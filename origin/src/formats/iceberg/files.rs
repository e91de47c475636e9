//! Puts the manifests of a snapshot together, as files that are opened when a scan needs them.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::columns::Columns;
use super::deletes::index::DeleteIndex;
use super::entry::DataEntry;
use super::manifests::Manifest;
use crate::error::{OriginError, Result};
use crate::formats::logged::file::LoggedFile;
use crate::formats::parquet::table::ParquetFolder;

/// By URL.
pub(super) type Files = BTreeMap<Arc<str>, Arc<LoggedFile>>;

/// The data files, with all that those of `last` have read and that still holds.
pub(super) fn assemble(
    manifests: &[Arc<Manifest>],
    columns: &Arc<Columns>,
    parquet: &Arc<ParquetFolder>,
    last: &Files,
) -> Result<Files> {
    let deletes = manifests.iter().flat_map(|manifest| &manifest.deletes);
    let deletes = DeleteIndex::new(deletes, columns)?;
    let mut files = Files::new();
    for (file, entry) in manifests.iter().flat_map(|manifest| &manifest.data) {
        let described = Arc::new(DataEntry {
            entry: entry.clone(),
            deletes: deletes.of(entry)?,
            columns: columns.clone(),
            parquet: parquet.clone(),
        });
        let (rows, matching) = (Some(entry.rows), columns.matching(entry)?);
        let logged = LoggedFile::new(parquet.clone(), file.clone(), rows, matching, described);
        if let Some(old) = last.get(&file.url) {
            logged.inherit(old);
        }
        if files.insert(file.url.clone(), logged).is_some() {
            return Err(OriginError::invalid_log(
                &file.url,
                "a snapshot has it twice",
            ));
        }
    }
    Ok(files)
}
