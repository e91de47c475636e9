//! Why a statement failed, in kinds that a server can map to status codes.

use std::any::Any;
use std::error::Error as StdError;
use std::fmt;
use std::sync::Arc;

use arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use datafusion::sql::sqlparser::parser::ParserError;
use hangar_cluster::ClusterError;
use hangar_origin::OriginError;

use super::error::{Error, causes};

pub(crate) type Result<T, E = SqlError> = std::result::Result<T, E>;

/// A message can quote the statement, and must still fit a response header.
const MAX_MESSAGE_BYTES: usize = 2000;

/// The kinds of [`SqlError`]. Each is named after the gRPC code that suits it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The statement is wrong, or cannot be run on this data.
    InvalidArgument,
    /// A table, view, location or prepared statement does not exist.
    NotFound,
    /// The name is taken.
    AlreadyExists,
    /// The session, or the origin, does not allow it.
    PermissionDenied,
    /// A limit was reached.
    ResourceExhausted,
    /// Hangar does not do this. gRPC calls it `UNIMPLEMENTED`.
    Unsupported,
    /// A file changed under the query. Running it again is likely to succeed.
    Aborted,
    /// The origin, etcd or a node could not be reached.
    Unavailable,
    /// A fault in Hangar, in DataFusion, or on the node's disk.
    Internal,
}

/// A failed statement. Its text names the cause, which [`source`](StdError::source) gives typed.
#[derive(Clone, Debug)]
pub struct SqlError {
    kind: ErrorKind,
    message: String,
    cause: Option<Arc<dyn StdError + Send + Sync>>,
}

impl SqlError {
    /// What kind of failure it is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        let mut message = message.into();
        if message.len() > MAX_MESSAGE_BYTES {
            // The cause tends to come first, and the position or the hint last.
            let head = message.floor_char_boundary(MAX_MESSAGE_BYTES * 3 / 4);
            let tail = message.floor_char_boundary(message.len() - MAX_MESSAGE_BYTES / 4);
            message.replace_range(head..tail, " ... ");
        }
        Self {
            kind,
            message,
            cause: None,
        }
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::InvalidArgument, message)
    }

    pub(crate) fn not_found(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::NotFound, message)
    }

    pub(crate) fn denied(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::PermissionDenied, message)
    }

    pub(crate) fn limit(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::ResourceExhausted, message)
    }

    pub(crate) fn unsupported(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Unsupported, message)
    }

    pub(crate) fn internal(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Internal, message)
    }

    pub(crate) fn panicked(panic: &(dyn Any + Send)) -> Self {
        let owned = panic.downcast_ref::<String>().map(String::as_str);
        let text = owned.or_else(|| panic.downcast_ref::<&str>().copied());
        Self::internal(format!(
            "the query panicked: {}",
            text.unwrap_or("no cause was given")
        ))
    }

    /// The same error, saying where it happened.
    pub(crate) fn prefixed(self, place: &str) -> Self {
        Self {
            cause: self.cause,
            ..Self::new(self.kind, format!("{place}: {}", self.message))
        }
    }

    /// The first error of type `E` among the causes.
    pub(crate) fn find<E: StdError + 'static>(&self) -> Option<&E> {
        causes(self).find_map(|cause| cause.downcast_ref())
    }

    /// Whether planning again from a new listing may succeed.
    pub(crate) fn is_change(&self) -> bool {
        matches!(self.find(), Some(OriginError::Changed { .. }))
            || matches!(self.find(), Some(Error::SchemaChanged { .. }))
    }

    fn caused_by(error: impl StdError + Send + Sync + 'static) -> Self {
        if let Some(inner) = causes(&error).find_map(|cause| cause.downcast_ref::<Self>()) {
            return inner.clone();
        }
        // The innermost cause that is known says it best, without the wrappers' prefixes.
        let (kind, message) = causes(&error)
            .filter_map(|cause| Some((classify(cause)?, cause)))
            .last()
            .map_or_else(
                || (ErrorKind::Internal, error.to_string()),
                |(kind, cause)| (kind, describe(&error, cause)),
            );
        Self {
            cause: Some(Arc::new(error)),
            ..Self::new(kind, message)
        }
    }
}

