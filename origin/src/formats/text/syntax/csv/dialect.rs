//! How one CSV file is written.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Dialect {
    pub delimiter: u8,
    pub quote: Option<u8>,
    /// Within quotes, it makes a quote or itself plain. A doubled quote is always plain.
    pub escape: Option<u8>,
    /// Whether spaces before a field are left out.
    pub is_padded: bool,
    /// Whether spaces after a field with no quotes are left out too.
    pub trims: bool,
    /// Whether every field has quotes, so that `""` is the only way to write a null.
    pub quotes_all: bool,
    /// What is null besides an empty field.
    pub null_value: String,
    pub keeps_blank_rows: bool,
    /// The lines above the header, or above the first row if there is no header.
    pub skipped_lines: u64,
    pub has_header: bool,
    /// Whether nothing in the file shows if its first row is a header.
    pub header_is_assumed: bool,
    /// Whether the first row has a field in quotes, which shows that quotes are not just text.
    pub starts_quoted: bool,
    /// The fields of a row. More are allowed if they are empty.
    pub width: usize,
    /// A row may leave out the fields after these, which have no name.
    pub least_width: usize,
}
