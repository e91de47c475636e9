//! What can go wrong at an origin. Every error names its file or location.

use std::fmt::Display;
use std::sync::Arc;

/// The result of an operation on an origin.
pub type Result<T, E = OriginError> = std::result::Result<T, E>;

const ARCHIVED: &str = "it is archived, and must be restored before it is read";
const EMPTY_NAME: &str = "its key has '//' in it; copy the object to a key that does not";

/// A failure to list or read an origin. Its text holds no credentials.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum OriginError {
    /// The text is not a location, or not one that suits the operation.
    #[error("invalid location '{location}': {reason}")]
    InvalidLocation {
        /// The text, less any credentials.
        location: String,
        /// What is wrong with it.
        reason: String,
    },
    /// Nothing is there.
    #[error("{url} does not exist")]
    NotFound {
        /// The file or location.
        url: Arc<str>,
    },
    /// The location holds no data file to take a schema from.
    #[error("no Parquet files found at {location}")]
    NoFiles {
        /// The location.
        location: Arc<str>,
    },
    /// The origin refused the request.
    #[error("access to {url} is denied: {reason}")]
    Denied {
        /// The file or location.
        url: Arc<str>,
        /// What the origin said.
        reason: String,
    },
    /// The pinned version is gone. A new snapshot shows what replaced it.
    #[error("{url} changed or was deleted while it was being read")]
    Changed {
        /// The file.
        url: Arc<str>,
    },
    /// The file is not Parquet, is damaged, or holds values that the table's types cannot.
    #[error("cannot read {url} as Parquet: {reason}")]
    InvalidFile {
        /// The file.
        url: Arc<str>,
        /// What is wrong with it.
        reason: String,
    },
    /// A CSV or JSON file is malformed or ambiguous, or its table's options do not suit it.
    #[error("cannot read {url}{}: {reason}", line.map(|it| format!(", line {it}")).unwrap_or_default())]
    InvalidText {
        /// The file or location.
        url: Arc<str>,
        /// The line that is to blame, from 1.
        line: Option<u64>,
        /// What is wrong.
        reason: String,
    },
    /// Two files disagree about a column, and no type holds the values of both.
    #[error("column '{column}' is {first_type} in {first_url} but {second_type} in {second_url}")]
    SchemaConflict {
        /// The column.
        column: String,
        /// One file.
        first_url: Arc<str>,
        /// The column's type there.
        first_type: String,
        /// The other file.
        second_url: Arc<str>,
        /// The column's type there.
        second_type: String,
    },
    /// The files belong to a table format whose log says which of them are live.
    #[error(
        "{location} belongs to a table in the {format} format: reading its files without its log \
         would return deleted and repeated rows. {}",
        if *.format == "Hudi" { "Hudi is not supported" } else { "Give the table's own folder" }
    )]
    TableFormat {
        /// The location.
        location: Arc<str>,
        /// `Delta Lake`, `Iceberg` or `Hudi`.
        format: &'static str,
    },
    /// The log of a Delta Lake or Iceberg table is damaged, or disagrees with the table's files.
    #[error("cannot read the table's log at {url}: {reason}")]
    InvalidLog {
        /// The table, or one file of it.
        url: Arc<str>,
        /// What is wrong with it.
        reason: String,
    },
    /// The table uses a feature or a version of its format that Hangar does not know.
    #[error("{url} uses {feature}, which is not supported")]
    Unsupported {
        /// The table, or one file of it.
        url: Arc<str>,
        /// The feature, as the table names it.
        feature: String,
    },
    /// The origin failed, after any retries.
    #[error("cannot read {url}: {reason}")]
    Unavailable {
        /// The file or location.
        url: Arc<str>,
        /// The last failure.
        reason: String,
    },
}

impl OriginError {
    pub(crate) fn invalid_file(url: &Arc<str>, reason: impl Display) -> Self {
        Self::InvalidFile {
            url: url.clone(),
            reason: reason.to_string(),
        }
    }

    pub(crate) fn invalid_text(url: &str, reason: impl Display) -> Self {
        let (url, line, reason) = (url.into(), None, reason.to_string());
        Self::InvalidText { url, line, reason }
    }

    pub(crate) fn invalid_line(url: &str, line: u64, reason: impl Display) -> Self {
        let (url, line, reason) = (url.into(), Some(line), reason.to_string());
        Self::InvalidText { url, line, reason }
    }

    pub(crate) fn invalid_location(location: impl Display, reason: impl Display) -> Self {
        Self::InvalidLocation {
            location: location.to_string(),
            reason: reason.to_string(),
        }
    }

    pub(crate) fn invalid_log(url: &str, reason: impl Display) -> Self {
        Self::InvalidLog {
            url: url.into(),
            reason: reason.to_string(),
        }
    }

    pub(crate) fn unsupported(url: &str, feature: impl Display) -> Self {
        Self::Unsupported {
            url: url.into(),
            feature: feature.to_string(),
        }
    }

    pub(crate) fn unavailable(url: &str, reason: impl Display) -> Self {
        Self::Unavailable {
            url: url.into(),
            reason: reason.to_string(),
        }
    }

    pub(crate) fn from_io(url: &str, error: std::io::Error) -> Self {
        use std::io::ErrorKind::*;
        match error.kind() {
            NotFound | NotADirectory => Self::NotFound { url: url.into() },
            PermissionDenied => Self::Denied {
                url: url.into(),
                reason: error.to_string(),
            },
            UnexpectedEof | StaleNetworkFileHandle => Self::Changed { url: url.into() },
            _ => Self::unavailable(url, error),
        }
    }

    pub(crate) fn archived(url: Arc<str>) -> Self {
        let reason = ARCHIVED.into();
        Self::Denied { url, reason }
    }

    pub(crate) fn empty_name(url: &str) -> Self {
        Self::invalid_location(url, EMPTY_NAME)
    }

    /// Whether one object cannot be read, for a reason that says nothing of the others.
    pub(crate) fn is_out_of_reach(&self) -> bool {
        match self {
            Self::Denied { reason, .. } => reason == ARCHIVED,
            Self::InvalidLocation { reason, .. } => reason == EMPTY_NAME,
            _ => false,
        }
    }

    /// A file that was listed and is now missing has changed.
    pub(crate) fn of_pinned_file(self) -> Self {
        match self {
            Self::NotFound { url } => Self::Changed { url },
            other => other,
        }
    }
}