fn describe(outermost: &dyn StdError, cause: &(dyn StdError + 'static)) -> String {
    if let Some(ParserError::RecursionLimitExceeded) = cause.downcast_ref() {
        return "the statement is past the parser's nesting limit".to_owned();
    }
    match cause.downcast_ref() {
        Some(DataFusionError::ResourcesExhausted(detail)) => {
            format!("the query is past the limit on query memory or on spilled bytes: {detail}")
        }
        _ if cause.is::<ArrowError>() || cause.is::<object_store::Error>() => outermost.to_string(),
        _ => cause.to_string(),
    }
}

/// `None` for an error that only wraps another.
fn classify(error: &(dyn StdError + 'static)) -> Option<ErrorKind> {
    use ErrorKind::*;
    if let Some(error) = error.downcast_ref::<DataFusionError>() {
        use DataFusionError as E;
        return match error {
            E::Plan(text) if text.starts_with("table '") && text.ends_with("' not found") => {
                Some(NotFound)
            }
            E::Plan(_) | E::SchemaError(..) | E::Configuration(_) | E::Execution(_) => {
                Some(InvalidArgument)
            }
            E::NotImplemented(_) => Some(Unsupported),
            E::ResourcesExhausted(_) => Some(ResourceExhausted),
            _ => None,
        };
    }
    if let Some(error) = error.downcast_ref::<OriginError>() {
        return Some(match error {
            OriginError::NotFound { .. } | OriginError::NoFiles { .. } => NotFound,
            OriginError::Denied { .. } => PermissionDenied,
            OriginError::Changed { .. } => Aborted,
            OriginError::Unavailable { .. } => Unavailable,
            OriginError::TableFormat { .. } | OriginError::Unsupported { .. } => Unsupported,
            _ => InvalidArgument,
        });
    }
    if let Some(error) = error.downcast_ref::<ClusterError>() {
        return Some(match error {
            ClusterError::TableExists(_) => AlreadyExists,
            ClusterError::NoSuchTable(_) => NotFound,
            ClusterError::Invalid { .. } => InvalidArgument,
            ClusterError::TooLarge { .. } => ResourceExhausted,
            ClusterError::Contended(_) => Aborted,
            ClusterError::NewerFormat { .. } => Unsupported,
            ClusterError::Damaged { .. } | ClusterError::Io { .. } => Internal,
            _ => Unavailable,
        });
    }
    if let Some(error) = error.downcast_ref::<Error>() {
        return match error {
            Error::UnknownTable { .. } => Some(NotFound),
            Error::UnknownColumn { .. } => Some(InvalidArgument),
            Error::SchemaChanged { .. } => Some(Aborted),
            Error::NodeFailed { .. } => Some(Unavailable),
            _ => None,
        };
    }
    if let Some(error) = error.downcast_ref::<ParserError>() {
        let too_deep = *error == ParserError::RecursionLimitExceeded;
        return Some(if too_deep {
            ResourceExhausted
        } else {
            InvalidArgument
        });
    }
    if let Some(error) = error.downcast_ref::<ArrowError>() {
        let wraps = matches!(
            error,
            ArrowError::ExternalError(_) | ArrowError::IoError(..)
        );
        return (!wraps).then_some(InvalidArgument);
    }
    if let Some(error) = error.downcast_ref::<object_store::Error>() {
        use object_store::Error as E;
        return Some(match error {
            E::PermissionDenied { .. } | E::Unauthenticated { .. } => PermissionDenied,
            E::NotSupported { .. } | E::NotImplemented { .. } => Unsupported,
            E::InvalidPath { .. } => InvalidArgument,
            _ => Unavailable,
        });
    }
    None
}

impl fmt::Display for SqlError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl StdError for SqlError {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        self.cause.as_deref().map(|cause| cause as _)
    }
}

macro_rules! from_causes {
    ($($cause:ty),*) => {$(
        impl From<$cause> for SqlError {
            fn from(error: $cause) -> Self {
                Self::caused_by(error)
            }
        }
    )*};
}

from_causes!(
    ArrowError,
    ClusterError,
    DataFusionError,
    Error,
    OriginError,
    ParserError
);
from_causes!(object_store::Error, parquet::errors::ParquetError);

impl From<SqlError> for DataFusionError {
    fn from(error: SqlError) -> Self {
        Self::External(Box::new(error))
    }
}
