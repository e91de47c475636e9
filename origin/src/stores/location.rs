//! Where a table's files are.

use std::fmt;
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use super::access::Stores;
use super::listing;
use super::listing::found::Listing;
use super::listing::local::links_under;
use super::listing::select::{Selector, literal_prefix};
use super::place::{Place, resolve_links};
use crate::error::{OriginError, Result};

/// A file, a folder or a glob, on disk or in an object store.
///
/// Local paths and bucket keys are taken as written. Only `file://` and `http(s)://` URLs are
/// percent-decoded. `Display` gives text that parses to the same location from any folder.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Location {
    place: Place,
    /// A remote location that ends in `/` is known to be a folder without asking.
    ends_in_slash: bool,
}

impl Location {
    /// Parses a path, glob or URL, without needing it to exist. Credentials are refused.
    pub fn parse(text: &str) -> Result<Self> {
        let place = Place::parse(text)?;
        let ends_in_slash = matches!(place, Place::Remote { .. }) && text.ends_with('/');
        Ok(Self {
            place,
            ends_in_slash,
        })
    }

    /// Whether this is on the local file system.
    pub fn is_local(&self) -> bool {
        matches!(self.place, Place::Local(_))
    }

    /// Whether everything that this location reads today is at or under `prefix`, once `..`,
    /// globs and symbolic links are resolved. It walks a local folder, so it blocks.
    pub fn is_within(&self, prefix: &Location) -> bool {
        match (&self.place, &prefix.place) {
            (Place::Local(path), Place::Local(allowed)) => {
                let allowed = resolve_links(allowed);
                let inside = |path: &Path| resolve_links(path).starts_with(&allowed);
                inside(path) && links_under(path).iter().all(|link| inside(link))
            }
            (
                Place::Remote { root, key },
                Place::Remote {
                    root: allowed_root,
                    key: allowed,
                },
            ) => {
                let literal = literal_prefix(key);
                root == allowed_root && (key == allowed || Path::new(literal).starts_with(allowed))
            }
            _ => false,
        }
    }

    /// Whether a listing of this location could yield a file with this URL. Check it before
    /// opening a [`FileRef`](super::version::FileRef) that came from a client.
    pub fn covers(&self, file_url: &str) -> bool {
        let Ok(file) = Place::parse(file_url) else {
            return false;
        };
        let same_store = match (&self.place, &file) {
            (Place::Local(_), Place::Local(_)) => true,
            (Place::Remote { root, .. }, Place::Remote { root: other, .. }) => root == other,
            _ => false,
        };
        same_store
            && *file.url() == *file_url
            && (file == self.place || Selector::new(self.place.names()).selects(&file.names()))
    }

    /// The files that are here now.
    #[doc(hidden)] // for table formats
    pub async fn list(&self, stores: &Stores) -> Result<Listing> {
        listing::list(stores, &self.place, self.ends_in_slash).await
    }

    /// The file or folder at `relative` below this folder.
    pub(crate) fn join(&self, relative: &str) -> Result<Self> {
        let place = match &self.place {
            Place::Local(path) => Place::Local(path.join(relative)),
            Place::Remote { root, key } => {
                let key = object_store::path::Path::parse(format!("{key}/{relative}"));
                let key = key.map_err(|error| OriginError::invalid_location(self, error))?;
                Place::Remote {
                    root: root.clone(),
                    key: key.into(),
                }
            }
        };
        Ok(Self {
            place,
            ends_in_slash: false,
        })
    }

    /// The folder that holds this. A store's root is its own parent.
    pub(crate) fn parent(&self) -> Self {
        let place = match &self.place {
            Place::Local(path) => Place::Local(path.parent().unwrap_or(path).into()),
            Place::Remote { root, key } => Place::Remote {
                root: root.clone(),
                key: key.rsplit_once('/').map_or("", |(it, _)| it).into(),
            },
        };
        Self {
            place,
            ends_in_slash: false,
        }
    }

    pub(crate) fn place(&self) -> &Place {
        &self.place
    }

    pub(crate) fn text(&self) -> Arc<str> {
        self.to_string().into()
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}{}",
            self.place.url(),
            if self.ends_in_slash { "/" } else { "" }
        )
    }
}

impl FromStr for Location {
    type Err = OriginError;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text)
    }
}
