//! What a file must say of itself when no log describes it.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, SchemaRef};
use percent_encoding::percent_decode_str;

use crate::formats::seam::data_file::DataFile;
use crate::stores::listing::found::Listed;

const HIVE_NULL: &str = "__HIVE_DEFAULT_PARTITION__";

pub(crate) trait FolderFile: DataFile {
    /// The file's own columns, before any widening to the table's.
    fn schema(&self) -> &SchemaRef;

    /// The type of one of those, with `Null` for each part that is known to hold no value.
    fn type_of_values(&self, field: &Field) -> DataType;

    /// Whether its writer names the folder of a partition's nulls `NULL`.
    fn writes_null_as_word(&self) -> bool;
}

/// A file of the table, and the `name=value` folders that it is in.
pub(crate) struct Entry<'a, F> {
    pub(super) url: &'a Arc<str>,
    /// `None` if it cannot be opened.
    pub(super) file: Option<&'a F>,
    pub(super) folders: Vec<(Cow<'a, str>, Option<Cow<'a, str>>)>,
}

impl<'a, F: FolderFile> Entry<'a, F> {
    pub(crate) fn new(listed: &'a Listed, file: Option<&'a F>) -> Self {
        let path = (listed.relative.rsplit_once('/')).map_or("", |(folders, _)| folders);
        let pairs = path.split('/').filter_map(|folder| folder.split_once('='));
        let is_null = |value: &str| {
            value == HIVE_NULL || (value == "NULL" && file.is_some_and(F::writes_null_as_word))
        };
        let folders = pairs
            .filter(|(name, _)| !name.is_empty())
            .map(|(name, value)| (unescape(name), (!is_null(value)).then(|| unescape(value))));
        Self {
            url: &listed.file.url,
            file,
            folders: folders.collect(),
        }
    }

    pub(super) fn keys(&self) -> impl Iterator<Item = &str> {
        self.folders.iter().map(|(name, _)| &**name)
    }

    pub(super) fn with_rows(&self) -> Option<&'a F> {
        self.file.filter(|file| file.total_rows() > 0)
    }
}

fn unescape(text: &str) -> Cow<'_, str> {
    percent_decode_str(text)
        .decode_utf8()
        .unwrap_or(text.into())
}
