//! Turns the paths in a table's metadata into URLs that may be read.

use std::sync::Arc;

use super::spec::metadata::Metadata;
use crate::error::Result;
use crate::stores::access::Stores;
use crate::stores::location::Location;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Paths {
    /// The table's folder.
    root: Location,
    /// Where the table says that it is, which differs from `root` if it was copied.
    recorded: Option<String>,
}

impl Paths {
    /// Of a table that is where its metadata says.
    pub fn in_place(root: Location) -> Self {
        let recorded = None;
        Self { root, recorded }
    }

    /// Of a table whose metadata file was found in `folder`.
    pub fn found_in(folder: &Location, metadata: &Metadata) -> Self {
        let recorded = plain(&metadata.location).trim_end_matches('/');
        let is_usual = |path: &str| {
            plain(path).trim_end_matches('/').strip_prefix(recorded) == Some("/metadata")
        };
        // Metadata that is kept apart from its table does not tell where the table is now.
        let is_in_table = folder.text().ends_with("/metadata")
            && (metadata.property("write.metadata.path")).is_none_or(is_usual);
        Self {
            root: folder.parent(),
            recorded: is_in_table.then(|| recorded.to_owned()),
        }
    }

    pub fn url(&self, stores: &Stores, path: &str) -> Result<Arc<str>> {
        let inside = (self.recorded.as_deref())
            .and_then(|recorded| plain(path).strip_prefix(recorded)?.strip_prefix('/'));
        match inside.map(|inside| inside.trim_start_matches('/')) {
            Some(inside) => stores.admit(&self.root, &self.root.join(inside)?.text()),
            None => stores.admit(&self.root, path),
        }
    }
}

/// `path` without a start that can be spelled in several ways.
fn plain(path: &str) -> &str {
    let starts = ["file://", "file:", "s3:", "s3a:", "s3n:", "./"];
    let rest = starts.iter().find_map(|start| path.strip_prefix(start));
    rest.unwrap_or(path)
}
