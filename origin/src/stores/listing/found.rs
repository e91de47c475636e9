//! What a listing finds.

use crate::stores::place::Place;
use crate::stores::version::FileRef;

/// One file of a listing.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Listed {
    /// The file, at the version that was listed.
    pub file: FileRef,
    /// The path below the table's folder, where partitions are read from.
    pub relative: String,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    File,
    Folder,
    Glob,
}

/// The files at a location, without those that are hidden or empty.
#[derive(Debug, PartialEq)]
pub struct Listing {
    pub(crate) kind: Kind,
    /// The folder that was listed, or the one file.
    pub(crate) base: Place,
    /// Sorted by URL.
    pub files: Vec<Listed>,
}
