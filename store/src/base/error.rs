use std::{io, path::PathBuf};

use arrow::error::ArrowError;

/// The result of this crate's operations.
pub type Result<T, E = StoreError> = std::result::Result<T, E>;

/// Why a chunk or a store could not do what was asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StoreError {
    /// Stored or received bytes fail their checksum or do not have the structure they claim.
    #[error("damaged cache data: {0}")]
    Damaged(String),
    /// The bytes were written by a later release.
    #[error("{what} has format version {found}, and this release reads up to {supported}")]
    NewerFormat {
        /// `chunk` or `segment`.
        what: &'static str,
        /// The version in the bytes.
        found: u32,
        /// The newest version that this release reads.
        supported: u32,
    },
    /// Another store has the folder open.
    #[error("cache folder {} is in use by {owner}: give each node its own", .path.display())]
    FolderInUse {
        /// The folder.
        path: PathBuf,
        /// The process that holds it.
        owner: String,
    },
    /// A file or folder could not be used.
    #[error("cannot use {}: {source}", .path.display())]
    Io {
        /// The file or folder.
        path: PathBuf,
        /// What the system said.
        source: io::Error,
    },
    /// An argument does not suit the chunk, such as a constant of another type.
    #[error("{0}")]
    InvalidArgument(String),
    /// An Arrow kernel or an opaque predicate failed.
    #[error(transparent)]
    Arrow(#[from] ArrowError),
}

impl StoreError {
    pub(crate) fn damaged(why: impl ToString) -> Self {
        Self::Damaged(why.to_string())
    }

    pub(crate) fn io(path: impl Into<PathBuf>) -> impl FnOnce(io::Error) -> Self {
        |source| Self::Io {
            path: path.into(),
            source,
        }
    }
}

/// Fails with [`StoreError::Damaged`] unless `holds`.
pub(crate) fn ensure(holds: bool, otherwise: &str) -> Result<()> {
    if holds {
        Ok(())
    } else {
        Err(StoreError::damaged(otherwise))
    }
}
