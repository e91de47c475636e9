//! What was detected in the files of a CSV or JSON table.

use std::any::Any;
use std::collections::BTreeMap;

use super::snapshot::Snapshot;
use crate::formats::text::file::TextFile;

#[doc(hidden)] // for the other Hangar crates
impl Snapshot {
    fn text_files(&self) -> impl Iterator<Item = &TextFile> {
        let files = self.table_files().iter();
        files.filter_map(|file| (&*file.data as &dyn Any).downcast_ref())
    }

    /// How many malformed rows were passed over.
    pub fn skipped_rows(&self) -> u64 {
        self.text_files().map(TextFile::skipped_rows).sum()
    }

    /// The options that say how the files are written, as far as all are written alike.
    pub fn detected_options(&self) -> BTreeMap<&'static str, String> {
        let shared = self
            .text_files()
            .map(TextFile::detected)
            .reduce(|mut shared, next| {
                shared.retain(|name, value| next.get(name) == Some(value));
                shared
            });
        shared.unwrap_or_default()
    }

    /// The columns that are text only because some file's values have two readings, each with the
    /// option that chooses one.
    pub fn ambiguous_columns(&self) -> BTreeMap<&str, &str> {
        let is_text = |name: &str| {
            self.schema()
                .field_with_name(name)
                .is_ok_and(|it| !it.data_type().is_primitive())
        };
        let doubts = self.text_files().flat_map(TextFile::doubts);
        doubts.filter(|(name, _)| is_text(name)).collect()
    }
}
