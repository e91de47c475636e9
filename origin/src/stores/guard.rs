//! Decides which of the paths in a table's log may be read. Whoever can write a log can name any
//! file in it, and the node has rights that they may lack.

use std::path::Path;
use std::sync::Arc;

use super::access::Stores;
use super::location::Location;
use super::place::{Place, resolve_links};
use crate::error::{OriginError, Result};

pub(crate) struct Guard {
    table: Place,
    /// The table's folder and the allowed locations, with links resolved. `None` is anywhere.
    folders: Option<Vec<Place>>,
}

impl Stores {
    /// The guard of the table whose folder is `root`.
    pub(crate) fn guard(&self, root: &Location) -> Guard {
        let (table, allowed) = (root.place(), self.allowed.read().clone());
        Guard {
            table: table.clone(),
            folders: allowed.map(|it| std::iter::once(table).chain(&*it).map(resolved).collect()),
        }
    }

    /// [`Guard::admit`], for one path.
    pub(crate) fn admit(&self, root: &Location, url: &str) -> Result<Arc<str>> {
        self.guard(root).admit(url)
    }
}

impl Guard {
    /// The URL by which to read `url`, an absolute path from the table's log. It fails unless the
    /// file is in the table's folder or an allowed location. Nothing is percent-decoded.
    pub(crate) fn admit(&self, url: &str) -> Result<Arc<str>> {
        let place = parse(url, &self.table)?;
        let is_allowed = self.folders.as_ref().is_none_or(|folders| {
            let file = resolved(&place);
            folders.iter().any(|folder| is_under(&file, folder))
        });
        match is_allowed {
            true => Ok(place.url()),
            false => Err(OriginError::Denied {
                url: place.url(),
                reason: format!(
                    "the log of {} names it, but it is outside that table and the allowed \
                     locations; see --allow-location",
                    self.table.url()
                ),
            }),
        }
    }
}

fn resolved(place: &Place) -> Place {
    match place {
        Place::Local(path) => Place::Local(resolve_links(path)),
        remote => remote.clone(),
    }
}

impl Location {
    /// An absolute path as a log or a catalog spells it.
    pub(crate) fn from_log(url: &str) -> Result<Self> {
        Self::parse(&parse(url, &Place::Local("/".into()))?.url())
    }
}

/// Hadoop writes `file:/x` for `file:///x`, and has several schemes for one bucket.
fn parse(url: &str, table: &Place) -> Result<Place> {
    let local = ["file://localhost/", "file:///", "file:/"].iter();
    let local = local.filter_map(|scheme| url.strip_prefix(scheme)).next();
    if let Some(path) = local.or_else(|| url.strip_prefix('/')) {
        return Place::parse(&format!("/{path}"));
    }
    let Some((scheme, rest)) = url.split_once("://") else {
        return Err(OriginError::invalid_location(url, "it is not absolute"));
    };
    let is_s3 = |scheme: &str| ["s3", "s3a", "s3n"].contains(&scheme);
    let own = match table {
        Place::Remote { root, .. } => root.split(':').next().filter(|it| is_s3(it)),
        Place::Local(_) => None,
    };
    match is_s3(scheme) {
        true => Place::parse(&format!("{}://{rest}", own.unwrap_or("s3"))),
        false => Place::parse(url),
    }
}

fn is_under(file: &Place, folder: &Place) -> bool {
    match (file, folder) {
        (Place::Local(file), Place::Local(folder)) => file.starts_with(folder),
        (
            Place::Remote { root, key },
            Place::Remote {
                root: store,
                key: folder,
            },
        ) => root == store && Path::new(key).starts_with(folder),
        _ => false,
    }
}
