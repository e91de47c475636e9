//! Finds the data files of a location, and their versions.

mod formats;
mod local;
mod remote;
mod select;

pub(crate) use local::{is_glob, links_under};
pub(crate) use select::{Selector, has_wildcard, literal_prefix};

use crate::place::Place;
use crate::source::{Sources, blocking};
use crate::{FileRef, Location, OriginError, Result};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Listed {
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

#[derive(Debug, PartialEq)]
pub(crate) struct Listing {
    pub kind: Kind,
    /// The folder that was listed, or the one file.
    pub base: Place,
    /// Sorted by URL.
    pub files: Vec<Listed>,
}

pub(crate) async fn list(sources: &Sources, location: &Location) -> Result<Listing> {
    sources.count_listing();
    let mut listing = match location.place() {
        Place::Local(path) => {
            sources.count_request();
            let path = path.clone();
            blocking(&location.text(), move || local::list(&path)).await?
        }
        Place::Remote { root, key } => {
            remote::list(&sources.remote(root)?, key, location.ends_in_slash()).await?
        }
    };
    listing
        .files
        .sort_unstable_by(|a, b| a.file.url.cmp(&b.file.url));
    Ok(listing)
}

/// Refuses a folder that is a partition, or the `data` folder, of a table with a log.
/// This costs requests, so it is kept apart from the listing that every query makes.
pub(crate) async fn refuse_enclosing_format(sources: &Sources, listing: &Listing) -> Result<()> {
    if listing.kind == Kind::File {
        return Ok(());
    }
    let location = listing.base.url();
    let format = match &listing.base {
        Place::Local(path) => {
            let path = path.clone();
            blocking(&location, move || Ok(formats::enclosing_local(&path))).await?
        }
        Place::Remote { root, key } => formats::enclosing_remote(&sources.remote(root)?, key).await,
    };
    format.map_or(Ok(()), |format| {
        Err(OriginError::TableFormat { location, format })
    })
}
