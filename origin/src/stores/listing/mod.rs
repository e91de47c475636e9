//! Finds the data files of a location, and their versions.

pub(crate) mod found;
pub(crate) mod local;
pub(crate) mod logs;
mod remote;
pub(crate) mod select;

use self::found::{Kind, Listing};
use super::access::{Stores, blocking};
use super::place::Place;
use crate::error::{OriginError, Result};

/// `is_folder` spares the request that asks whether a remote `place` is an object.
pub(super) async fn list(stores: &Stores, place: &Place, is_folder: bool) -> Result<Listing> {
    stores.counters.count_listing();
    let mut listing = match place {
        Place::Local(path) => {
            stores.counters.count_request();
            let path = path.clone();
            blocking(&place.url(), move || local::list(&path)).await?
        }
        Place::Remote { root, key } => {
            remote::list(&stores.remote(root, key)?, key, is_folder).await?
        }
    };
    listing
        .files
        .sort_unstable_by(|a, b| a.file.url.cmp(&b.file.url));
    Ok(listing)
}

/// Refuses a folder that is a partition, or the `data` folder, of a table with a log.
/// This costs requests, so it is kept apart from the listing that every query makes.
pub(crate) async fn refuse_enclosing_format(stores: &Stores, listing: &Listing) -> Result<()> {
    if listing.kind == Kind::File {
        return Ok(());
    }
    let location = listing.base.url();
    let format = match &listing.base {
        Place::Local(path) => {
            let path = path.clone();
            blocking(&location, move || Ok(logs::enclosing_local(&path))).await?
        }
        Place::Remote { root, key } => {
            logs::enclosing_remote(&stores.remote(root, key)?, key).await
        }
    };
    format.map_or(Ok(()), |format| {
        Err(OriginError::TableFormat { location, format })
    })
}
