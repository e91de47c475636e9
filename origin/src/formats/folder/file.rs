//! What a file must say of itself when no log describes it.

use arrow::datatypes::SchemaRef;

use crate::formats::seam::data_file::DataFile;

pub(crate) trait FolderFile: DataFile {
    /// The file's own columns, before any widening to the table's.
    fn schema(&self) -> &SchemaRef;

    /// Whether its writer names the folder of a partition's nulls `NULL`.
    fn writes_null_as_word(&self) -> bool;
}
